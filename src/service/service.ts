import { systemClock } from "../base/clock";
import { hasSourceEntry } from "../base/self";
import type { Journaler } from "../journal/events";
import type { ExitStatus } from "../process/spawn";
import { libraryTracker, type ProcessTracker } from "../process/tracker";
import { DEFAULT_SETTINGS, type Settings } from "../script/settings";
import { type ServiceState, stateOfPhase } from "./describe";
import { Driver, type Run, type RunEvent } from "./driver";
import { policyOf } from "./policy";
import { ProcessRun } from "./run";

/** A process as a `Service` needs it, for tests to stand in for a real one. */
export interface ServiceProcess {
  readonly pid: number;
  readonly exited: Promise<ExitStatus>;
  kill(signal: "SIGTERM" | "SIGKILL"): void;
}

export type ServiceOptions = {
  readonly name: string;
  readonly journal?: Journaler;
  /** Milliseconds from SIGTERM to SIGKILL; 3000 unless given. */
  readonly stopTimeout?: number;
  /** Milliseconds to wait before each restart in a row. The last repeats. */
  readonly backoff?: readonly number[];
  /** Stops the service for good. */
  readonly signal?: AbortSignal;
} & (
  | { readonly command: readonly string[]; readonly cwd?: string; readonly env?: Record<string, string | undefined> }
  | { readonly spawn: () => ServiceProcess }
);

type Send = (event: RunEvent) => void;

function injectedRun(child: ServiceProcess, send: Send): Run {
  const ended = (exit: ExitStatus): void => send({ type: "exited", exit, leftProcesses: false });
  child.exited.then(ended, () => ended({ code: null, signal: null }));
  return {
    pid: child.pid,
    follow: () => {},
    askToStop: () => child.kill("SIGTERM"),
    clearUp: () => send({ type: "gone" }),
    kill: () => child.kill("SIGKILL"),
  };
}

let tracker: ProcessTracker | undefined;

function spawnerFor(options: ServiceOptions, settings: Settings): (send: Send) => Run {
  if ("spawn" in options) return (send) => injectedRun(options.spawn(), send);
  const {
    name,
    command: [program = "", ...args],
    cwd = process.cwd(),
  } = options;
  let previous: ProcessRun | undefined;
  return (send) => {
    const env: Record<string, string | undefined> = { ...(options.env ?? process.env), CRONMON_SERVICE: name };
    const path = Bun.which(program, { cwd, PATH: env.PATH ?? process.env.PATH ?? "" });
    if (!path) throw new Error(`"${program}" is not an executable file or a command on the PATH`);
    tracker ??= libraryTracker(hasSourceEntry());
    const command = [path, ...args];
    previous = new ProcessRun({
      name,
      tracker,
      settings,
      command,
      cwd,
      env,
      previous,
      send,
      capture: undefined,
      warn() {},
    });
    return previous;
  };
}

/** One command, kept running. */
export class Service implements AsyncDisposable {
  readonly name: string;
  readonly #driver: Driver<Run>;
  readonly #signal: AbortSignal | undefined;
  readonly #onAbort = (): void => void this.stop();

  constructor(options: ServiceOptions) {
    const { name, journal = { id: "none", write() {} }, signal } = options;
    const { stopTimeout = DEFAULT_SETTINGS.stopTimeout, backoff = DEFAULT_SETTINGS.backoff } = options;
    if (backoff.length === 0 || ![stopTimeout, ...backoff].every((time) => Number.isFinite(time) && time >= 0)) {
      throw new RangeError("stopTimeout and each of backoff's one or more steps must be 0 or more milliseconds");
    }
    const settings = { ...DEFAULT_SETTINGS, stopTimeout, backoff };
    const host = { spawn: spawnerFor(options, settings), queue: () => this.#driver.send({ type: "cleared" }) };
    this.name = name;
    this.#driver = new Driver(name, policyOf(settings), host, journal, systemClock);
    this.#signal = signal;
  }

  get state(): ServiceState {
    return stateOfPhase(this.#driver.state.phase);
  }

  get pid(): number | undefined {
    return this.#driver.run?.pid;
  }

  /** Resolves when a start has been tried, or at once if it is running. A failed start is retried like an exit. */
  start(): Promise<void> {
    return this.#bringUp({ type: "start" });
  }

  restart(): Promise<void> {
    return this.#bringUp({ type: "restart", reason: "a restart was requested" });
  }

  /** Resolves when its processes are gone, or have outlived SIGKILL. */
  stop(): Promise<void> {
    this.#signal?.removeEventListener("abort", this.#onAbort);
    this.#driver.send({ type: "stop", reason: "a stop was requested" });
    return this.#driver.stopped();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  async #bringUp(event: { type: "start" } | { type: "restart"; reason: string }): Promise<void> {
    this.#signal?.throwIfAborted();
    this.#signal?.addEventListener("abort", this.#onAbort);
    this.#driver.send(event);
    await this.#driver.stopped();
    while (this.state === "starting") await this.#driver.nextChange();
  }
}
