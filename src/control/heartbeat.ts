/** On a shared home, the heartbeat file tells other hosts that the supervisor lives. Not written on a local disk. */

import { readFileSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { attempt } from "../base/errors";
import { replaceFile, UNSYNCED } from "../base/files";
import { hasShape } from "../base/shape";
import { type Instance, makeStateFolder } from "../instance/instance";

export const HEARTBEAT_INTERVAL = 60_000;

export interface Heartbeat {
  readonly host: string;
  readonly pid: number;
  /** By that host's clock. */
  readonly time: number;
  readonly stopping: boolean;
}

const pathOf = ({ state }: Instance): string => join(state, "heartbeat.json");

export function writeHeartbeat(instance: Instance, stopping: boolean): void {
  const heartbeat: Heartbeat = { host: hostname(), pid: process.pid, time: Date.now(), stopping };
  attempt(() => {
    makeStateFolder(instance.state);
    replaceFile(pathOf(instance), `${JSON.stringify(heartbeat)}\n`, UNSYNCED);
  });
}

export function readHeartbeat(instance: Instance): Heartbeat | undefined {
  const stored: unknown = attempt(() => JSON.parse(readFileSync(pathOf(instance), "utf8")));
  return hasShape(stored, { host: "string", pid: "number", time: "number", stopping: "boolean" })
    ? (stored as unknown as Heartbeat)
    : undefined;
}
