/** Talking to a socket on the main thread. `fetch` starts a thread, and ends the process if `ulimit -u` forbids one. */

type Endpoint = { readonly unix: string } | { hostname: string; port: number; tls?: Bun.TLSOptions };

export interface Exchange {
  readonly send?: string;
  /** Whether the answer so far will do; unless given, it is read until the other end closes. */
  isEnough?(answer: Buffer): boolean;
  readonly signal?: AbortSignal | undefined;
}

/** An open connection, on which nothing has been sent yet. */
export interface OpenConnection {
  readonly localPort: number;
  /** Sends, resolves with the answer, and closes the connection. */
  ask(talk: Exchange): Promise<Buffer>;
  close(): void;
}

export function connect(endpoint: Endpoint, signal?: AbortSignal): Promise<OpenConnection> {
  const [opening, answer] = [Promise.withResolvers<OpenConnection>(), Promise.withResolvers<Buffer>()];
  const chunks: Buffer[] = [];
  let [unsent, isEnough]: [Buffer, Exchange["isEnough"]] = [Buffer.alloc(0), undefined];
  const finish = (): void => answer.resolve(Buffer.concat(chunks));
  const fail = (error: unknown): void => {
    opening.reject(error);
    answer.reject(error);
    queueMicrotask(close);
  };
  const abort = (): void => fail(signal?.reason);
  const close = (): void => {
    signal?.removeEventListener("abort", abort);
    connection.then(
      (open) => open.end(),
      () => {},
    );
  };
  const flush = (socket: Bun.Socket): void => {
    if (unsent.length > 0) unsent = unsent.subarray(Math.max(0, socket.write(unsent)));
    if (isEnough?.(Buffer.concat(chunks))) finish();
  };
  const opened = (socket: Bun.Socket): OpenConnection => ({
    localPort: socket.localPort,
    close,
    ask(talk) {
      [unsent, isEnough] = [Buffer.from(talk.send ?? ""), talk.isEnough];
      flush(socket);
      return answer.promise.finally(close);
    },
  });
  const socket: Bun.SocketHandler<undefined> = {
    open: (self) => opening.resolve(opened(self)),
    drain: flush,
    data(self, chunk) {
      chunks.push(Buffer.from(chunk));
      flush(self);
    },
    close() {
      opening.reject(new Error("the connection closed"));
      finish();
    },
    error: (_, error) => fail(error),
    connectError: (_, error) => fail(error),
  };
  // The caller may never call `ask`, so prevent an unhandled rejection.
  answer.promise.catch(() => {});
  const connection = "unix" in endpoint ? Bun.connect({ ...endpoint, socket }) : Bun.connect({ ...endpoint, socket });
  connection.catch(fail);
  if (signal?.aborted) abort();
  else signal?.addEventListener("abort", abort);
  return opening.promise;
}

/** Connects, sends, and resolves with the answer. */
export async function exchange(endpoint: Endpoint, talk: Exchange): Promise<Buffer> {
  return (await connect(endpoint, talk.signal)).ask(talk);
}

/** The header line for the user and password in a URL, if it has any. */
export function basicAuthorization({ username, password }: URL, header = "Authorization"): string[] {
  return username ? [`${header}: Basic ${btoa(unescape(`${username}:${password}`))}`] : [];
}

export const httpHead = (lines: readonly string[]): string => `${lines.join("\r\n")}\r\n\r\n`;

/** The head of a request for this URL. An HTTP proxy needs the whole URL in the first line. */
export function httpGet(url: URL, headers: readonly string[], isForProxy = false): string {
  const request = `GET ${isForProxy ? url.origin : ""}${url.pathname}${url.search} HTTP/1.1`;
  return httpHead([request, `Host: ${url.host}`, ...headers, "Connection: close", ...basicAuthorization(url)]);
}

/** A URL's host name or IP address, without the brackets of IPv6. */
export const hostOf = ({ hostname }: URL): string => hostname.replace(/^\[|\]$/g, "");
export const isSecure = ({ protocol }: URL): boolean => protocol === "https:";
export const portOf = (url: URL): number => Number(url.port || (isSecure(url) ? 443 : 80));

/** The code in an HTTP answer's first line, once that has come. */
export function httpStatus(answer: Buffer): number | undefined {
  const code = /^HTTP\/1\.[01] (\d{3})\b/.exec(answer.toString("latin1", 0, 16))?.[1];
  return code === undefined ? undefined : Number(code);
}
