/** Starts, probes and stops the real processes of one run. */

import { existsSync } from "node:fs";
import { systemClock } from "../../base/clock";
import { attempt, describeError, errorCode } from "../../base/errors";
import type { Signal } from "../../base/signals";
import type { Capture } from "../../logs/capture";
import type { ExitStatus, Usage } from "../../process/exit";
import { Helper, type SavedHelper } from "../../process/helper";
import type { Launch } from "../../process/launcher";
import { type ProcessInfo, sendSignal } from "../../process/proc";
import { type StartUp, startUpOf } from "../../process/start-up";
import type { Scope } from "../../process/stop-selection";
import type { ProcessTracker } from "../../process/tracker";
import type { OnExit, ProcessTree } from "../../process/tree";
import { knownPeakMemory, reachedCpuLimit } from "../../process/usage";
import { UsageMeter } from "../../process/usage-meter";
import { heldPorts, withPort } from "../../script/addresses";
import type { Reload, Settings } from "../../script/settings";
import type { LivePhase, StoppingPhase } from "../record";
import { answers } from "./checks";
import { Console, type SavedConsole } from "./console";
import type { Run, Send } from "./driver";
import { NotifySocket, type SavedNotifySocket } from "./notify-socket";
import { loopbackEndpointOf } from "./ports";
import { checkAfterReload, type Probing, runProbes } from "./probes";
import type { LentSockets } from "./socket-launch";
import { socketVariables, WITH_LISTEN_PID } from "./socket-launch";

interface RunOptions extends Pick<Launch, "cwd" | "env" | "umask"> {
  readonly name: string;
  readonly tracker: ProcessTracker;
  /** If undefined, the run's output goes to the supervisor's own output. */
  readonly capture: Capture | undefined;
  readonly send: Send;
}

/** What an upgrade hands over of a run, besides the record and the tracker's trees. */
export interface SavedRun extends Pick<Launch, "cwd" | "env" | "umask"> {
  readonly stopCommand: SavedHelper | undefined;
  readonly reloadCommand?: SavedHelper | undefined;
  readonly console?: SavedConsole | undefined;
  readonly notifySocket?: SavedNotifySocket | undefined;
}

export function descriptorsOfRun({ console, notifySocket }: SavedRun): (number | undefined)[] {
  return [console?.ends.reader, console?.ends.writer, notifySocket?.fd];
}

const RELOAD_TIMEOUT = 60_000;
/** A session's leader gets a controlling terminal by opening one. */
const IN_TERMINAL = 'exec <> "$0" >&0 2>&0 && exec "$@"';

const CURES: Record<string, string> = {
  EAGAIN: "; the limit on processes (ulimit -u) is reached",
  EMFILE: "; the limit on open files (ulimit -n) is reached",
};

function withOutput<T>(capture: Capture | undefined, spawn: (output: Launch["output"]) => T): T {
  return capture ? capture.withOutput(spawn) : spawn("inherit");
}

/** A run of real processes, with its probes. */
export class ProcessRun implements Run {
  readonly #options: RunOptions;
  readonly #tree: ProcessTree;
  console: Console | undefined;
  #notifySocket: NotifySocket | undefined;
  #reloadCommand: Helper | undefined;
  #probes: AbortController | undefined;
  #probing: Probing | undefined;
  #stopCommand: Helper | undefined;
  #isDaemon = false;
  readonly meter: UsageMeter;

  private constructor(options: RunOptions, begin: (onExit: OnExit) => ProcessTree) {
    this.#options = options;
    this.#tree = begin((exit, leftProcesses) => this.#reportExit(exit, leftProcesses));
    this.meter = new UsageMeter(this.session, () => this.processes());
    options.capture?.setWriter(() => this.pid);
  }

