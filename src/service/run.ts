import { systemClock } from "../base/clock";
import { attempt, describeError, errorCode } from "../base/errors";
import type { Signal } from "../base/signals";
import type { Capture } from "../logs/capture";
import { Helper, type SavedHelper } from "../process/helper";
import type { Launch } from "../process/launcher";
import type { ProcessInfo } from "../process/proc";
import type { ProcessTracker } from "../process/tracker";
import type { OnExit, ProcessTree, Scope } from "../process/tree";
import { CpuMeter } from "../process/usage";
import type { Settings } from "../script/settings";
import { answers } from "./checks";
import type { Run, Send } from "./driver";
import { loopbackEndpointOf } from "./ports";
import { type Probing, runProbes } from "./probes";
import type { LivePhase, StoppingPhase } from "./record";

interface RunOptions extends Pick<Launch, "cwd" | "env" | "umask"> {
  readonly name: string;
  readonly tracker: ProcessTracker;
  /** Without one, output goes where the supervisor's does. */
  readonly capture: Capture | undefined;
  readonly send: Send;
}

/** What an upgrade hands over of a run, besides the record and the tracker's trees. */
export interface SavedRun extends Pick<Launch, "cwd" | "env" | "umask"> {
  readonly stopCommand: SavedHelper | undefined;
}

const CURES: Record<string, string> = {
  EAGAIN: "; the limit on processes (ulimit -u) is reached",
  EMFILE: "; the limit on open files (ulimit -n) is reached",
};

function withOutput<T>(capture: Capture | undefined, spawn: (output: Launch["output"]) => T): T {
  return capture ? capture.withOutput(spawn) : spawn("inherit");
}

/** A run of real processes, with its probes. */
export class ProcessRun implements Run {
  readonly cpu: CpuMeter = new CpuMeter();
  readonly #options: RunOptions;
  readonly #tree: ProcessTree;
  #probes: AbortController | undefined;
  #stopCommand: Helper | undefined;

  private constructor(options: RunOptions, begin: (onExit: OnExit) => ProcessTree) {
    this.#options = options;
    this.#tree = begin((exit, leftProcesses) => options.send({ type: "exited", exit, leftProcesses }));
    options.capture?.setWriter(() => this.pid);
  }

  /** With `owner`, the run also answers for what that earlier one left. Throws if there is no process. */
  static start(options: RunOptions, command: readonly string[], settings: Settings, owner?: number): ProcessRun {
    const { name, tracker, capture, cwd, env, umask } = options;
    const launch = { command, cwd, env, umask, deathSignal: settings.stopSignal, nice: settings.nice };
    const endpoint = loopbackEndpointOf(settings.ready);
    const wasPortTaken = endpoint ? answers(endpoint) : false;
    try {
      const run = new ProcessRun(options, (onExit) =>
        withOutput(capture, (output) => tracker.start(name, { ...launch, output }, onExit, owner)),
      );
      run.#probe({ settings, since: systemClock.now(), wasPortTaken }, false);
      return run;
    } catch (cause) {
      throw new Error(`${describeError(cause)}${CURES[errorCode(cause) ?? ""] ?? ""}`, { cause });
    }
  }

  /** Takes up a run from before an upgrade, where its record has got to. */
  static adopt(options: RunOptions, phase: LivePhase | StoppingPhase, stopCommand?: SavedHelper): ProcessRun {
    const { tracker, name } = options;
    const run = new ProcessRun(options, (onExit) => tracker.adopt(phase.run.owner, onExit));
    if (stopCommand) run.#watchStopCommand(Helper.adopt(tracker, name, stopCommand));
    if (phase.name !== "stopping") run.#probe({ wasPortTaken: false, ...phase.run }, phase.name === "running");
    if (phase.name === "stopping" && phase.hasExited) run.awaitEnd(phase.scope);
    else if (phase.run.isDaemon) run.follow();
    return run;
  }

  get pid(): number | undefined {
    return this.#tree.pid;
  }

  get owner(): number {
    return this.#tree.state.owner;
  }

  get session(): number {
    return this.#tree.state.leader;
  }

  save(): SavedRun {
    const { cwd, env, umask } = this.#options;
    return { cwd, env, umask, stopCommand: this.#stopCommand?.saved };
  }

  processes(): ProcessInfo[] {
    return attempt(() => this.#tree.members("tree")) ?? [];
  }

  follow(): void {
    this.#tree.whenEmpty("tree", () => {
      this.#options.send({ type: "exited", exit: this.#tree.state.lastExit, leftProcesses: false });
    });
  }

  endProbes(): void {
    this.#probes?.abort();
  }

  signal(scope: Scope, signal: Signal): void {
    this.#tree.askToStop(scope, signal);
  }

  runStopCommand(command: string, timeout: number): void {
    try {
      this.#watchStopCommand(
        withOutput(this.#options.capture, (output) => this.#startHelper(command, timeout, output)),
      );
    } catch (error) {
      this.#options.send({ type: "stop-command-failed", reason: describeError(error) });
    }
  }

  kill(scope: Scope): void {
    this.#stopCommand?.kill();
    this.#tree.kill(scope);
  }

  awaitEnd(scope: Scope): void {
    const { tracker, name, capture, send } = this.#options;
    this.#tree.whenEmpty(scope, async () => {
      // Left running, it could stop the next run as well.
      await this.#stopCommand?.done;
      await capture?.drain();
      tracker.release(this.#tree, name);
      send({ type: "gone" });
    });
  }

  #watchStopCommand(helper: Helper): void {
    this.#stopCommand = helper;
    void helper.done.then((reason) => {
      this.#stopCommand = undefined;
      if (reason !== undefined) this.#options.send({ type: "stop-command-failed", reason });
    });
  }

  #startHelper(script: string, timeout: number, output: Launch["output"]): Helper {
    const { tracker, name, cwd, env, umask } = this.#options;
    const variables = { ...env, CRONMON_PID: String(this.pid ?? "") };
    return Helper.start(
      tracker,
      name,
      { command: ["/bin/sh", "-c", script], cwd, env: variables, umask, output },
      { timeout },
    );
  }

  #probe(
    { settings, since, wasPortTaken }: Pick<Probing, "settings" | "since" | "wasPortTaken">,
    isReady: boolean,
  ): void {
    if (!settings.ready && !settings.health && !settings.maxMemory) return;
    this.#probes = new AbortController();
    const { capture, send } = this.#options;
    const runCommand = async (script: string, timeout: number, signal: AbortSignal): Promise<string | undefined> => {
      const helper = this.#startHelper(script, timeout, "ignore");
      const kill = (): void => helper.kill();
      signal.addEventListener("abort", kill);
      return helper.done.finally(() => signal.removeEventListener("abort", kill));
    };
    const processes = (): ProcessInfo[] => this.processes();
    runProbes(
      { settings, since, wasPortTaken, capture, send, runCommand, processes, signal: this.#probes.signal },
      isReady,
    );
  }
}
