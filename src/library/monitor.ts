import { resolve } from "node:path";
import { explained } from "../base/errors";
import { makePrivateFolder } from "../base/files";
import { RESCAN_INTERVAL } from "../folder/folder";
import { hasSourceEntry } from "../instance/self";
import type { Journaler } from "../journal/events";
import { libraryTracker } from "../process/tracker";
import { closeSupervisor, type LinuxSupervisor, openSupervisor } from "../supervisor/lifetime";

export interface MonitorOptions {
  /** The scripts folder; made if it is missing. */
  readonly scripts: string;
  readonly journal: Journaler;
  /** Where logs and the times of jobs are kept. Without it, services print where this process does. */
  readonly stateFolder?: string;
  /** Stops the monitor. */
  readonly signal?: AbortSignal;
}

/** Supervises every executable in a folder. It takes no lock of its own: give it a `FileJournal` for that. */
export class Monitor implements AsyncDisposable {
  readonly #supervisor: LinuxSupervisor;
  readonly #chores: Timer;
  readonly #signal: AbortSignal | undefined;
  readonly #onAbort = (): void => void this.stop();

  #stopping: Promise<void> | undefined;

  private constructor(supervisor: LinuxSupervisor, signal: AbortSignal | undefined) {
    this.#supervisor = supervisor;
    this.#signal = signal;
    signal?.addEventListener("abort", this.#onAbort);
    this.#chores = setInterval(() => supervisor.tidy(), RESCAN_INTERVAL);
  }

  static async start({ scripts, journal, stateFolder, signal }: MonitorOptions): Promise<Monitor> {
    signal?.throwIfAborted();
    explained(`cannot make ${scripts}`, () => makePrivateFolder(scripts));
    const state = stateFolder && resolve(stateFolder);
    const tracker = libraryTracker(hasSourceEntry());
    const monitor = new Monitor(openSupervisor({ scripts: resolve(scripts), state, journal, tracker }), signal);
    await monitor.#supervisor.start();
    return monitor;
  }

  /** Looks at the folder now, and resolves when what it found has been acted on. */
  rescan(): Promise<void> {
    return this.#supervisor.rescan();
  }

  /** Resolves when every service has ended and `monitor quit` is written. */
  stop(): Promise<void> {
    clearInterval(this.#chores);
    this.#signal?.removeEventListener("abort", this.#onAbort);
    this.#stopping ??= closeSupervisor(this.#supervisor);
    return this.#stopping;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }
}
