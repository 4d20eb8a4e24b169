/** Runs a short command for a service, with a time limit. */

import { Alarm, systemClock } from "../base/clock";
import { formatDuration } from "../base/units";
import { describeExit, type ExitStatus, UNKNOWN_EXIT } from "./exit";
import type { Launch } from "./launcher";
import type { ProcessTracker } from "./tracker";
import type { OnExit, ProcessTree } from "./tree";

const KILL_REPEAT = 250;

interface HelperOptions {
  readonly timeout: number;
  /** Lets the command's background processes run until the timeout, which a mail program needs for its delivery. */
  readonly mayLinger?: boolean;
}

export interface SavedHelper extends HelperOptions {
  readonly runId: number;
  readonly deadline: number;
}

/** A probe, stop command or hook. It runs to its end, and leaves no process. */
export class Helper {
  /** Resolves with the reason if the command failed, and with undefined if it succeeded. */
  readonly done: Promise<string | undefined>;
  readonly saved: SavedHelper;
  readonly #tree: ProcessTree;
  readonly #alarm = new Alarm(systemClock, () => this.kill(`timed out after ${formatDuration(this.saved.timeout)}`));
  #killedBecause: string | undefined;
  isOver = false;

  private constructor(
    tracker: ProcessTracker,
    service: string,
    options: HelperOptions,
    deadline: number,
    begin: Begin,
  ) {
    const tree = begin(() => options.mayLinger || this.#tree.kill("tree"));
    this.#tree = tree;
    this.saved = { ...options, runId: tree.state.runId, deadline };
    this.#alarm.set(deadline);
    this.done = new Promise((resolve) => {
      tree.whenEmpty("tree", () => {
        this.isOver = true;
        this.#alarm.set(undefined);
        tracker.release(tree, service);
        resolve(this.#failure(tree.state.mainExit));
      });
    });
  }

  /** Throws if it cannot be started. */
  static start(tracker: ProcessTracker, service: string, launch: Launch, options: HelperOptions): Helper {
    const deadline = systemClock.now() + options.timeout;
    return new Helper(tracker, service, options, deadline, (onExit) => tracker.start(service, launch, onExit));
  }

  static adopt(tracker: ProcessTracker, service: string, saved: SavedHelper): Helper {
    return new Helper(tracker, service, saved, saved.deadline, (onExit) => tracker.adopt(saved.runId, onExit));
  }

  /** The kill is repeated, because a process can start a new session between being listed and being signalled. */
  kill(because = "was ended before it had finished"): void {
    if (this.isOver) return;
    if (!this.#tree.state.mainExit) this.#killedBecause ??= because;
    this.#tree.kill("tree");
    this.#alarm.set(systemClock.now() + KILL_REPEAT);
  }

  #failure(exit: ExitStatus | undefined): string | undefined {
    return this.#killedBecause ?? (exit?.code === 0 ? undefined : describeExit(exit ?? UNKNOWN_EXIT));
  }
}

type Begin = (onExit: OnExit) => ProcessTree;
