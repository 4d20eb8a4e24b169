import { systemClock } from "../base/clock";
import { describeError } from "../base/errors";
import { formatLocalTime } from "../base/units";
import type { Script } from "../folder/scan";
import { warning } from "../journal/events";
import { Capture } from "../logs/capture";
import { logPath } from "../logs/paths";
import { DEFAULT_STOP_RULE } from "../process/sweep";
import { describeFaults } from "../script/inspect";
import { type Prepared, prepare, readScript } from "../script/prepare";
import { DEFAULT_SETTINGS, type Settings } from "../script/settings";
import { Driver, type RunEvent } from "../service/driver";
import { policyOf } from "../service/policy";
import type { Failure } from "../service/record";
import { ProcessRun } from "../service/run";
import { JobTimer } from "../service/schedule";
import type { Context } from "./context";

export interface Blocker {
  readonly reason: string;
  /** Whether it takes the user, rather than time, to remove it. */
  readonly isLasting: boolean;
}

interface Overseer {
  queue(service: ScriptService): void;
  changed(service: ScriptService): void;
}

/** A run that begins later than this after its time is journalled as a missed one. */
const LATE = 60_000;

/** The service of one name in the scripts folder: turns the states of its file into lifecycle events. */
export class ScriptService {
  readonly name: string;
  readonly log: string | undefined;
  readonly driver: Driver<ProcessRun>;
  script: Script | undefined;
  /** From the last version of the script that had no mistake. */
  settings: Settings = DEFAULT_SETTINGS;
  /** Why the script as it stands is not the one in use. */
  problem: string | undefined;
  /** Why the last start failed, if the script or what it needs was to blame. */
  obstacle: string | undefined;
  blocker: Blocker | undefined;
  /** The latest run, ended or not, and the script that it ran. */
  latest: { readonly run: ProcessRun; readonly script: Script } | undefined;
  lastFailure: Failure | undefined;
  restarts = 0;
  readonly #context: Context;
  readonly #capture: Capture | undefined;
  readonly #warned = new Set<string>();
  #appliedRevision: string | undefined;
  #jobTimer: JobTimer | undefined;

  constructor(name: string, context: Context, overseer: Overseer) {
    this.name = name;
    this.#context = context;
    this.log = context.logs && logPath(context.logs, name);
    const warnOfLog = (message: string): void => context.journal.write(warning("logs", message, name));
    this.#capture = this.log ? new Capture(this.log, warnOfLog) : undefined;
    const host = {
      spawn: (send: (event: RunEvent) => void) => this.#spawn(send),
      queue: () => overseer.queue(this),
      changed: () => overseer.changed(this),
      failed: (failure: Failure) => this.#failed(failure),
      recovered: () => context.notifier.raise({ service: name, event: "recovered", reason: "" }, this.log),
    };
    this.driver = new Driver(name, policyOf(DEFAULT_SETTINGS), host, context.journal, systemClock);
  }

  get isHeld(): boolean {
    return this.#context.stores.holds.get(this.name) === true;
  }

  get nextRun(): number | undefined {
    return this.driver.state.wanted === "up" ? this.#jobTimer?.next : undefined;
  }

  /** Whether the services that come after this one may start. */
  get isReady(): boolean {
    const { phase, policy, trouble } = this.driver.state;
    return policy.isJob ? phase.name === "scheduled" && !trouble : phase.name === "running" || phase.name === "done";
  }

  /** Acts on the script as it now stands. With `refusal`, the script is treated as if it had that mistake. */
  update(script: Script | undefined, refusal?: string): void {
    if (script?.revision !== this.script?.revision) this.#warned.clear();
    this.script = script;
    if (!script?.isExecutable) {
      this.#withdraw(undefined, script ? "its script is no longer executable" : "its script was removed");
      return;
    }
    if (script.revision === this.#appliedRevision && this.problem === undefined) return;

    const { settings, mistake = refusal, obstacle } = readScript(script.path);
    const isUp = this.driver.state.wanted === "up";
    const problem = mistake ?? (isUp && this.driver.run ? obstacle : undefined);
    if (problem === undefined) this.#apply(script, settings);
    else if (isUp) {
      this.problem = problem;
      this.#warnOnce(`the changed script is not used, and the old process and settings stay: ${problem}`);
    } else if (problem !== this.problem) {
      this.#context.journal.write({ type: "process spawn error", data: { file: this.name, reason: problem } });
      if (!this.isHeld) this.#failed({ kind: "start-failed", reason: problem });
      this.#withdraw(problem, "its script is invalid");
    }
  }

  /** Sets or lifts the user's stop. The caller saves the stores. */
  hold(isHeld: boolean): void {
    if (isHeld && !this.isHeld) this.report("stopped", "by the user; it stays stopped until it is started");
    this.#context.stores.holds.set(this.name, isHeld || undefined);
  }

  report(state: string, reason: string): void {
    this.#context.journal.write({ type: "service state", data: { file: this.name, state, reason } });
  }

  repairLog(isFolderGone: boolean): void {
    const file = this.#capture?.file;
    if (file?.isFailing || (isFolderGone && this.driver.run)) file?.repair();
  }

  stopSchedule(): void {
    this.#jobTimer?.cancel();
    this.#jobTimer = undefined;
  }

  async close(): Promise<void> {
    this.stopSchedule();
    await this.#capture?.close();
  }

  #withdraw(problem: string | undefined, reason: string): void {
    this.problem = problem;
    this.#appliedRevision = undefined;
    this.stopSchedule();
    if (problem === undefined) this.#context.stores.appointments.set(this.name, undefined);
    this.driver.send({ type: "stop", reason });
  }

