import { systemClock } from "../base/clock";
import { UTC } from "../base/zone-rules";
import { hasSourceEntry } from "../instance/self";
import type { Journaler } from "../journal/events";
import { type ExitStatus, UNKNOWN_EXIT } from "../process/exit";
import { libraryTracker, type ProcessTracker } from "../process/tracker";
import { NO_FINGERPRINT } from "../script/fingerprint";
import { DEFAULT_SETTINGS, type Settings } from "../script/settings";
import { isStuck, type ServiceState, stateOf, wantedStop } from "../service/queries";
import { newRecord, type ServiceRecord } from "../service/record";
import { Driver, type Host, type Run, type Send } from "../service/run/driver";
import { ProcessRun } from "../service/run/process-run";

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

function injectedRun(child: ServiceProcess, send: Send): Run {
  let hasExited = false;
  const ended = (exit: ExitStatus): void => {
    hasExited = true;
    send({ type: "exited", exit, leftProcesses: false });
  };
  child.exited.then(ended, () => ended(UNKNOWN_EXIT));
  return {
    pid: child.pid,
    runId: 0,
    follow() {},
    reload() {},
    typeLine() {},
    endProbes() {},
    runStopCommand() {},
    signal: () => hasExited || child.kill("SIGTERM"),
    kill: () => child.kill("SIGKILL"),
    awaitEnd: () => send({ type: "gone" }),
  };
}

let tracker: ProcessTracker | undefined;

function spawnerFor(options: ServiceOptions, settings: Settings): Host["spawn"] {
  if ("spawn" in options) return (_, send) => injectedRun(options.spawn(), send);
  const { name, command, cwd = process.cwd() } = options;
  const [program = "", ...args] = command;
  return ({ cutShortRunId }, send) => {
    const env: Record<string, string | undefined> = { ...(options.env ?? process.env), CRONMON_SERVICE: name };
    const path = Bun.which(program, { cwd, PATH: env.PATH ?? process.env.PATH ?? "" });
    if (!path) throw new Error(`"${program}" is not an executable file or a command on the PATH`);
    tracker ??= libraryTracker(hasSourceEntry());
    const runOptions = { name, tracker, cwd, env, send, capture: undefined };
    return ProcessRun.start(runOptions, [path, ...args], settings, cutShortRunId);
  };
}

/** A stopped service, with a file that stands for its command and never changes. */
function recordFor(name: string, settings: Settings): ServiceRecord {
  const entry = { name, path: "", isExecutable: true, isLink: false, size: 0, stamp: "", fileId: "", changedAt: 0 };
  const file = { ...entry, revision: "", fingerprint: NO_FINGERPRINT };
  return { ...newRecord(name), wanted: "down", file, accepted: { revision: "", directives: [], settings } };
}

/** One command, kept running. */
export class Service implements AsyncDisposable {
  readonly name: string;
  readonly #driver: Driver;
  readonly #signal: AbortSignal | undefined;
  readonly #onAbort = (): void => void this.stop();

  constructor(options: ServiceOptions) {
    const { name, journal = { id: "none", write() {} }, signal } = options;
    const { stopTimeout = DEFAULT_SETTINGS.stopTimeout, backoff = DEFAULT_SETTINGS.backoff } = options;
    if (backoff.length === 0 || ![stopTimeout, ...backoff].every((time) => Number.isFinite(time) && time >= 0)) {
      throw new RangeError("stopTimeout must be 0 or more milliseconds, and backoff must list at least one such time");
    }
    const settings = { ...DEFAULT_SETTINGS, stopTimeout, backoff };
    this.name = name;
    this.#signal = signal;
    this.#driver = new Driver(recordFor(name, settings), {
      clock: systemClock,
      zone: UTC,
      journal,
      spawn: spawnerFor(options, settings),
      checkConditions: async () => undefined,
      alert() {},
      noteRun() {},
      // With no other service to wait for, every start and stop goes ahead at once.
      changed: (record) => {
        if (record.phase.name === "waiting" || wantedStop(record)) this.#driver.send({ type: "cleared" });
      },
    });
  }

  get state(): ServiceState {
    return stateOf(this.#driver.record);
  }

  get pid(): number | undefined {
    return this.#driver.pid;
  }

  /** Resolves when a start has been tried, or at once if it is running. A failed start is retried like an exit. */
  start(): Promise<void> {
    return this.#bringUp("start");
  }

  restart(): Promise<void> {
    return this.#bringUp("restart");
  }

  /** Resolves when its processes are gone, or have outlived SIGKILL. */
  stop(): Promise<void> {
    this.#signal?.removeEventListener("abort", this.#onAbort);
    this.#driver.send({ type: "stop" });
    return this.#leaves("stopping");
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  async #bringUp(type: "start" | "restart"): Promise<void> {
    this.#signal?.throwIfAborted();
    this.#signal?.addEventListener("abort", this.#onAbort);
    this.#driver.send({ type });
    await this.#leaves("stopping", "starting");
  }

  async #leaves(...states: ServiceState[]): Promise<void> {
    while (states.includes(this.state) && !isStuck(this.#driver.record)) await this.#driver.nextChange();
  }
}
