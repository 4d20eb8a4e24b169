/** Opens and closes the real sockets of `listen`, and says why one cannot be had. */
import { closeSync, fstatSync, lstatSync, readFileSync, unlinkSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { isListening, listeningSocket, socketListener } from "../../native";
import { attempt, describeError, errorCode, explained } from "../base/errors";
import { shellQuote } from "../base/shell";
import { socketAddress } from "../base/socket-address";
import { expandTilde, homeFolder } from "../instance/instance";
import { readMark, serviceKeyOfRun } from "../process/mark";
import { readProcess, readProcFile } from "../process/proc";
import { addressesOf, hostAndPort } from "../script/addresses";
import type { Settings } from "../script/settings";
import { holderOfPort } from "../service/run/ports";
import type { LentSocket } from "../service/run/socket-launch";
import type { Listeners, ListenFailure } from "./held-sockets";

/** Finding a port's holder reads much of /proc, so the answer is cached for this long. */
const HOLDER_MEMORY = 1500;

export interface HeldSocket {
  readonly fd: number;
  /** For a path, the inode of the file that was made there. */
  readonly inode?: number | undefined;
}

export type SavedListeners = readonly [script: string, sockets: readonly [address: string, HeldSocket][]][];

const pathOf = (address: string): string => resolve(homeFolder(), expandTilde(address));
const inodeAt = (address: string): number | undefined => attempt(() => lstatSync(pathOf(address)).ino);

function listenOnPort({ host, port }: { host: string; port: number }): number {
  if (host !== "*") return listeningSocket({ host, port });
  try {
    return listeningSocket({ host: "::", port, takesIpv4: true });
  } catch (error) {
    if (errorCode(error) !== "EAFNOSUPPORT" && errorCode(error) !== "EADDRNOTAVAIL") throw error;
    return listeningSocket({ host: "0.0.0.0", port });
  }
}

/** Replaces a socket file that nobody listens on, since an earlier run left it. Never replaces any other file. */
function listenAtPath(path: string, umask: number | undefined): number {
  using address = socketAddress(path);
  const entry = lstatSync(path, { throwIfNoEntry: false });
  if (entry && !entry.isSocket())
    throw new Error("a file that is not a socket already has this path; remove that file, or choose another path");
  try {
    if (entry) socketListener(address.path);
  } catch (error) {
    if (errorCode(error) === "ECONNREFUSED")
      explained(
        "an old socket file has this path, and cronmon cannot remove it; remove it, or choose another path",
        () => unlinkSync(path),
      );
  }
  const own = umask === undefined ? undefined : process.umask(umask);
  try {
    return listeningSocket({ path: address.path });
  } finally {
    if (own !== undefined) process.umask(own);
  }
}

function holderOfPath(path: string): number | undefined {
  return attempt(() => {
    using address = socketAddress(path);
    return socketListener(address.path).pid || undefined;
  });
}

function explainRefusal(address: string, error: unknown): string {
  const [port, code] = [hostAndPort(address)?.port, errorCode(error)];
  const least = Number(attempt(() => readFileSync("/proc/sys/net/ipv4/ip_unprivileged_port_start", "latin1")) ?? 1024);
  if (code === "EACCES" && port !== undefined && port < least)
    return `only root may listen on a port below ${least}; choose a higher one, such as 8080, and have your host's web server pass requests on to it`;
  if (code === "EADDRNOTAVAIL")
    return "this machine has no such address; choose an address that it has, or * for all of them";
  if (code === "ENOENT") return `its folder does not exist; run: mkdir -p ${shellQuote(dirname(pathOf(address)))}`;
  return describeError(error);
}

export class SocketListeners implements Listeners {
  readonly held: Map<string, Map<string, HeldSocket>>;
  readonly #umaskOf: (settings: Settings) => number | undefined;
  readonly #holders = new Map<string, { until: number; pid: number | undefined; failure: ListenFailure }>();

  constructor(umaskOf: (settings: Settings) => number | undefined, saved: SavedListeners = []) {
    this.#umaskOf = umaskOf;
    this.held = new Map(saved.map(([script, sockets]) => [script, new Map(sockets)]));
  }

  save(): SavedListeners {
    return [...this.held].map(([script, sockets]) => [script, [...sockets]]);
  }

  /** Returns the script's sockets in the order of its directives. Throws if one is not open. */
  lend(script: string, settings: Settings): LentSocket[] {
    return addressesOf(settings).map((address) => {
      const fd = this.held.get(script)?.get(address)?.fd;
      if (fd === undefined) throw new Error(`its socket ${address} is not open`);
      const port = hostAndPort(address)?.port;
      return { fd, inode: fstatSync(fd).ino, ...(port === undefined ? { path: pathOf(address) } : { port }) };
    });
  }

  open(script: string, address: string, settings: Settings): ListenFailure | undefined {
    const place = hostAndPort(address);
    const old = this.held.get(script)?.get(address);
    // A program may have shut the socket down, or removed its file, as it ended.
    if (old && isListening(old.fd) && (place || inodeAt(address) === old.inode)) return undefined;
    this.close(script, address);
    try {
      const fd = place ? listenOnPort(place) : listenAtPath(pathOf(address), this.#umaskOf(settings));
      const socket = { fd, inode: place ? undefined : inodeAt(address) };
      this.held.set(script, (this.held.get(script) ?? new Map<string, HeldSocket>()).set(address, socket));
      this.#holders.delete(address);
      return undefined;
    } catch (error) {
      if (errorCode(error) === "EADDRINUSE") return this.#explainInUse(address);
      return { text: `cannot listen on ${address}: ${explainRefusal(address, error)}` };
    }
  }

  close(script: string, address: string): void {
    const sockets = this.held.get(script);
    const socket = sockets?.get(address);
    if (!sockets || !socket) return;
    if (socket.inode !== undefined && inodeAt(address) === socket.inode) attempt(() => unlinkSync(pathOf(address)));
    closeSync(socket.fd);
    sockets.delete(address);
    if (sockets.size === 0) this.held.delete(script);
  }

  #explainInUse(address: string): ListenFailure {
    const known = this.#holders.get(address);
    const hasEnded = known?.pid !== undefined && !readProcess(known.pid);
    if (known && !hasEnded && performance.now() < known.until) return known.failure;
    const port = hostAndPort(address)?.port;
    const isThere = (other: string): boolean =>
      port === undefined ? pathOf(other) === pathOf(address) : hostAndPort(other)?.port === port;
    const [script] = [...this.held].find(([, sockets]) => sockets.keys().some(isThere)) ?? [];
    const pid =
      script !== undefined ? undefined : port === undefined ? holderOfPath(pathOf(address)) : holderOfPort(port);
    const program = pid === undefined ? undefined : attempt(() => readProcFile(pid, "comm"))?.trim();
    const holder =
      script !== undefined
        ? `the service ${script}`
        : pid === undefined
          ? "a program that you cannot see, such as another user's"
          : `${program ?? "a program"} (pid ${pid})`;
    const mark = pid === undefined ? undefined : readMark(pid);
    const failure = {
      text: `${address} is in use by ${holder}; stop that, or choose another address`,
      service: mark && serviceKeyOfRun(mark.runId),
    };
    this.#holders.set(address, { until: performance.now() + HOLDER_MEMORY, pid, failure });
    return failure;
  }
}
