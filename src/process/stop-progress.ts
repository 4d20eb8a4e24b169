/** The timing of every stop, be it of a run or of leftovers: the stop signal, SIGKILL at the timeout, and giving up. */
import { hasShape } from "../base/shape";
import { isSignal, type Signal } from "../base/signals";

export interface StopRule {
  readonly signal: Signal;
  readonly timeout: number;
}

export const DEFAULT_STOP_RULE: StopRule = { signal: "SIGTERM", timeout: 3000 };

export function isStopRule(value: unknown): value is StopRule {
  return hasShape(value, { timeout: "number" }) && isSignal(value.signal);
}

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
