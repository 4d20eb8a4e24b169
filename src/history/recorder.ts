/** Turns what happens to the services into rows of their histories. */

import { Alarm, type Clock } from "../base/clock";
import { attempt, describeError } from "../base/errors";
import { isoTime } from "../base/units";
import { mayWrite } from "../instance/write-check";
import { isJob, runOf } from "../service/queries";
import type { ServiceRecord } from "../service/record";
import type { RunCause, RunNote } from "../service/run-notes";
import { sentenceOf } from "../service/sentences";
import { appendToHistory, moveHistory } from "./file";
import { latestOfEach, namesWithHistory, type Summary, storedLines, summarize } from "./reader";
import { encodeRun, historyFolder, type StoredRun } from "./row";

/** A run's end is written after the next run's start, or else after this delay, so that it slows down no restart. */
const WRITE_DELAY = 20;
/** When cronmon starts, the services come first, and their runs are written this much later. */
const BOOT_DELAY = 500;
/** Limits the recorded skips, so that those of a job that is stopped for a week do not push out its real runs. */
const MOST_SKIPS_IN_A_ROW = 100;
/** While the disk is full, so many lines of each service wait in memory. */
const MOST_UNWRITTEN = 50;
const LONGEST_REASON = 300;

interface ServiceHistory {
  /** The name of its files, which changes with a rename. */
  name: string;
  summary: Summary;
  unwritten: StoredRun[];
  skips: number;
  /** Only a job's runs are synced, since syncing for a service that keeps crashing would keep the disk busy. */
  isSynced: boolean;
}

const NOT_ENDED = {
  ended_at: null,
  duration_seconds: null,
  reason: null,
  exit_code: null,
  signal: null,
  peak_memory_bytes: null,
  cpu_seconds: null,
};

/** Without a state folder, it keeps only the latest runs, in memory. */
export class RunRecorder {
  readonly #state: string | undefined;
  readonly #clock: Clock;
  readonly #warn: (message: string) => void;
  readonly #onFault: (path: string, error: unknown) => void;
  readonly #alarm: Alarm;
  readonly #histories = new Map<string, ServiceHistory>();
  /** By service, the history in which its run is open. A run whose script is renamed ends under the old name. */
  readonly #open = new Map<string, ServiceHistory>();
  readonly #unwritten = new Set<ServiceHistory>();

  #isFailing = false;

  /** `warn` is called once per outage, and `onFault` for each write that fails. */
  constructor(
    state: string | undefined,
    clock: Clock,
    warn: (message: string) => void,
    onFault: (path: string, error: unknown) => void,
  ) {
    this.#warn = warn;
    this.#state = state;
    this.#clock = clock;
    this.#onFault = onFault;
    this.#alarm = new Alarm(clock, () => this.flush());
  }