  #apply(script: Script, settings: Settings): void {
    this.problem = undefined;
    // A bad edit that is undone leaves nothing to do.
    if (script.revision === this.#appliedRevision && Bun.deepEquals(settings, this.settings)) return;
    this.#appliedRevision = script.revision;
    this.settings = settings;
    this.obstacle = undefined;
    if (!this.driver.run) this.#rememberStopRule();
    this.#setSchedule();
    this.driver.send({ type: "edit", policy: policyOf(settings) });
    if (!this.isHeld) this.driver.send({ type: "enable" });
    const next = this.nextRun;
    if (next !== undefined && next !== Infinity)
      this.report("scheduled", `next run at ${formatLocalTime(new Date(next))}`);
  }

  #setSchedule(): void {
    const { schedule, timezone } = this.settings;
    const { appointments } = this.#context.stores;
    this.stopSchedule();
    if (schedule === undefined) {
      appointments.set(this.name, undefined);
      return;
    }
    this.#jobTimer = new JobTimer(schedule, timezone, appointments.get(this.name), {
      remember: (appointment) => appointments.set(this.name, appointment),
      due: (time) => {
        const when = `its run of ${formatLocalTime(new Date(time))}`;
        if (this.isHeld) this.report("skipped", `${when} is left out, since it is stopped`);
        else if (!this.driver.run)
          this.report("starting", `${when} ${Date.now() - time > LATE ? "was missed" : "is due"}`);
        this.driver.send({ type: "due" });
        if (this.driver.run || this.driver.state.wanted === "down") this.#jobTimer?.confirm();
      },
    });
  }

  #rememberStopRule(): void {
    const rule = { signal: this.settings.stopSignal, timeout: this.settings.stopTimeout };
    this.#context.stores.stopRules.set(this.name, Bun.deepEquals(rule, DEFAULT_STOP_RULE) ? undefined : rule);
  }

  #prepare(script: Script): Prepared {
    try {
      if (this.settings.ready?.kind === "log" && !this.#capture) throw new Error('"ready = log" needs a stateFolder');
      this.obstacle = undefined;
      return prepare(script.path, this.settings);
    } catch (error) {
      this.obstacle = describeError(error);
      throw error;
    }
  }

  #spawn(send: (event: RunEvent) => void): ProcessRun {
    const { name, script, settings } = this;
    if (!script) throw new Error("its script is gone");
    const { tracker, copies, stores } = this.#context;
    this.#jobTimer?.confirm();
    const { inspection, cwd, env, warnings } = this.#prepare(script);
    const command = copies.commandFor(inspection);
    for (const message of warnings) this.#warnOnce(message);
    if (inspection.faults.length > 0) this.#warnOnce(describeFaults(inspection));
    this.#rememberStopRule();
    stores.save();

    const capture = this.#capture;
    if (capture) capture.file.rotation = { size: settings.logSize, keep: settings.logKeep };
    const run = new ProcessRun({
      name,
      tracker,
      settings,
      capture,
      command,
      cwd,
      send,
      env: { ...env, CRONMON_SERVICE: name },
      previous: this.latest?.run,
      warn: (message) => this.#warnOnce(message),
    });
    capture?.file.repair();
    if (this.latest && settings.schedule === undefined) this.restarts++;
    this.latest = { run, script };
    this.#appliedRevision = script.revision;
    return run;
  }

  #failed(failure: Failure): void {
    this.lastFailure = failure;
    if (failure.kind === "stuck" && this.driver.state.wanted === "down") return;
    this.#context.notifier.raise({ service: this.name, event: failure.kind, reason: failure.reason }, this.log);
  }

  #warnOnce(message: string): void {
    if (!this.#warned.has(message)) this.#context.journal.write(warning("service", message, this.name));
    this.#warned.add(message);
  }
}
