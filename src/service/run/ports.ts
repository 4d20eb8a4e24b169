/** Whose a port on this machine is. */
import { readdirSync, readlinkSync } from "node:fs";
import { attempt } from "../../base/errors";
import type { ProcessInfo } from "../../process/proc";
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
  const host = url?.hostname.replace(/^\[|\]$/g, "") ?? (check?.kind === "tcp" ? (check.host ?? "localhost") : "");
  const port = check?.kind === "tcp" ? check.port : Number(url?.port || (url?.protocol === "https:" ? 443 : 80));
  return LOOPBACK.test(host) ? { host, port } : undefined;
}

async function listeningSockets(port: number): Promise<string[]> {
  const tables = await Promise.all(
    ["tcp", "tcp6"].map((name) =>
      Bun.file(`/proc/net/${name}`)
        .text()
        .catch(() => ""),
    ),
  );
  const suffix = `:${port.toString(16).toUpperCase().padStart(4, "0")}`;
  return tables
    .flatMap((table) => table.split("\n").filter((line) => line.includes(`${suffix} `)))
    .map((line) => line.trim().split(/\s+/))
    .filter(
      ([, local = "", , state]) =>
        state === LISTENING && local.endsWith(suffix) && REACHED_BY_LOOPBACK.test(local.slice(0, -suffix.length)),
    )
    .map((fields) => `socket:[${fields[9]}]`);
}

/** Whether something listens on the port, and all that does is among these processes. False also if there is no telling. */
export async function isOwnPort(port: number, processes: readonly ProcessInfo[]): Promise<boolean> {
  const sockets = await listeningSockets(port);
  const open = processes.flatMap(({ pid }) =>
    (attempt(() => readdirSync(`/proc/${pid}/fd`)) ?? []).map((fd) =>
      attempt(() => readlinkSync(`/proc/${pid}/fd/${fd}`)),
    ),
  );
  return sockets.length > 0 && sockets.every((socket) => open.includes(socket));
}
