/** Finds out which process owns a port on this machine. */

import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { attempt } from "../../base/errors";
import { hostOf, portOf } from "../../base/exchange";
import type { ProcessInfo } from "../../process/proc";
import { visitAllProcesses } from "../../process/proc";
import type { Readiness } from "../../script/settings";

const LISTENING = "0A";
const LOOPBACK = /^(localhost\.?|127(\.\d+){1,3}|0\.0\.0\.0|::1?)$/i;
/** In /proc/net, the addresses that take a connection to loopback: all zeros, 127.x.x.x, ::1, and those two as IPv6. */
const REACHED_BY_LOOPBACK = /^(0+|(0{16}FFFF0000)?([\dA-F]{6}7F|0{8})|0{24}01000000)$/;

export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

export function loopbackEndpointOf(check: Readiness | undefined): Endpoint | undefined {
  const url = check?.kind === "http" ? new URL(check.url) : undefined;
  const endpoint =
    check?.kind === "tcp"
      ? { host: check.host ?? "localhost", port: check.port }
      : url && { host: hostOf(url), port: portOf(url) };
  return endpoint && LOOPBACK.test(endpoint.host) ? endpoint : undefined;
}

export interface TcpSocket {
  /** In the kernel's hexadecimal form. */
  readonly host: string;
  readonly remotePort: number;
  readonly isListening: boolean;
  /** The target of the socket's link in /proc/PID/fd. Undefined for a connection that nobody has accepted yet. */
  readonly link: string | undefined;
}

const TABLES = ["/proc/net/tcp", "/proc/net/tcp6"];

function socketsIn(tables: readonly string[], port: number): TcpSocket[] {
  const suffix = `:${port.toString(16).toUpperCase().padStart(4, "0")}`;
  const rows = tables.flatMap((table) => table.split("\n").filter((line) => line.includes(`${suffix} `)));
  return rows
    .map((line) => line.trim().split(/\s+/))
    .flatMap(([, local = "", remote = "", state, ...rest]) => {
      if (!local.endsWith(suffix)) return [];
      const link = rest[5] === "0" ? undefined : `socket:[${rest[5]}]`;
      return {
        host: local.slice(0, -suffix.length),
        remotePort: Number.parseInt(remote.slice(-4), 16),
        isListening: state === LISTENING,
        link,
      };
    });
}

/** The sockets that have this local port. Empty if the kernel's tables cannot be read. */
export async function socketsOnPort(port: number): Promise<TcpSocket[]> {
  return socketsIn(
    await Promise.all(
      TABLES.map((path) =>
        Bun.file(path)
          .text()
          .catch(() => ""),
      ),
    ),
    port,
  );
}

/** The targets of the links in /proc/PID/fd, for all of these processes. */
export function openLinks(pids: readonly number[]): Set<string | undefined> {
  const descriptors = pids.flatMap((pid) =>
    (attempt(() => readdirSync(`/proc/${pid}/fd`)) ?? []).map((fd) => `/proc/${pid}/fd/${fd}`),
  );
  return new Set(descriptors.flatMap((path) => attempt(() => readlinkSync(path)) ?? []));
}

/** Whether the port has a listener, and all its listeners belong to these processes. False if that is unknown. */
export async function isOwnPort(port: number, processes: readonly ProcessInfo[]): Promise<boolean> {
  const sockets = (await socketsOnPort(port)).filter(
    ({ isListening, host }) => isListening && REACHED_BY_LOOPBACK.test(host),
  );
  const open = openLinks(processes.map(({ pid }) => pid));
  return sockets.length > 0 && sockets.every(({ link }) => open.has(link));
}

/** A process that listens on the port, if one of this user's does. */
export function holderOfPort(port: number): number | undefined {
  const tables = TABLES.map((path) => attempt(() => readFileSync(path, "latin1")) ?? "");
  const links = new Set(
    socketsIn(tables, port)
      .filter(({ isListening }) => isListening)
      .map(({ link }) => link),
  );
  let holder: number | undefined;
  attempt(() =>
    visitAllProcesses((pid) => {
      if (holder === undefined && !openLinks([pid]).isDisjointFrom(links)) holder = pid;
    }),
  );
  return holder;
}
