/** Requests a ping's URL, by way of a proxy if the variables name one. It does without `fetch`; see `exchange.ts`. */

import { readFileSync } from "node:fs";
import { connect, isIP, type Socket } from "node:net";
import { connect as connectSecurely, rootCertificates } from "node:tls";
import { describeError, explained } from "../base/errors";
import { basicAuthorization, hostOf, httpGet, httpHead, httpStatus, isSecure, portOf } from "../base/exchange";
import { VERSION } from "../instance/self";

type Variables = Record<string, string | undefined>;

const TIMEOUT = 10_000;
const MOST_REDIRECTS = 3;
const LONGEST_ANSWER = 16 * 1024;

export interface Refusal {
  readonly reason: string;
  /** Set if the server has understood the request and will not take it, so that there is no use in trying again. */
  readonly isFinal: boolean;
}

/** Reads the proxy variables as curl does: lower case first, and `no_proxy` lists hosts and domains. */
export function proxyFor(url: URL, variables: Variables): URL | undefined {
  const read = (name: string): string => variables[name] || variables[name.toUpperCase()] || "";
  const host = hostOf(url);
  const isExempt = (entry: string): boolean => {
    const domain = entry.toLowerCase().replace(/^\*?\./, "");
    return (
      entry === "*" || [host, `${host}:${portOf(url)}`].some((own) => own === domain || own.endsWith(`.${domain}`))
    );
  };
  const proxy = read(isSecure(url) ? "https_proxy" : "http_proxy") || read("all_proxy");
  if (
    !proxy ||
    read("no_proxy")
      .split(/[\s,]+/)
      .filter(Boolean)
      .some(isExempt)
  )
    return undefined;
  const parsed = URL.parse(proxy.includes("://") ? proxy : `http://${proxy}`);
  if (!parsed || !/^https?:$/.test(parsed.protocol))
    throw new Error("the proxy's URL must begin with http:// or https://");
  return parsed;
}

/** Sends a request's head, and resolves with the answer once `isEnough` says so, or the other end closes. */
function ask(socket: Socket, head: string, isEnough: (answer: string) => boolean): Promise<string> {
  return new Promise((resolve, reject) => {
    let answer = "";
    const take = (chunk: Buffer): void => {
      answer += chunk.toString("latin1");
      if (!isEnough(answer) && answer.length < LONGEST_ANSWER) return;
      socket.off("data", take);
      resolve(answer);
    };
    socket
      .on("data", take)
      .on("error", reject)
      .on("close", () => resolve(answer));
    socket.write(head);
  });
}

function isWhole(answer: string): boolean {
  const headEnd = answer.indexOf("\r\n\r\n");
  const length = /^content-length:\s*(\d+)/im.exec(answer)?.[1];
  return headEnd >= 0 && (length ? answer.length >= headEnd + 4 + Number(length) : answer.endsWith("\r\n0\r\n\r\n"));
}

const statusOf = (answer: string): number | undefined => httpStatus(Buffer.from(answer, "latin1"));

function authorities({ SSL_CERT_FILE: file }: Variables): string[] | undefined {
  return file
    ? [...rootCertificates, explained("cannot read SSL_CERT_FILE", () => readFileSync(file, "utf8"))]
    : undefined;
}

async function get(url: URL, variables: Variables, signal: AbortSignal): Promise<string> {
  const proxy = proxyFor(url, variables);
  const sockets: Socket[] = [];
  const closeAll = (): void => {
    for (const socket of sockets) socket.destroy();
  };
  const opened = (socket: Socket, event: string): Promise<Socket> => {
    sockets.unshift(socket);
    return new Promise((resolve, reject) => {
      socket.once(event, () => resolve(socket)).on("error", reject);
      socket.once("close", () => reject(new Error("the connection closed")));
    });
  };
  const secured = (socket: Socket, to: URL): Promise<Socket> | Socket => {
    if (!isSecure(to)) return socket;
    const host = hostOf(to);
    const options = { socket, host, servername: isIP(host) ? undefined : host, ca: authorities(variables) };
    return opened(connectSecurely({ ...options, rejectUnauthorized: true }), "secureConnect");
  };
  signal.addEventListener("abort", closeAll);
  try {
    const first = proxy ?? url;
    let socket = await secured(await opened(connect(portOf(first), hostOf(first)), "connect"), first);
    const forProxy = proxy ? basicAuthorization(proxy, "Proxy-Authorization") : [];
    const isRelayed = proxy !== undefined && !isSecure(url);
    if (proxy && !isRelayed) {
      const target = `${url.hostname}:${portOf(url)}`;
      const head = httpHead([`CONNECT ${target} HTTP/1.1`, `Host: ${target}`, ...forProxy]);
      const status = statusOf(await ask(socket, head, (answer) => answer.includes("\r\n\r\n")));
      if (status !== 200) throw new Error(`the proxy answered ${status ?? "nothing"}`);
      socket = await secured(socket, url);
    }
    const headers = [`User-Agent: cronmon/${VERSION}`, ...(isRelayed ? forProxy : [])];
    return await ask(socket, httpGet(url, headers, isRelayed), isWhole);
  } finally {
    signal.removeEventListener("abort", closeAll);
    closeAll();
  }
}

function judge(answer: string): Refusal | undefined {
  const status = statusOf(answer);
  if (status === undefined) return { reason: "gave no HTTP answer", isFinal: false };
  if (status >= 300) return { reason: `answered ${status}`, isFinal: status < 500 && status !== 408 && status !== 429 };
  // healthchecks.io says these two with the status 200.
  if (answer.includes("OK (not found)")) return { reason: "has no check with that URL", isFinal: true };
  return answer.includes("OK (rate limited)") ? { reason: "is pinged too often", isFinal: false } : undefined;
}

/** Resolves with the reason if the ping fails. The reason names the host, but no other part of the URL. */
export async function requestPing(
  address: string,
  variables: Variables,
  closing: AbortSignal,
): Promise<Refusal | undefined> {
  const signal = AbortSignal.any([closing, AbortSignal.timeout(TIMEOUT)]);
  let url = new URL(address);
  try {
    for (let redirects = 0; ; redirects++) {
      const answer = await get(url, variables, signal);
      signal.throwIfAborted();
      const isRedirect = [301, 302, 303, 307, 308].includes(statusOf(answer) ?? 0) && redirects < MOST_REDIRECTS;
      const next = isRedirect ? URL.parse(/^location:\s*(\S+)/im.exec(answer)?.[1] ?? "", url.href) : null;
      if (!next || !/^https?:$/.test(next.protocol)) {
        const refusal = judge(answer);
        return refusal && { ...refusal, reason: `${url.host} ${refusal.reason}` };
      }
      url = next;
    }
  } catch (error) {
    const cause = signal.aborted ? "it did not answer in time" : describeError(error);
    return { reason: `${url.host} cannot be reached: ${cause}`, isFinal: false };
  }
}
