import { systemClock } from "../base/clock";
import { formatDuration } from "../base/units";
import type { Launch } from "./launcher";
import { describeExit, type ExitStatus } from "./spawn";
import type { ProcessTracker } from "./tracker";

interface HelperOptions {
  readonly timeout: number;
  readonly signal: AbortSignal;
  /** Lets what the command leaves in the background use the rest of the time, as a mail program's delivery must. */
  readonly mayLinger?: boolean;
}

/**
 * Runs a probe, stop command or hook to its end, leaving no process. Resolves with why it failed, if it did, and
 * rejects if it could not be started.
 */
export function runHelper(
  tracker: ProcessTracker,
  service: string,
  launch: Launch,
  { timeout, signal, mayLinger }: HelperOptions,
): Promise<string | undefined> {
  return new Promise<string | undefined>((resolve) => {
    let failure: string | undefined;
    let hasExited = false;
    const onExit = (exit: ExitStatus): void => {
      hasExited = true;
      if (exit.code !== 0) failure ??= describeExit(exit);
      if (!mayLinger) tree.signal("tree", "SIGKILL");
    };
    const tree = tracker.start(service, launch, onExit);

    // It repeats, because a process can start a new session between the look and the signal.
    const kill = (): void => {
      if (!hasExited) failure ??= `timed out after ${formatDuration(timeout)}`;
      tree.signal("tree", "SIGKILL");
      cancelTimer();
      cancelTimer = systemClock.after(250, kill);
    };
    let cancelTimer = systemClock.after(timeout, kill);
    signal.addEventListener("abort", kill);
    tree.whenEmpty("tree", () => {
      cancelTimer();
      signal.removeEventListener("abort", kill);
      tracker.release(tree, service);
      resolve(failure);
    });
  });
}
