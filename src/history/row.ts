/** A row of a service's history, as `runs --json` prints it and as it is stored. */

import { join } from "node:path";
import { attempt } from "../base/errors";
import { boundedFileName } from "../base/files";
import { among, type Fields, nullable, number, object, optional, text } from "../base/form";
import { RUN_CAUSES, RUN_RESULTS, type RunCause, type RunResult } from "../service/run-notes";

export interface RunRow {
  readonly name: string;
  /** Counts from 1. A run that was skipped has none. */
  readonly run: number | null;
  /** For a run that was skipped, when it was due. */
  readonly started_at: string;
  readonly ended_at: string | null;
  readonly duration_seconds: number | null;
  /** Null for a run that was begun by a release which kept no history. */
  readonly cause: RunCause | null;
  readonly result: RunResult;
  readonly reason: string | null;
  readonly exit_code: number | null;
  readonly signal: string | null;
  readonly peak_memory_bytes: number | null;
  readonly cpu_seconds: number | null;
}

/** A run is appended again whenever more is known, and its last line counts. `name` is the name that it ran under. */
export interface StoredRun extends RunRow {
  /** The stamp of its first line of output. */
  readonly first_output?: string | undefined;
  /** When the last successful run ended. Later runs repeat it, so that it survives when that run is rotated away. */
  readonly last_success?: string | undefined;
}

const ROW_FIELDS: Fields<RunRow> = {
  name: text,
  run: nullable(number),
  started_at: text,
  ended_at: nullable(text),
  duration_seconds: nullable(number),
  cause: nullable(among(...RUN_CAUSES)),
  result: among(...RUN_RESULTS),
  reason: nullable(text),
  exit_code: nullable(number),
  signal: nullable(text),
  peak_memory_bytes: nullable(number),
  cpu_seconds: nullable(number),
};

const STORED = object<StoredRun>({ ...ROW_FIELDS, first_output: optional(text), last_success: optional(text) });

export const encodeRun = (run: StoredRun): string => `${JSON.stringify(STORED.write(run))}\n`;

/** Undefined for a line that is torn or damaged. */
export function decodeRun(line: Buffer): StoredRun | undefined {
  const run = attempt(() => STORED.read(JSON.parse(line.toString()), "it"));
  return run && !Number.isNaN(Date.parse(run.started_at)) ? run : undefined;
}

export function rowOf(name: string, { first_output, last_success, ...row }: StoredRun): RunRow {
  const elapsed = Math.max(0, Date.now() - Date.parse(row.started_at)) / 1000;
  return { ...row, name, ...(row.result === "running" && { duration_seconds: elapsed }) };
}

export const isFailure = ({ result }: RunRow): boolean => result === "failure" || result === "interrupted";

export const asInterrupted = (run: StoredRun): StoredRun => ({
  ...run,
  result: "interrupted",
  reason: "cronmon was killed, or the machine went down",
});

export const historyFolder = (state: string): string => join(state, "runs");

/** A service's history: the current file, and the one before it. */
export function historyFiles(state: string, name: string): [current: string, older: string] {
  const path = join(historyFolder(state), `${boundedFileName(name)}.jsonl`);
  return [path, `${path}.1`];
}
