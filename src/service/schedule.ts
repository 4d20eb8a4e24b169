/** A job's times, all on the wall clock. */
import { isFrequent, nextTime } from "../script/cron-times";

export interface Schedule {
  readonly expression: string;
  readonly timezone?: string;
  /** Every scheduled time up to this one has come. */
  readonly settled: number;
  /** Undefined if it never comes round again. */
  readonly next?: number;
  /** While a run is due and has yet to start, what `settled` was before. A new supervisor finds it due again. */
  readonly owedSince?: number;
}

/** As in cron: a step back of more than this corrects a wrong clock, and what it undoes never counted. */
const CLOCK_CORRECTION = 3 * 60 * 60_000;
const CLOCK_JITTER = 60_000;

export const NEVER_DUE =
  "its schedule never comes round: a day field that begins with * has to match together with the other";

export function scheduleFrom(expression: string, timezone: string | undefined, settled: number): Schedule {
  return { expression, timezone, settled, next: nextTime(expression, settled, timezone) };
}

export const isDue = ({ next }: Schedule, now: number): boolean => next !== undefined && now >= next;

/** After a small step back, a job at a fixed time must not run twice, while a frequent one must not fall silent. */
export function hasSteppedBack({ expression, settled }: Schedule, now: number): boolean {
  if (settled - now <= CLOCK_JITTER) return false;
  return settled - now > CLOCK_CORRECTION || isFrequent(expression);
}
