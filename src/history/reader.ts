/** Reads a service's history from its end, so that reading does not get slower as the history grows. */

import { existsSync, readdirSync } from "node:fs";
import { unlessMissing } from "../base/errors";
import { RotatingReader } from "../base/lines";
import type { Instance } from "../instance/instance";
import { isLocked } from "../journal/lock";
import { asInterrupted, decodeRun, historyFiles, historyFolder, type RunRow, rowOf, type StoredRun } from "./row";

/** The lines on the disk, newest first. */
export function* storedLines(state: string, name: string): Generator<StoredRun> {
  // This is much quicker than an open that fails, and a first start asks it of every service.
  if (!historyFiles(state, name).some((path) => existsSync(path))) return;
  using reader = new RotatingReader(() => historyFiles(state, name));
  for (const line of reader.backward()) {
    const run = decodeRun(line);
    if (run) yield run;
  }
}

/** Each run once, newest first. Only the newest can still be running, and only if `mayBeRunning` says so. */
export function* latestOfEach(lines: Iterable<StoredRun>, mayBeRunning: () => boolean): Generator<StoredRun> {
  let newer: number | undefined;
  // Times skipped during a run are stored between its first and last lines, but must be listed as later than it.
  let [held, skipped]: [StoredRun | undefined, StoredRun[]] = [undefined, []];
  function* release(): Generator<StoredRun> {
    const isLater = ({ started_at }: StoredRun): boolean => !held || started_at >= held.started_at;
    yield* [...skipped.filter(isLater), ...(held ? [held] : []), ...skipped.filter((run) => !isLater(run))];
    skipped = [];
  }
  for (const line of lines) {
    if (line.run === null) skipped.push(line);
    if (line.run === null || line.run === newer) continue;
    yield* release();
    held = line.result === "running" && (newer !== undefined || !mayBeRunning()) ? asInterrupted(line) : line;
    newer = line.run;
  }
  yield* release();
}

/** For a process that is not the supervisor. It works whether or not one is running. */
export const runsBackward = ({ state, journal }: Instance, name: string): Generator<StoredRun> =>
  latestOfEach(storedLines(state, name), () => isLocked(journal));

/** The last `count` of these runs, oldest first. */
export function lastRows(name: string, backward: IteratorObject<StoredRun>, count: number): RunRow[] {
  const runs = backward.take(count).toArray().reverse();
  return runs.map((run) => rowOf(name, run));
}

export const readRuns = (instance: Instance, name: string, count: number): RunRow[] =>
  lastRows(name, runsBackward(instance, name), count);

/** The services that have a history, removed ones included. */
export function namesWithHistory(state: string): string[] {
  const files = unlessMissing(historyFolder(state), (folder) => readdirSync(folder)) ?? [];
  return [...new Set(files.flatMap((file) => /^(.+)\.jsonl(?:\.1)?$/s.exec(file)?.[1] ?? []))];
}

/** What the status says of a service's history. */
export interface Summary {
  /** The run with the highest number. */
  readonly latest?: StoredRun | undefined;
  readonly lastEnded?: StoredRun | undefined;
}

export function summarize(backward: IteratorObject<StoredRun>): Summary {
  const [latest, earlier] = backward.filter(({ run }) => run !== null).take(2);
  return { latest, lastEnded: latest?.result === "running" ? earlier : latest };
}
