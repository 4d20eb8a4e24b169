/** Opens the server's port or Unix socket, and says why one cannot be had. */
import { lstatSync, rmSync } from "node:fs";
import { socketListener } from "../../../native";
import { describeError, errorCode } from "../../base/errors";
import { socketAddress } from "../../base/socket-address";
import type { Instance } from "../../instance/instance";
import { hostAndPort } from "../../script/addresses";
import { rememberedPort, rememberPort, servedAddresses, urlOf } from "./addresses";

const USUAL_PORT = 7466;
const LARGEST_BODY = 64 * 1024;
const IDLE_SECONDS = 10;

export type Server = Bun.Server<undefined>;
export type Handler = (request: Request, server: Server) => Promise<Response>;

export interface Listener extends Disposable {
  readonly server: Server;
  /** As `listen` spells it: `HOST:PORT`, or a whole path. */
  readonly address: string;
  /** The port that it had last time, if another program has that now. */
  readonly lostPort?: number | undefined;
}

const optionsFor = (fetch: Handler) => ({
  fetch,
  development: false,
  maxRequestBodySize: LARGEST_BODY,
  // Bun's types forbid this on a Unix socket, where it works all the same.
  idleTimeout: IDLE_SECONDS as never,
});

function onPort(host: string, port: number, fetch: Handler): Listener {
  // With no name, Bun takes every address of IPv6 and IPv4, or of IPv4 where there is no other.
  const server = Bun.serve({ ...optionsFor(fetch), ...(host !== "*" && { hostname: host }), port, reusePort: false });
  const address = `${host.includes(":") ? `[${host}]` : host}:${server.port}`;
  return { server, address, [Symbol.dispose]: () => void server.stop(true) };
}

/** Only a socket file that nobody answers on is replaced. */
function atPath(path: string, fetch: Handler): Listener {
  using held = new DisposableStack();
  const short = held.use(socketAddress(path)).path;
  const entry = lstatSync(path, { throwIfNoEntry: false });
  if (entry && !entry.isSocket()) throw new Error("a file that is not a socket is in its place");
  if (entry) {
    try {
      throw new Error(`it is in use by pid ${socketListener(short).pid}`);
    } catch (error) {
      if (errorCode(error) !== "ECONNREFUSED") throw error;
      rmSync(path);
    }
  }
  const server = Bun.serve({ ...optionsFor(fetch), unix: short });
  held.defer(() => void server.stop(true));
  const kept = held.move();
  return { server, address: path, [Symbol.dispose]: () => kept.dispose() };
}

const CAUSES: Readonly<Record<string, string>> = {
  EADDRINUSE: "it is in use",
  EADDRNOTAVAIL: "this machine has no such address",
  EACCES: "you do not have permission to use it",
  ENOENT: "its folder does not exist",
};

/** Many users of one host may each have a page, so a port that is taken is no error. The choice is kept for next time. */
function onAnyPort(instance: Instance, fetch: Handler): Listener {
  const former = rememberedPort(instance);
  const port = former ?? USUAL_PORT;
  const address = `127.0.0.1:${port}`;
  if (servedAddresses(instance).includes(address))
    throw new Error(
      `the page is already served at ${urlOf(address)}; "cronmon web --url" prints the link that opens it`,
    );
  let listener: Listener;
  try {
    listener = onPort("127.0.0.1", port, fetch);
  } catch {
    listener = { ...onPort("127.0.0.1", 0, fetch), lostPort: former };
  }
  rememberPort(instance, listener.server.port ?? port);
  return listener;
}

export function listen(instance: Instance, address: string | undefined, fetch: Handler): Listener {
  if (address === undefined) return onAnyPort(instance, fetch);
  const place = hostAndPort(address);
  try {
    return place ? onPort(place.host, place.port, fetch) : atPath(address, fetch);
  } catch (error) {
    const cause = CAUSES[errorCode(error) ?? ""] ?? describeError(error);
    throw new Error(`cannot listen on ${address}: ${cause}; give --listen another address`);
  }
}
