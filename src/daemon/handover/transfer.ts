/** How a handover and its descriptors get from one program to the next. */

import { closeSync, fstatSync, openSync, unlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setCloseOnExec } from "../../../native";
import { attempt, describeError } from "../../base/errors";
import { readAt } from "../../base/files";
import type { Instance } from "../../instance/instance";
import { descriptorsOfRun } from "../../service/run/process-run";
import type { Handover } from "./handover";
import { parseHandover } from "./handover";

/** Holds the number of a descriptor from which to read the handover. */
export const HANDOVER_VARIABLE = "CRONMON_HANDOVER";
/** What a program that has read a handover prints, before its version. */
export const CONFIRMATION = "ready to take over: ";

export function descriptorsOf({ claim, journal, guard, supervisor: { system } }: Handover): number[] {
  const pipes = [system.notifier.capture, ...system.captures.map(([, capture]) => capture)].map(
    (capture) => capture?.fd,
  );
  return [
    claim,
    journal.lock,
    journal.rotatedLock,
    guard?.writer,
    ...pipes,
    ...(system.listeners ?? []).flatMap(([, sockets]) => sockets.map(([, { fd }]) => fd)),
    ...system.runs.flatMap(([, run]) => descriptorsOfRun(run)),
  ].filter((fd) => fd !== undefined);
}

/** Writes to an unlinked file, so that nothing is ever left on disk: a handover contains the services' variables. */
export function namelessFile({ state }: Instance, content: string): number {
  let failure: unknown;
  for (const folder of ["/dev/shm", tmpdir(), state]) {
    const path = join(folder, `.cronmon-${crypto.randomUUID()}`);
    let fd: number | undefined;
    try {
      fd = openSync(path, "wx+", 0o600);
      unlinkSync(path);
      writeFileSync(fd, content);
      return fd;
    } catch (error) {
      if (fd !== undefined) attempt(() => closeSync(fd as number));
      failure = error;
    }
  }
  throw new Error(`there is nowhere to write the handover: ${describeError(failure)}`);
}

export function readAndClose(fd: number): string {
  try {
    return readAt(fd, 0, fstatSync(fd).size).toString();
  } finally {
    closeSync(fd);
  }
}

/** Reads the handover from the previous program, if this process has just been upgraded. */
export function receiveHandover(): Handover | undefined {
  const [pid, fd] = (process.env[HANDOVER_VARIABLE] ?? "").split(":").map(Number);
  delete process.env[HANDOVER_VARIABLE];
  if (pid !== process.pid || fd === undefined) return undefined;
  const handover = parseHandover(readAndClose(fd));
  for (const kept of descriptorsOf(handover)) setCloseOnExec(kept, true);
  return handover;
}
