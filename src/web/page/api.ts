/** Makes requests of the server, with the token in a header. */
import { type RefusalBody, TOKEN_HEADER } from "../protocol";
import { currentSession, noteRefusal } from "./token";

/** The server has answered, and said no. Any other error means that it was not reached. */
export class Refused extends Error {}

interface Options {
  readonly query?: Readonly<Record<string, string>>;
  /** Makes it a POST. */
  readonly body?: object;
  readonly signal?: AbortSignal;
}

export async function send(route: string, { query, body, signal }: Options = {}): Promise<Response> {
  const session = currentSession();
  const token = session.kind === "open" ? session.token : "";
  // This keeps a proxy's sub-path, and drops a user and password in the address, which `fetch` would refuse.
  const url = new URL(`api/${route}`, location.origin + location.pathname);
  url.search = new URLSearchParams(query).toString();
  const response = await fetch(url, {
    headers: { [TOKEN_HEADER]: token },
    ...(body && { method: "POST", body: JSON.stringify(body) }),
    signal,
  });
  if (response.ok) return response;
  const refusal: Partial<RefusalBody> | null = await response.json().catch(() => null);
  if (refusal?.code === undefined) throw new Error(`a proxy answered ${response.status}`);
  if (refusal.code === "token") noteRefusal(token);
  throw new Refused(refusal.error);
}

export const call = async <T>(route: string, options?: Options): Promise<T> => (await send(route, options)).json();

const PATIENCE = 10_000;

/** For a question that is asked again anyway, and must not hang on a connection that has died. */
export const poll = <T>(route: string, options?: Options): Promise<T> =>
  call(route, { ...options, signal: AbortSignal.timeout(PATIENCE) });

export const explain = (error: unknown): string =>
  error instanceof Refused ? error.message : "the page's server cannot be reached";
