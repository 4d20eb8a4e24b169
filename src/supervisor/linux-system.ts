/** The `System` of a real machine. */

import { existsSync } from "node:fs";
import { basename, join } from "node:path";
import { systemClock } from "../base/clock";
import { attempt, describeError } from "../base/errors";
import { requireDescriptors } from "../base/files";
import type { UnblockingOutput } from "../base/unblocking-output";
import { localZone } from "../base/zone";
import { type FolderSource, folderOnDisk } from "../folder/source";
import { StateFolder } from "../instance/state-folder";
import { mayWrite } from "../instance/write-check";
import { type Journaler, warning } from "../journal/events";
import { Capture, type SavedCapture } from "../logs/capture";
import { Echo } from "../logs/echo";
import { logPath } from "../logs/paths";
import { PipeBudget } from "../logs/pipe-budget";
import { excerpt } from "../logs/tail";
import { hidesProcesses } from "../process/proc";
import type { ProcessTracker } from "../process/tracker";
import { CleanCopies } from "../script/clean-copies";
import { describeFaults } from "../script/inspect";
import { type Prepared, prepare, type Reading, readScript } from "../script/prepare";
import { DEFAULT_SETTINGS, type Settings } from "../script/settings";
import { EditCheck, type ShellScript, shellScriptOf } from "../script/syntax";
import type { AlertEvent } from "../service/events";
import type { Reason } from "../service/reasons";
import type { ServiceRecord } from "../service/record";
import { Conditions } from "../service/run/conditions";
import { type Send, UnusableScript } from "../service/run/driver";
import { ProcessRun, type SavedRun } from "../service/run/process-run";
import { Notifier, type SavedNotifier } from "./notifier";
import type { System } from "./system";

const OUTPUT_LINES = 10;
/** `status` reports CPU use since the last sample, so this bounds how far back it averages. */
const CPU_SAMPLE_INTERVAL = 60_000;
/** A run that has used no CPU is sampled only once in so many turns. */
const IDLE_TURNS = 5;

export interface SystemOptions {
  readonly scripts: string;
  /** Without a state folder, services print where the supervisor does. */
  readonly state: string | undefined;
  readonly journal: Journaler;
  readonly tracker: ProcessTracker;
  /** Where services' output goes besides their logs. */
  readonly echo?: UnblockingOutput | undefined;
  /** Called when log pipes have been made, and before any process has one. */
  onNewPipes?(): void;
}

export interface SavedSystem {
  readonly runs: readonly [string, SavedRun][];
  readonly captures: readonly [string, SavedCapture][];
  readonly shellScripts?: readonly [string, ShellScript][];
  readonly notifier: SavedNotifier;
  readonly temporaryCopies: string | undefined;
}

/** The real machine: scripts on a disk, processes, logs and the alert hook. */
export class LinuxSystem implements System {
  readonly clock = systemClock;
  readonly zone = localZone;
  readonly hidesProcesses = hidesProcesses();
  readonly journal: Journaler;
  readonly folder: FolderSource;
  readonly files: StateFolder | undefined;
  readonly tracker: ProcessTracker;
  readonly notifier: Notifier;
  /** By service, the runs that are not gone yet. */
  readonly runs = new Map<string, ProcessRun>();
  readonly #logs: string | undefined;
  readonly #copies: CleanCopies;
  readonly #captures = new Map<string, Capture>();
  readonly #pipes = new PipeBudget();
  readonly #echo: UnblockingOutput | undefined;
  readonly #conditions: Conditions;
  readonly #edits: EditCheck;
  readonly #savedRuns: Map<string, SavedRun>;
  readonly #onNewPipes: (() => void) | undefined;
  #lastCpuSample = performance.now();
  #cpuSamples = 0;

  constructor({ scripts, state, journal, tracker, echo, onNewPipes }: SystemOptions, saved?: SavedSystem) {
    this.#onNewPipes = onNewPipes;
    this.#echo = echo;
    this.#conditions = new Conditions(tracker, scripts);
    this.journal = journal;
    this.tracker = tracker;
    this.folder = folderOnDisk(scripts);
    this.files =
      state === undefined ? undefined : new StateFolder(state, (message) => journal.write(warning("state", message)));
    this.#logs = state && join(state, "logs");
    this.#copies = new CleanCopies(state, saved?.temporaryCopies);
    this.#edits = new EditCheck(saved?.shellScripts);
    this.#savedRuns = new Map(saved?.runs);
    this.notifier = new Notifier(
      { scripts, state, logs: this.#logs, journal, tracker, copies: this.#copies },
      saved?.notifier,
    );
    for (const [name, capture] of saved?.captures ?? []) this.#captureOf(name)?.adopt(capture);
  }

  save(): SavedSystem {
    const captures = [...this.#captures].flatMap(([name, capture]): [string, SavedCapture][] => {
      const saved = capture.save();
      return saved ? [[name, saved]] : [];
    });
    const runs = [...this.runs].map(([name, run]): [string, SavedRun] => [name, run.save()]);
    return {
      runs,
      captures,
      shellScripts: this.#edits.save(),
      notifier: this.notifier.save(),
      temporaryCopies: this.#copies.temporary,
    };
  }

