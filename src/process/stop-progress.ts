/** The timing of every stop, be it of a run or of leftovers: the stop signal, SIGKILL at the timeout, and giving up. */
import type { Signal } from "../base/signals";
import { formatDuration } from "../base/units";

export interface StopRule {
  readonly signal: Signal;
  readonly timeout: number;
}

export const DEFAULT_STOP_RULE: StopRule = { signal: "SIGTERM", timeout: 3000 };

/** How long after SIGKILL a process counts as stuck. */
const KILL_PATIENCE = 2000;

export interface StopProgress {
  readonly stage: "asked" | "killed" | "stuck";
  /** When to send SIGKILL, or send it again. */
  readonly until: number;
}

export const beginStop = (now: number, timeout: number): StopProgress => ({ stage: "asked", until: now + timeout });

/** What follows once `until` has passed. The caller sends SIGKILL. */
export function escalate({ stage }: StopProgress, now: number): StopProgress {
  return { stage: stage === "asked" ? "killed" : "stuck", until: now + KILL_PATIENCE };
}

/** The directives that can begin a stop instead of the stop signal. */
export const STOP_OPENERS = ["stop-command", "before-stop", "stop-input"] as const;

export type AttemptedStop = StopRule & { readonly opener?: (typeof STOP_OPENERS)[number] | undefined };

/** The message for a stop that ended in SIGKILL, and advice on how to avoid that. */
export function explainForcedStop({ signal, timeout, opener }: AttemptedStop): { what: string; cure: string } {
  const longer = formatDuration(Math.max(30_000, 4 * timeout));
  const otherCure = opener === "stop-command" ? "mend that command" : "set the stop-signal that it obeys";
  const cure = `give it time with "# cronmon: stop-timeout = ${longer}", or ${otherCure}`;
  const since = opener ? `its ${opener}` : signal;
  return { what: `it was still there ${formatDuration(timeout)} after ${since}, so SIGKILL ended it`, cure };
}

export function describeForcedStop(stop: AttemptedStop): string {
  const { what, cure } = explainForcedStop(stop);
  return `${what}; ${cure}`;
}
