/** Talking to a socket on the main thread. `fetch` starts a thread, and ends the process if `ulimit -u` forbids one. */

type Endpoint = { readonly unix: string } | { hostname: string; port: number; tls?: Bun.TLSOptions };

export interface Exchange {
  readonly send?: string;
  /** Whether the answer so far will do; unless given, it is read until the other end closes. */
  isEnough?(answer: Buffer): boolean;
  readonly signal?: AbortSignal | undefined;
}

/** Connects, sends, and resolves with the answer. */
export function exchange(endpoint: Endpoint, { send = "", isEnough, signal }: Exchange): Promise<Buffer> {
  const { promise, resolve, reject } = Promise.withResolvers<Buffer>();
  const chunks: Buffer[] = [];
  let unsent = Buffer.from(send);
  const finish = (): void => resolve(Buffer.concat(chunks));
  const abort = (): void => reject(signal?.reason);
  const flush = (socket: Bun.Socket): void => {
    if (unsent.length > 0) unsent = unsent.subarray(Math.max(0, socket.write(unsent)));
    if (isEnough?.(Buffer.concat(chunks))) finish();
  };
  const socket: Bun.SocketHandler<undefined> = {
    open: flush,
    drain: flush,
    data(self, chunk) {
      chunks.push(Buffer.from(chunk));
      flush(self);
    },
    close: finish,
    error: (_, error) => reject(error),
    connectError: (_, error) => reject(error),
  };
  const connection = "unix" in endpoint ? Bun.connect({ ...endpoint, socket }) : Bun.connect({ ...endpoint, socket });
  connection.catch(reject);
  signal?.addEventListener("abort", abort);
  return promise.finally(() => {
    signal?.removeEventListener("abort", abort);
    connection.then(
      (open) => open.end(),
      () => {},
    );
  });
}

/** The code in an HTTP answer's first line, once that has come. */
export function httpStatus(answer: Buffer): number | undefined {
  const code = /^HTTP\/1\.[01] (\d{3})\b/.exec(answer.toString("latin1", 0, 16))?.[1];
  return code === undefined ? undefined : Number(code);
}