  /** The lines that could not be written, which an upgrade hands over. */
  save(): [string, readonly StoredRun[]][] {
    return [...this.#unwritten].map(({ name, unwritten }) => [name, unwritten]);
  }

  /** Call before any run is adopted. */
  restore(saved: readonly [string, readonly StoredRun[]][]): void {
    for (const [name, lines] of saved) {
      const history = this.#load(name, true);
      this.#histories.set(name, history);
      for (const line of lines) this.#add(history, line);
    }
  }

  note(record: ServiceRecord, note: RunNote): void {
    const { name, accepted } = record;
    const history = (note.type === "ended" && this.#open.get(name)) || this.#historyOf(name);
    history.isSynced = isJob(accepted?.settings);
    if (note.type === "began") {
      this.#begin(name, history, note.time, note.cause);
      const mayWait = note.cause === "boot" && !history.isSynced;
      if (mayWait && this.#unwritten.size === 1) this.#alarm.set(this.#clock.now() + BOOT_DELAY);
      if (!mayWait && runOf(record)) this.flush();
    } else if (note.type === "ended") this.#end(name, note);
    else if (++history.skips <= MOST_SKIPS_IN_A_ROW) {
      const skipped = { ...NOT_ENDED, name, run: null, started_at: isoTime(note.time), reason: note.reason };
      this.#add(history, { ...skipped, cause: "schedule", result: "skipped" });
    }
  }

  noteFirstOutput(service: string, stamp: string): void {
    const history = this.#open.get(service);
    const run = history?.summary.latest;
    if (history && run && !run.first_output) this.#add(history, { ...run, first_output: stamp });
  }

  /** Takes over a run from before an upgrade. If release 1.1.0 started it, the history has no row for it yet. */
  adopt(record: ServiceRecord): void {
    const { name } = record;
    const run = runOf(record);
    if (!run) return;
    const isThatRun = ({ summary: { latest } }: ServiceHistory): boolean =>
      latest?.result === "running" && latest.name === name && Date.parse(latest.started_at) >= run.startedAt;
    const found = [name, run.movedTo ?? name]
      .map((one) => this.#histories.get(one) ?? this.#load(one, true))
      .find(isThatRun);
    if (found) this.#histories.set(found.name, found);
    if (found) this.#open.set(name, found);
    else this.#begin(name, this.#historyOf(name), run.startedAt, null);
  }

  /** Writes down which runs the last supervisor has left unfinished. */
  closeInterrupted(): void {
    const state = this.#state;
    for (const name of (state && attempt(() => namesWithHistory(state))) || []) this.#historyOf(name);
  }

  rename(from: string, to: string): void {
    const state = this.#state;
    this.flush();
    if (state === undefined || !mayWrite() || !attempt(() => moveHistory(state, from, to))) return;
    const history = this.#histories.get(from);
    this.#histories.delete(from);
    this.#histories.delete(to);
    if (history) this.#histories.set(to, Object.assign(history, { name: to }));
  }

  forget(name: string): void {
    if (!this.#open.has(name)) this.#histories.delete(name);
  }

  summaryOf(name: string): Summary {
    return this.#historyOf(name).summary;
  }

  /** A service's runs, newest first, with those that could not be written yet. */
  runsBackward(name: string): Generator<StoredRun> {
    const [state, { unwritten }] = [this.#state, this.#historyOf(name)];
    function* lines(): Generator<StoredRun> {
      yield* unwritten.toReversed();
      if (state !== undefined) yield* storedLines(state, name);
    }
    return latestOfEach(lines(), () => true);
  }

  flush(): void {
    this.#alarm.set(undefined);
    for (const history of mayWrite() ? this.#unwritten : []) {
      const { name, unwritten, isSynced } = history;
      try {
        if (this.#state !== undefined) appendToHistory(this.#state, name, unwritten.map(encodeRun).join(""), isSynced);
        history.unwritten = [];
        this.#unwritten.delete(history);
      } catch (error) {
        const folder = historyFolder(this.#state ?? "");
        if (!this.#isFailing)
          this.#warn(`cannot write the history in ${folder}: ${describeError(error)}; cronmon keeps trying`);
        this.#isFailing = true;
        this.#onFault(folder, error);
      }
    }
    if (this.#unwritten.size === 0) this.#isFailing = false;
  }

  #begin(name: string, history: ServiceHistory, time: number, cause: RunCause | null): void {
    const { latest } = history.summary;
    // A line of the log belongs to a run by its stamp, so two runs must not share a millisecond.
    const sharesMoment = latest?.ended_at === isoTime(time);
    history.skips = 0;
    this.#open.set(name, history);
    this.#add(history, {
      ...NOT_ENDED,
      name,
      run: (latest?.run ?? 0) + 1,
      started_at: isoTime(sharesMoment ? time + 1 : time),
      cause,
      result: "running",
      last_success: latest?.last_success,
    });
  }

  #end(name: string, { time, duration, result, reason, exit, usage }: Extract<RunNote, { type: "ended" }>): void {
    const history = this.#open.get(name);
    const run = history?.summary.latest;
    this.#open.delete(name);
    if (!history || !run) return;
    this.#add(history, {
      ...run,
      ended_at: isoTime(time),
      duration_seconds: Math.round(duration) / 1000,
      result,
      reason: sentenceOf(reason).slice(0, LONGEST_REASON),
      exit_code: exit?.code ?? null,
      signal: exit?.signal ?? null,
      peak_memory_bytes: usage?.peakMemory ?? null,
      cpu_seconds: usage?.cpuTime === undefined ? null : Math.round(usage.cpuTime) / 1000,
      last_success: result === "success" ? isoTime(time) : run.last_success,
    });
  }

  #add(history: ServiceHistory, run: StoredRun): void {
    const others = history.unwritten.filter((line) => line.run === null || line.run !== run.run);
    history.unwritten = [...others, run].slice(-MOST_UNWRITTEN);
    if (run.run !== null)
      history.summary = { latest: run, lastEnded: run.result === "running" ? history.summary.lastEnded : run };
    this.#unwritten.add(history);
    if (!this.#alarm.isSet) this.#alarm.set(this.#clock.now() + WRITE_DELAY);
  }

  #historyOf(name: string): ServiceHistory {
    const history = this.#histories.get(name) ?? this.#load(name, false);
    this.#histories.set(name, history);
    return history;
  }

  #load(name: string, mayBeRunning: boolean): ServiceHistory {
    const state = this.#state;
    let wasOpen = false;
    const judgeOpenRun = (): boolean => {
      wasOpen = true;
      return mayBeRunning;
    };
    const summary = (state && attempt(() => summarize(latestOfEach(storedLines(state, name), judgeOpenRun)))) || {};
    const history = { name, summary, unwritten: [], skips: 0, isSynced: false };
    if (wasOpen && !mayBeRunning && summary.latest) this.#add(history, summary.latest);
    return history;
  }
}
