/** Makes the server's answers, each with the headers that keep a browser safe. */
import { describeError } from "../../base/errors";
import { RequestError } from "../../control/protocol";
import type { RefusalBody, RefusalCode } from "../protocol";

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
];

const SAFETY_HEADERS = {
  "Content-Security-Policy": POLICY.join("; "),
  "X-Frame-Options": "DENY",
  "X-Content-Type-Options": "nosniff",
  "Referrer-Policy": "no-referrer",
  "Cross-Origin-Resource-Policy": "same-origin",
  "Cache-Control": "no-store",
};

const STATUSES: Record<RefusalCode, number> = {
  "bad-request": 400,
  token: 401,
  "read-only": 403,
  "not-found": 404,
  busy: 429,
  failed: 500,
};

const WORTH_COMPRESSING = 4096;
export const JSON_TYPE = "application/json; charset=utf-8";

export class Refusal extends Error {
  readonly code: RefusalCode;

  constructor(code: RefusalCode, message: string) {
    super(message);
    this.code = code;
  }
}

export function respond(body: string | Uint8Array | ReadableStream, headers: Record<string, string>, status = 200) {
  return new Response(body, { status, headers: { ...SAFETY_HEADERS, ...headers } });
}

/** The list of a thousand services shrinks to a twentieth, which counts on a phone. */
export function respondWithText(request: Request, text: string, type: string): Response {
  const isPacked = text.length > WORTH_COMPRESSING && /\bgzip\b/.test(request.headers.get("Accept-Encoding") ?? "");
  if (!isPacked) return respond(text, { "Content-Type": type });
  return respond(Bun.gzipSync(text, { level: 1 }), { "Content-Type": type, "Content-Encoding": "gzip" });
}

export function refuse(error: unknown): Response {
  const isUnknown = error instanceof RequestError && error.status === 404;
  const code = error instanceof Refusal ? error.code : isUnknown ? "not-found" : "failed";
  const body: RefusalBody = { code, error: describeError(error) };
  const headers = { "Content-Type": JSON_TYPE, ...(code === "token" && { "WWW-Authenticate": "Bearer" }) };
  return respond(JSON.stringify(body), headers, STATUSES[code]);
}