  readScript(path: string): Reading {
    return readScript(path, (prepared, settings) => {
      // A job's run is left to finish, so an edit has no process to cost it.
      return settings.schedule === undefined ? this.#edits.check(basename(path), prepared) : undefined;
    });
  }

  get logPipes(): number[] {
    return [...this.#captures.values()].flatMap(({ fd }) => fd ?? []);
  }

  /** The pipes of a whole batch are made together, since the guard has to be replaced for each batch. */
  expect(services: readonly string[]): void {
    const lacking = services.flatMap((name) => this.#captureOf(name) ?? []).filter(({ fd }) => fd === undefined);
    const open = (capture: Capture): number => {
      requireDescriptors();
      return capture.open();
    };
    if (lacking.filter((capture) => attempt(() => open(capture))).length > 0) this.#onNewPipes?.();
  }

  spawn({ name, file, accepted, cutShortRunId }: ServiceRecord, send: Send): ProcessRun {
    if (!file || !accepted) throw new Error("its script is gone");
    if (!mayWrite()) throw new Error("another host has taken over");
    const { settings } = accepted;
    const { inspection, cwd, env, umask, warnings } = this.#prepare(file.path, settings);
    const command = this.#copies.commandFor(inspection);
    const faults = inspection.faults.length > 0 ? [describeFaults(inspection)] : [];
    for (const message of [...warnings, ...faults]) send({ type: "warning", message });

    const options = { ...this.#runOptions(name, send), cwd, umask, env: { ...env, CRONMON_SERVICE: name } };
    this.setRotation(name, settings);
    this.expect([name]);
    const run = ProcessRun.start(options, command, settings, cutShortRunId);
    options.capture?.file.repair();
    this.runs.set(name, run);
    this.#edits.noteStart(name, shellScriptOf(inspection, env.PATH));
    return run;
  }

  adopt({ name, phase }: ServiceRecord, send: Send): ProcessRun {
    const saved = this.#savedRuns.get(name);
    if (!saved || !("run" in phase)) throw new Error(`the run of ${name} was not handed over`);
    this.#savedRuns.delete(name);
    const { cwd, env, umask } = saved;
    const run = ProcessRun.adopt({ ...this.#runOptions(name, send), cwd, env, umask }, phase, saved);
    this.runs.set(name, run);
    return run;
  }

  setRotation(name: string, { logSize, logKeep }: Settings): void {
    const capture = this.#captures.get(name);
    if (capture) capture.file.rotation = { size: logSize, keep: logKeep };
  }

  checkConditions({ name, accepted }: ServiceRecord): Promise<Reason | undefined> {
    return this.#conditions.check(name, accepted?.settings ?? DEFAULT_SETTINGS);
  }

  alert(service: string, event: AlertEvent, reason: string): void {
    this.notifier.raise({ service, event, reason }, this.#logOf(service));
  }

  lastOutput(service: string, since: number): string[] {
    return excerpt(this.#logOf(service), OUTPUT_LINES, new Date(since));
  }

  release(service: string): boolean {
    if (attempt(() => this.tracker.disownedBy(service))?.length !== 0) return false;
    this.#copies.forget(service);
    void this.#captures.get(service)?.close();
    this.#captures.delete(service);
    return true;
  }

  tidy(): void {
    this.#repairLogs();
    if (performance.now() - this.#lastCpuSample < CPU_SAMPLE_INTERVAL) return;
    this.#lastCpuSample = performance.now();
    let turn = this.#cpuSamples++;
    for (const run of this.runs.values()) {
      if (turn++ % IDLE_TURNS === 0 || !run.cpu.isIdle) run.cpu.percent(run.processes());
    }
  }

  #repairLogs(): void {
    const isFolderGone = this.#logs !== undefined && !existsSync(this.#logs);
    for (const [name, { file }] of this.#captures)
      if (file.isFailing || (isFolderGone && this.runs.has(name))) file.repair();
  }

  async close(): Promise<void> {
    this.#conditions.close();
    await Promise.all(this.#captures.values().map((capture) => capture.close()));
    this.#copies.close();
  }

  #logOf(service: string): string | undefined {
    return this.#logs && logPath(this.#logs, service);
  }

  #captureOf(name: string): Capture | undefined {
    const log = this.#logOf(name);
    if (log !== undefined && !this.#captures.has(name)) {
      const capture = new Capture(log, (message) => this.journal.write(warning("logs", message, name)), this.#pipes);
      capture.echo = this.#echo && new Echo(name, this.#echo);
      this.#captures.set(name, capture);
    }
    return this.#captures.get(name);
  }

  #runOptions(name: string, send: Send) {
    const forward: Send = (event) => {
      if (event.type === "gone") {
        this.runs.delete(name);
        this.#edits.noteEnd(name);
      }
      send(event);
    };
    return { name, tracker: this.tracker, capture: this.#captureOf(name), send: forward };
  }

  #prepare(path: string, settings: Settings): Prepared {
    if (settings.ready?.kind === "log" && this.#logs === undefined)
      throw new Error('"ready = log" needs a stateFolder');
    try {
      return prepare(path, settings);
    } catch (cause) {
      throw new UnusableScript(describeError(cause), { cause });
    }
  }
}
