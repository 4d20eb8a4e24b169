/** The `System` of a real machine. */

import { basename, join } from "node:path";
import { setBlocking } from "../../native";
import { systemClock } from "../base/clock";
import { attempt, describeError } from "../base/errors";
import { canonicalPath } from "../base/files";
import type { UnblockingOutput } from "../base/unblocking-output";
import { localZone } from "../base/zone";
import { type FolderSource, folderOnDisk } from "../folder/source";
import { type FileWatcher, type Stamps, WatchedFiles } from "../folder/watched-files";
import { RunRecorder } from "../history/recorder";
import type { StoredRun } from "../history/row";
import { StateFolder } from "../instance/state-folder";
import { mayWrite } from "../instance/write-check";
import { type Journaler, warning } from "../journal/events";
import type { SavedCapture } from "../logs/capture";
import { excerpt } from "../logs/tail";
import { filesWrittenBy, hidesProcesses } from "../process/proc";
import type { ProcessTracker } from "../process/tracker";
import { CleanCopies } from "../script/clean-copies";
import { environmentFor, folderFor } from "../script/environment";
import { describeFaults } from "../script/inspect";
import { type Prepared, prepare, type Reading, readScript } from "../script/prepare";
import { DEFAULT_SETTINGS, type Settings } from "../script/settings";
import { EditCheck, type ShellScript, shellScriptOf } from "../script/syntax";
import type { AlertEvent } from "../service/events";
import { scriptNameOf } from "../service/queries";
import type { Reason } from "../service/reasons";
import type { ServiceRecord } from "../service/record";
import { Conditions } from "../service/run/conditions";
import { type Send, UnusableScript } from "../service/run/driver";
import { ProcessRun, type SavedRun } from "../service/run/process-run";
import { type LentSockets, saysAddressInUse, storeNodeHelpers } from "../service/run/socket-launch";
import type { RunNote } from "../service/run-notes";
import { DiskWatch } from "./disk-watch";
import type { SavedListeners } from "./listeners";
import { SocketListeners } from "./listeners";
import { Notifier, type SavedNotifier } from "./notifier";
import type { SavedPings } from "./pings";
import { Pings } from "./pings";
import { ServiceLogs } from "./service-logs";
import type { System } from "./system";