  /** With `runId`, the new run takes over the processes that the run with that ID left. Throws if the spawn fails. */
  static start(
    options: RunOptions,
    program: readonly string[],
    settings: Settings,
    runId?: number,
    lent?: LentSockets,
  ): ProcessRun {
    const { name, tracker, capture, cwd, umask } = options;
    const command = lent ? [...WITH_LISTEN_PID, ...program] : program;
    const env = lent ? { ...options.env, ...socketVariables(lent, settings, options.env.NODE_OPTIONS) } : options.env;
    const endpoint = loopbackEndpointOf(withPort(settings, env.PORT).ready);
    const wasPortTaken = endpoint && !heldPorts(settings).includes(endpoint.port) ? answers(endpoint) : false;
    let console: Console | undefined;
    let socket: NotifySocket | undefined;
    try {
      console = settings.stdin && Console.open(options, settings.stdin);
      socket = settings.ready?.kind === "notify" ? new NotifySocket(options.send) : undefined;
      const terminal = console?.ends.terminal;
      const launch = {
        command: terminal ? ["/bin/sh", "-c", IN_TERMINAL, terminal, ...command] : command,
        cwd,
        env: socket ? { ...env, NOTIFY_SOCKET: socket.saved.address } : env,
        umask,
        stdin: console?.ends.reader,
        sockets: lent?.sockets.map(({ fd }) => fd),
        // In a terminal, the shell's death would hang up its program. So if cronmon dies, the guard stops them instead.
        deathSignal: terminal ? ("SIGCONT" as const) : settings.stopSignal,
        nice: settings.nice,
      };
      const run = new ProcessRun(options, (onExit) =>
        withOutput(capture, (output) => tracker.start(name, { ...launch, output }, onExit, runId)),
      );
      [run.console, run.#notifySocket] = [console, socket];
      run.#probe({ settings, since: systemClock.now(), wasPortTaken }, false);
      return run;
    } catch (cause) {
      void console?.close();
      socket?.close();
      throw new Error(`${describeError(cause)}${CURES[errorCode(cause) ?? ""] ?? ""}`, { cause });
    }
  }

  /** Takes over a run from before an upgrade, and continues from the phase in its record. */
  static adopt(options: RunOptions, phase: LivePhase | StoppingPhase, saved: SavedRun): ProcessRun {
    const { tracker, name, send } = options;
    const run = new ProcessRun(options, (onExit) => tracker.adopt(phase.run.runId, onExit));
    run.console = saved.console && Console.adopt(options, saved.console);
    run.#notifySocket = saved.notifySocket && new NotifySocket(send, saved.notifySocket);
    if (saved.stopCommand) run.#watchStopCommand(Helper.adopt(tracker, name, saved.stopCommand));
    if (saved.reloadCommand) run.#watchReloadCommand(Helper.adopt(tracker, name, saved.reloadCommand));
    if (phase.name !== "stopping") run.#probe({ wasPortTaken: false, ...phase.run }, phase.name === "running");
    if (phase.run.reload?.isOver === false && !saved.reloadCommand) run.#finishReload(undefined);
    setImmediate(() => run.meter.beginNow());
    if (phase.name === "stopping" && phase.hasExited) run.awaitEnd(phase.scope);
    else if (phase.run.isDaemon) run.follow();
    return run;
  }

  get pid(): number | undefined {
    return this.#tree.pid;
  }

  get runId(): number {
    return this.#tree.state.runId;
  }

  get session(): number {
    return this.#tree.state.leader;
  }

  save(): SavedRun {
    const { cwd, env, umask } = this.#options;
    return {
      cwd,
      env,
      umask,
      stopCommand: this.#stopCommand?.saved,
      reloadCommand: this.#reloadCommand?.saved,
      console: this.console?.save(),
      notifySocket: this.#notifySocket?.saved,
    };
  }

  processes(): ProcessInfo[] {
    return attempt(() => this.#tree.members("tree")) ?? [];
  }

  startUp(): StartUp {
    return startUpOf(this.processes());
  }

  follow(): void {
    this.#isDaemon = true;
    this.#tree.whenEmpty("tree", () => this.#reportExit(this.#tree.daemonExit, false));
  }

  /** Signals the main process, but only if its PID still belongs to the run. Returns the reason if it cannot. */
  signalMain(signal: Signal): string | undefined {
    const { pid } = this;
    if (pid === undefined || !this.processes().some((process) => process.pid === pid)) return "it is not running";
    return sendSignal(pid, signal) ? undefined : `you do not have permission to send a signal to pid ${pid}`;
  }

  reload(how: Reload): void {
    const { capture } = this.#options;
    try {
      if ("signal" in how) this.#finishReload(this.signalMain(how.signal));
      else
        this.#watchReloadCommand(
          withOutput(capture, (output) => this.#startHelper(how.command, RELOAD_TIMEOUT, output)),
        );
    } catch (error) {
      this.#finishReload(describeError(error));
    }
  }

  typeLine(text: string): void {
    this.console?.typeLastLine(text);
  }

  endProbes(): void {
    this.#probes?.abort();
    this.#reloadCommand?.kill();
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
      // A stop or reload command that was left running could act on the next run as well.
      await this.#stopCommand?.done;
      await this.#reloadCommand?.done;
      this.#notifySocket?.close();
      this.#notifySocket = undefined;
      await this.console?.close();
      // The writer is gone, so `drain` need not look for it in /proc.
      capture?.setWriter(() => undefined);
      await capture?.drain();
      tracker.release(this.#tree, name);
      send({ type: "gone", usage: this.#finalUsage() });
    });
  }

  #finalUsage(): Partial<Usage> {
    const { lastUsage } = this.#tree.state;
    // A daemon's processes end one by one, and no parent adds up their times.
    const isCounted = lastUsage !== undefined && !this.#isDaemon;
    return {
      cpuTime: isCounted ? Math.max(lastUsage.cpuTime, this.meter.highest.cpuTime) : undefined,
      peakMemory: Math.max(knownPeakMemory(lastUsage), this.meter.highest.peakMemory) || undefined,
    };
  }

  #reportExit(exit: ExitStatus, leftProcesses: boolean): void {
    const cpuLimit = reachedCpuLimit(exit, this.#tree.state.lastUsage);
    this.#options.send({ type: "exited", exit, leftProcesses, cpuLimit });
  }

  /** A reload counts as successful only if the program stays up and ready afterwards. */
  #finishReload(failure: string | undefined): void {
    const probing = this.#probing;
    const verdict = failure === undefined && probing ? checkAfterReload(probing) : Promise.resolve(failure);
    void verdict.then((found) => this.#options.send({ type: "reloaded", failure: found }));
  }

  #watchReloadCommand(helper: Helper): void {
    this.#reloadCommand = helper;
    void helper.done.then((failure) => {
      this.#reloadCommand = undefined;
      this.#finishReload(failure && `its command ${failure}`);
    });
  }

  #watchStopCommand(helper: Helper): void {
    this.#stopCommand = helper;
    void helper.done.then((reason) => {
      this.#stopCommand = undefined;
      this.#options.send(
        reason === undefined ? { type: "stop-command-done" } : { type: "stop-command-failed", reason },
      );
    });
  }

  #startHelper(script: string, timeout: number, output: Launch["output"]): Helper {
    const { tracker, name, cwd, env, umask } = this.#options;
    const variables = { ...env, CRONMON_PID: String(this.pid ?? "") };
    return Helper.start(
      tracker,
      name,
      // A deploy may have deleted the folder in which the run began.
      { command: ["/bin/sh", "-c", script], cwd: existsSync(cwd) ? cwd : "/", env: variables, umask, output },
      { timeout },
    );
  }

  #probe(
    { settings, since, wasPortTaken }: Pick<Probing, "settings" | "since" | "wasPortTaken">,
    isReady: boolean,
  ): void {
    if (!settings.ready && !settings.health && !settings.maxMemory && !settings.maxCpu && !settings.reload) return;
    this.#probes = new AbortController();
    const { capture, send } = this.#options;
    const runCommand = async (script: string, timeout: number, signal: AbortSignal): Promise<string | undefined> => {
      const helper = this.#startHelper(script, timeout, "ignore");
      const kill = (): void => helper.kill();
      signal.addEventListener("abort", kill);
      return helper.done.finally(() => signal.removeEventListener("abort", kill));
    };
    const isRunning = (): boolean => isReady || (this.#notifySocket?.hasHeardReady ?? false);
    const processes = (): ProcessInfo[] => this.processes();
    const probing = {
      clock: systemClock,
      settings: withPort(settings, this.#options.env.PORT),
      since,
      wasPortTaken,
      capture,
      send,
      runCommand,
      processes,
      isRunning,
      signal: this.#probes.signal,
    };
    this.#probing = probing;
    runProbes(probing, isReady);
  }
}
