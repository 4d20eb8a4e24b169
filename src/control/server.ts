/** Keeps the control socket open. */
import { chmodSync, rmSync, type Stats, statSync } from "node:fs";
import { within } from "../base/clock";
import { attempt, describeError } from "../base/errors";
import { isSameFile } from "../base/files";
import { socketAddress } from "../base/socket-address";
import { type Instance, makeStateFolder } from "../instance/instance";
import { mayWrite } from "../instance/write-check";
import { RequestError } from "./protocol";
import { errorResponse, type Routes } from "./routes";

const LARGEST_BODY = 1024 * 1024;
const CLOSING_GRACE = 250;

/** HTTP on the instance's Unix socket. Supervision does not depend on it. */
export class ControlServer {
  /** Why there is no socket, while there is none. */
  problem: string | undefined;
  readonly #instance: Instance;
  readonly #routes: Routes;
  readonly #warn: (message: string) => void;
  #listening: { server: Bun.Server<undefined>; address: Disposable; stats: Stats | undefined } | undefined;
  #isPaused = false;
  #closed = false;

  constructor(instance: Instance, routes: Routes, warn: (message: string) => void) {
    this.#instance = instance;
    this.#routes = routes;
    this.#warn = warn;
    this.repair();
  }

  /** Starts listening, unless the file at the socket's path is still this server's socket. */
  repair(): void {
    const { socket, state } = this.#instance;
    if (
      this.#closed ||
      this.#isPaused ||
      !mayWrite() ||
      isSameFile(
        attempt(() => statSync(socket)),
        this.#listening?.stats,
      )
    )
      return;
    void this.#stopListening();
    let address: ReturnType<typeof socketAddress> | undefined;
    try {
      makeStateFolder(state);
      chmodSync(state, 0o700);
      rmSync(socket, { force: true });
      address = socketAddress(socket);
      const server = Bun.serve({
        unix: address.path,
        maxRequestBodySize: LARGEST_BODY,
        development: false,
        // The answer to a start or stop takes as long as the service does. Bun's types forbid this on a Unix socket.
        idleTimeout: 0 as never,
        routes: this.#routes as Bun.Serve.Routes<undefined, string>,
        fetch: (request) => this.#refuse(request),
      });
      attempt(() => chmodSync(socket, 0o600));
      this.#listening = { server, address, stats: attempt(() => statSync(socket)) };
      this.problem = undefined;
    } catch (error) {
      address?.[Symbol.dispose]();
      const problem = describeError(error);
      if (this.problem === undefined)
        this.#warn(`cannot listen on ${socket}: ${problem}; commands cannot reach cronmon meanwhile`);
      this.problem = problem;
    }
  }

  /** Takes no more requests, and resolves when those under way are answered. */
  pause(): Promise<void> {
    this.#isPaused = true;
    return this.#stopListening();
  }

  resume(): void {
    this.#isPaused = false;
    this.repair();
  }

  async close(): Promise<void> {
    this.#closed = true;
    await within(CLOSING_GRACE, this.#stopListening());
    if (mayWrite()) attempt(() => rmSync(this.#instance.socket, { force: true }));
  }

  #refuse({ url }: Request): Response {
    const known = Object.entries(this.#routes).map(([path, methods]) => `${Object.keys(methods)} ${path}`);
    const isKnownPath = Object.hasOwn(this.#routes, URL.parse(url, "http://cronmon")?.pathname ?? "");
    return errorResponse(new RequestError(isKnownPath ? 405 : 404, `the routes are ${known.join(", ")}`));
  }

  /** Requests under way are still answered. */
  async #stopListening(): Promise<void> {
    const old = this.#listening;
    this.#listening = undefined;
    // Bun removes the path as it stops, and that may be another host's socket by now.
    const stopped = mayWrite() ? old?.server.stop() : undefined;
    old?.address[Symbol.dispose]();
    await stopped;
  }
}