const OUTPUT_LINES = 10;
/** If a run fails later than this after its start, the cause is not a failure to open its port. */
const LONGEST_START = 120_000;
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
  readonly listeners?: SavedListeners;
  /** For each script that watches files, the time from which their changes have yet to be reported. */
  readonly watches?: readonly [string, number][];
  readonly watchedStamps?: readonly [string, Stamps][];
  readonly pings?: readonly [string, SavedPings][];
  readonly isDiskFull?: boolean;
  readonly unwrittenRuns?: readonly [string, readonly StoredRun[]][];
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
  readonly listeners: SocketListeners;
  readonly history: RunRecorder;
  readonly pings: Pings;
  readonly disk: DiskWatch;
  /** By service, the runs that are not gone yet. */
  readonly runs = new Map<string, ProcessRun>();
  readonly logs: ServiceLogs;
  readonly #copies: CleanCopies;
  readonly #conditions: Conditions;
  readonly #edits: EditCheck;
  readonly #savedRuns: Map<string, SavedRun>;
  readonly #savedWatches: Map<string, number>;
  readonly #savedStamps: Map<string, Stamps>;
  readonly #watches = new Map<string, WatchedFiles>();
  /** By service, the script that its run came from. */
  readonly #scriptOfRun = new Map<string, string>();
  readonly #ownPaths: string[];
  readonly #onNewPipes: (() => void) | undefined;
  readonly #closing = new AbortController();
  #lastCpuSample = performance.now();
  #cpuSamples = 0;

  constructor({ scripts, state, journal, tracker, echo, onNewPipes }: SystemOptions, saved?: SavedSystem) {
    this.#onNewPipes = onNewPipes;

    this.#conditions = new Conditions(tracker, scripts);
    this.journal = journal;
    this.tracker = tracker;
    this.folder = folderOnDisk(scripts);
    this.disk = new DiskWatch(state, (alert) => this.notifier.raise(alert), saved?.isDiskFull);
    const warnOfState = (message: string): void => journal.write(warning("state", message));
    this.files = state === undefined ? undefined : new StateFolder(state, warnOfState, this.disk.noteFault);
    this.history = new RunRecorder(state, systemClock, warnOfState, this.disk.noteFault);
    this.history.restore(saved?.unwrittenRuns ?? []);
    this.pings = new Pings(
      {
        clock: systemClock,
        variablesFor: (settings) => attempt(() => environmentFor(scripts, settings).env) ?? process.env,
        // It is loaded on demand, since TLS costs memory.
        request: async ({ url, variables }) =>
          (await import("./ping-request")).requestPing(url, variables, this.#closing.signal),
        warn: (script, message) => journal.write(warning("ping", message, script)),
      },
      saved?.pings,
    );
    const logs = state && join(state, "logs");
    const warn = (service: string, message: string): void => journal.write(warning("logs", message, service));
    this.logs = new ServiceLogs({ folder: logs, echo, warn, onFault: this.disk.noteFault });
    this.#copies = new CleanCopies(state, saved?.temporaryCopies);
    this.#edits = new EditCheck(saved?.shellScripts);
    this.#savedRuns = new Map(saved?.runs);
    this.#savedWatches = new Map(saved?.watches);
    this.#savedStamps = new Map(saved?.watchedStamps);
    this.#ownPaths = [scripts, ...(state ? [state, state.replace(/\.d$/, "")] : [])];
    this.listeners = new SocketListeners(
      (settings) => attempt(() => environmentFor(scripts, settings).umask),
      saved?.listeners,
    );
    this.notifier = new Notifier({ scripts, state, logs, journal, tracker, copies: this.#copies }, saved?.notifier);
    this.logs.adopt(saved?.captures ?? []);
  }

  save(): SavedSystem {
    const runs = [...this.runs].map(([name, run]): [string, SavedRun] => [name, run.save()]);
    return {
      runs,
      captures: this.logs.save(),
      shellScripts: this.#edits.save(),
      notifier: this.notifier.save(),
      temporaryCopies: this.#copies.temporary,
      listeners: this.listeners.save(),
      watches: [...this.#watches].map(([script, files]) => [script, files.unreportedSince]),
      watchedStamps: [...this.#watches].flatMap(([script, { stamps }]) => (stamps ? [[script, stamps]] : [])),
      pings: this.pings.save(),
      isDiskFull: this.disk.isFull,
      unwrittenRuns: this.history.save(),
    };
  }

  readScript(path: string): Reading {
    return readScript(path, (prepared, settings) => {
      // An edit never stops a job's run, so a job needs no check that protects the running process.
      return settings.schedule === undefined ? this.#edits.check(basename(path), prepared) : undefined;
    });
  }

  /** The pipes of a whole batch are made together, since the guard has to be replaced for each batch. */
  expect(services: readonly string[]): void {
    if (this.logs.openPipes(services)) this.#onNewPipes?.();
  }

  watchFiles(script: string, settings: Settings, watcher: FileWatcher): () => void {
    const own = this.#ownPaths.map(canonicalPath);
    const files = new WatchedFiles({
      cwd: folderFor(settings),
      patterns: settings.watch ?? [],
      watcher,
      since: this.#savedWatches.get(script),
      stamps: this.#savedStamps.get(script),
      isCronmons: (real) => own.some((path) => real === path || real.startsWith(`${path}/`)),
      beingWritten: () =>
        new Set(this.#runsOf(script).flatMap((run) => run.processes().flatMap(({ pid }) => filesWrittenBy(pid)))),
    });
    this.#savedWatches.delete(script);
    this.#savedStamps.delete(script);
    this.#watches.set(script, files);
    return () => {
      this.#watches.delete(script);
      files.close();
    };
  }

  spawn(record: ServiceRecord, send: Send): ProcessRun {
    const { name, file, accepted, cutShortRunId, replica } = record;
    if (!file || !accepted) throw new Error("its script is gone");
    if (!mayWrite()) throw new Error("another host has taken over");
    const { settings } = accepted;
    const { inspection, cwd, env, umask, warnings } = this.#prepare(file.path, settings, replica?.number);
    const command = this.#copies.commandFor(inspection);
    const faults = inspection.faults.length > 0 ? [describeFaults(inspection)] : [];
    for (const message of [...warnings, ...faults]) send({ type: "warning", message });

    const options = {
      ...this.#runOptions(record, settings, Date.now(), send),
      cwd,
      umask,
      env: { ...env, CRONMON_SERVICE: name },
    };
    this.logs.setRotation(name, settings);
    this.expect([name]);
    const run = ProcessRun.start(
      options,
      command,
      settings,
      cutShortRunId,
      this.#socketsFor(scriptNameOf(record), settings, { env, inspection }),
    );
    options.capture?.file.repair();
    this.runs.set(name, run);
    this.#edits.noteStart(scriptNameOf(record), shellScriptOf(inspection, env.PATH));
    return run;
  }

  adopt(record: ServiceRecord, send: Send): ProcessRun {
    const { name, phase } = record;
    const saved = this.#savedRuns.get(name);
    if (!saved || !("run" in phase)) throw new Error(`the run of ${name} was not handed over`);
    this.#savedRuns.delete(name);
    this.history.adopt(record);
    const { cwd, env, umask } = saved;
    const run = ProcessRun.adopt(
      { ...this.#runOptions(record, phase.run.settings, phase.run.startedAt, send), cwd, env, umask },
      phase,
      saved,
    );
    this.runs.set(name, run);
    return run;
  }

  noteRun(record: ServiceRecord, note: RunNote): void {
    this.history.note(record, note);
    this.pings.noteRun(record, note);
  }

  noteRecord(record: ServiceRecord, before: ServiceRecord | undefined): void {
    this.pings.noteRecord(record, before);
  }

  noteRename(from: string, to: string): void {
    this.history.rename(from, to);
  }

  settleIn(): void {
    this.history.closeInterrupted();
    this.notifier.sendWaiting();
  }

  checkConditions({ name, accepted }: ServiceRecord): Promise<Reason | undefined> {
    return this.#conditions.check(name, accepted?.settings ?? DEFAULT_SETTINGS);
  }

  alert(service: string, event: AlertEvent, reason: string, outputOf = service): void {
    // Leave out the output of earlier runs, which would mislead, above all in a `recovered` alert.
    const since = this.history.summaryOf(outputOf).latest?.started_at;
    this.notifier.raise(
      { service, event, reason },
      this.logs.pathOf(outputOf),
      since === undefined ? undefined : new Date(since),
    );
  }

  lastOutput(service: string, since: number): string[] {
    return excerpt(this.logs.pathOf(service), OUTPUT_LINES, new Date(since));
  }

  release(service: string): boolean {
    if (attempt(() => this.tracker.disownedBy(service))?.length !== 0) return false;
    this.#copies.forget(service);
    this.history.forget(service);
    this.logs.release(service);
    return true;
  }

  tidy(): void {
    this.logs.repair((name) => this.runs.has(name));
    this.history.flush();
    this.disk.look();
    if (performance.now() - this.#lastCpuSample < CPU_SAMPLE_INTERVAL) return;
    this.#lastCpuSample = performance.now();
    let turn = this.#cpuSamples++;
    for (const { meter } of this.runs.values()) {
      if (turn++ % IDLE_TURNS === 0 || !meter.isIdle) meter.sample();
    }
  }

  async close(): Promise<void> {
    this.#conditions.close();
    this.#closing.abort();
    await this.logs.close();
    this.#copies.close();
  }

  #runsOf(script: string): ProcessRun[] {
    return [...this.#scriptOfRun].flatMap(([name, from]) => (from === script && this.runs.get(name)) || []);
  }

  #socketsFor(
    script: string,
    settings: Settings,
    { env, inspection }: Pick<Prepared, "env" | "inspection">,
  ): LentSockets | undefined {
    if (!settings.listen) return undefined;
    // nginx does not make an inherited socket non-blocking. A worker that then waits in accept() serves nobody else.
    const isForNginx = env.NGINX !== undefined || /\bNGINX=/.test(inspection.head);
    const sockets = this.listeners.lend(script, settings);
    // Node makes a socket non-blocking for all who share it, so undo that when no other run is using the socket.
    if (isForNginx || this.#runsOf(script).length === 0) for (const { fd } of sockets) setBlocking(fd, !isForNginx);
    return { script, sockets, helpers: attempt(() => storeNodeHelpers(this.#copies)) };
  }

  #runOptions(record: ServiceRecord, { listen, replicas }: Settings, startedAt: number, send: Send) {
    const [{ name }, script] = [record, scriptNameOf(record)];
    this.#scriptOfRun.set(name, script);
    this.logs.captureOf(name)?.file.onNextLine((stamp) => this.history.noteFirstOutput(name, stamp));
    const forward: Send = (event) => {
      if (event.type !== "gone") return send(event);
      this.runs.delete(name);
      this.#scriptOfRun.delete(name);
      if (!replicas || this.#runsOf(script).length === 0) this.#edits.noteEnd(script);
      const mayHaveTriedToBind = listen !== undefined && Date.now() - startedAt < LONGEST_START;
      const lastWords = mayHaveTriedToBind
        ? excerpt(this.logs.pathOf(name), 4 * OUTPUT_LINES, new Date(startedAt))
        : [];
      send({ ...event, saidAddressInUse: saysAddressInUse(lastWords) });
    };
    return { name, tracker: this.tracker, capture: this.logs.captureOf(name), send: forward };
  }

  #prepare(path: string, settings: Settings, replica: number | undefined): Prepared {
    if (settings.ready?.kind === "log" && this.files === undefined)
      throw new Error('"ready = log" needs a stateFolder');
    try {
      return prepare(path, settings, undefined, replica);
    } catch (cause) {
      throw new UnusableScript(describeError(cause), { cause });
    }
  }
}
