import { attempt, describeError, errorCode } from "../base/errors";
import type { Signal } from "../base/signals";
import type { Capture } from "../logs/capture";
import { runHelper } from "../process/helper";
import type { Launch } from "../process/launcher";
import type { ProcessInfo } from "../process/proc";
import type { ProcessTracker } from "../process/tracker";
import type { ProcessTree, Scope } from "../process/tree";
import { CpuMeter } from "../process/usage";
import type { Settings } from "../script/settings";
import type { Run, RunEvent } from "./driver";
import { type Vigil, watchChecks, watchMemory } from "./probes";
import { DAEMON_WINDOW } from "./step";

interface RunOptions extends Pick<Launch, "command" | "cwd" | "env"> {
  readonly name: string;
  readonly tracker: ProcessTracker;
  readonly settings: Settings;
  /** Without one, output goes where the supervisor's does. */
  readonly capture: Capture | undefined;
  readonly previous: ProcessRun | undefined;
  send(event: RunEvent): void;
  warn(message: string): void;
}

const CURES: Record<string, string> = {
  EAGAIN: "; the limit on processes (ulimit -u) is reached",
  EMFILE: "; the limit on open files (ulimit -n) is reached",
};

/** A run of real processes, with its checks. */
export class ProcessRun implements Run {
  readonly cpu: CpuMeter = new CpuMeter();
  readonly startedAt: Date = new Date();
  readonly #options: Omit<RunOptions, "previous">;
  readonly #tree: ProcessTree;
  readonly #began = performance.now();
  #vigil: AbortController | undefined;
  #stopCommand: { abort: AbortController; done: Promise<void> } | undefined;
  #lastSignal: Signal | undefined;
  #hasExited = false;
  /**
   * Set if the run was ended so young that what it disowned may be the daemon that it was about to leave. The next run
   * then answers for those processes too, rather than start beside one that nobody follows.
   */
  wasCutShort = false;

  constructor({ previous, ...options }: RunOptions) {
    this.#options = options;
    const { name, tracker, settings, command, cwd, env, send } = options;
    const launch = { command, cwd, env, deathSignal: settings.stopSignal, nice: settings.nice };
    const heir = previous?.wasCutShort ? previous.owner : undefined;
    try {
      this.#tree = this.#withOutput((output) =>
        tracker.start(
          name,
          { ...launch, output },
          (exit, leftProcesses) => {
            this.#hasExited = true;
            const wasForced = exit.signal !== null || this.#lastSignal !== undefined;
            this.wasCutShort = wasForced && leftProcesses && performance.now() - this.#began < DAEMON_WINDOW;
            send({ type: "exited", exit, leftProcesses });
          },
          heir,
        ),
      );
    } catch (cause) {
      throw new Error(`${describeError(cause)}${CURES[errorCode(cause) ?? ""] ?? ""}`, { cause });
    }
    if (settings.ready || settings.health || settings.maxMemory) this.#keepVigil();
  }

  get pid(): number {
    return this.#tree.pid;
  }

  get owner(): number {
    return this.#tree.owner;
  }

  get session(): number {
    return this.#tree.leader;
  }

  processes(): ProcessInfo[] {
    return attempt(() => this.#tree.members("tree")) ?? [];
  }

  follow(): void {
    this.#hasExited = false;
    this.#tree.whenEmpty("tree", () => {
      this.#hasExited = true;
      this.#options.send({ type: "exited", exit: this.#tree.lastExit, leftProcesses: false });
    });
  }

  askToStop(wholeTree: boolean): void {
    this.#vigil?.abort();
    const { stopCommand, stopSignal, stopTimeout } = this.#options.settings;
    if (stopCommand === undefined) {
      this.#signal(wholeTree, stopSignal);
      return;
    }
    const abort = new AbortController();
    const fallBack = (failure: string | undefined): void => {
      if (failure === undefined || this.#hasExited || abort.signal.aborted) return;
      this.#options.warn(`its stop-command failed: ${failure}; sending ${stopSignal} instead`);
      this.#signal(wholeTree, stopSignal);
    };
    const outcome = this.#runCommand(stopCommand, stopTimeout + 1000, abort.signal, true).catch(describeError);
    this.#stopCommand = { abort, done: outcome.then(fallBack) };
  }

  clearUp(wholeTree: boolean): void {
    this.#vigil?.abort();
    const { tracker, name, capture, send } = this.#options;
    if (this.#lastSignal !== "SIGTERM") this.#signal(wholeTree, "SIGTERM");
    this.#tree.whenEmpty(this.#scope(wholeTree), async () => {
      tracker.release(this.#tree, name);
      // Left running, it could stop the next run as well.
      await this.#stopCommand?.done;
      await capture?.drain();
      send({ type: "gone" });
    });
  }

  kill(wholeTree: boolean): void {
    this.#stopCommand?.abort.abort();
    this.#tree.signal(this.#scope(wholeTree), "SIGKILL");
  }

  #scope(wholeTree: boolean): Scope {
    const { tracker, settings } = this.#options;
    return wholeTree || tracker.isClosing ? "tree" : settings.kill;
  }

  #signal(wholeTree: boolean, signal: Signal): void {
    this.#lastSignal = signal;
    // A stopped process acts on no signal until it is continued.
    this.#tree.signal(this.#scope(wholeTree), signal, "SIGCONT");
  }

  #withOutput<T>(spawn: (output: Launch["output"]) => T): T {
    const { capture } = this.#options;
    return capture ? capture.withOutput(spawn) : spawn("inherit");
  }

  async #runCommand(
    script: string,
    timeout: number,
    signal: AbortSignal,
    isLogged = false,
  ): Promise<string | undefined> {
    const { tracker, name, cwd, env } = this.#options;
    const launch = { command: ["/bin/sh", "-c", script], cwd, env: { ...env, CRONMON_PID: String(this.pid) } };
    const run = (output: Launch["output"]) => runHelper(tracker, name, { ...launch, output }, { timeout, signal });
    return isLogged ? this.#withOutput(run) : run("ignore");
  }

  #keepVigil(): void {
    this.#vigil = new AbortController();
    const { settings, capture, send, warn } = this.#options;
    const vigil: Vigil = {
      settings,
      capture,
      send,
      warn,
      signal: this.#vigil.signal,
      runCommand: (script, timeout, signal) => this.#runCommand(script, timeout, signal),
      processes: () => this.processes(),
    };
    void watchChecks(vigil);
    if (settings.maxMemory !== undefined) void watchMemory(settings.maxMemory, vigil);
  }
}
