/** What a supervisor passes to the program that takes its place in the same process. */
import { closeSync, fstatSync, openSync, unlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setCloseOnExec } from "../../native";
import { attempt, describeError } from "../base/errors";
import { readAt } from "../base/files";
import type { Instance } from "../base/instance";
import { VERSION } from "../base/self";
import { hasShape } from "../base/shape";
import type { SavedJournal } from "../journal/file";
import type { SavedGuard } from "../process/guard";
import type { Mark } from "../process/mark";
import type { SavedTracker } from "../process/tracker";
import { descriptorsOfRun } from "../service/run";
import type { SavedSupervisor } from "../supervisor/live";

/** A change that an older reader would misread takes a new number, and the reader must then convert the older ones. */
export const HANDOVER_FORMAT = 1;
/** Holds the number of a descriptor from which to read the handover. */
export const HANDOVER_VARIABLE = "CRONMON_HANDOVER";
/** What a program that has read a handover prints, before its version. */
export const CONFIRMATION = "ready to take over: ";

/** In the background, `deaths` is how many supervisors in a row have died young before this one. */
export type Mode =
  | { readonly isBackground: false; readonly echoes?: boolean }
  | { readonly isBackground: true; readonly deaths: number };

/** When cron last ran `tick`, and since when it should have, on the wall clock. They are kept in memory only. */
export interface Ticks {
  readonly last: number | null;
  readonly expectedSince: number;
}

export interface Handover {
  readonly format: number;
  readonly version: string;
  /** The monotonic clock's reading. */
  readonly clock: number;
  readonly upgrades: number;
  readonly instance: Instance;
  readonly mode: Mode;
  readonly ticks?: Ticks;
  readonly mark: Mark;
  /** A descriptor that holds the claim. */
  readonly claim: number | undefined;
  readonly journal: SavedJournal;
  readonly guard: SavedGuard | undefined;
  readonly tracker: SavedTracker;
  readonly supervisor: SavedSupervisor;
}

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
    ...system.runs.flatMap(([, run]) => descriptorsOfRun(run)),
  ].filter((fd) => fd !== undefined);
}

/** Throws an error that says why this version cannot take over. */
export function parseHandover(text: string): Handover {
  const handover: unknown = JSON.parse(text);
  if (!hasShape(handover, { format: "number", version: "string" }))
    throw new Error("what it was handed is no handover");
  if (handover.format === HANDOVER_FORMAT) return handover as unknown as Handover;
  throw new Error(`cronmon ${VERSION} is too old to take over from ${handover.version}`);
}

/** A file with no name, so that nothing is left of it, whatever happens. Services' variables are among what it holds. */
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

/** What the program before this one has left, if there was one. */
export function receiveHandover(): Handover | undefined {
  const [pid, fd] = (process.env[HANDOVER_VARIABLE] ?? "").split(":").map(Number);
  delete process.env[HANDOVER_VARIABLE];
  if (pid !== process.pid || fd === undefined) return undefined;
  const handover = parseHandover(readAndClose(fd));
  for (const kept of descriptorsOf(handover)) setCloseOnExec(kept, true);
  return handover;
}
