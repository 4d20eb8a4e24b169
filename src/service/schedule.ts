/** A job's times, all on the wall clock. */

import type { Zone } from "../base/zone-rules";
import { zoneOr } from "../base/zone-rules";
import { isFrequent, nextTime } from "../script/cron-times";

interface ScheduleRule {
  readonly expression: string;
  readonly timezone?: string;
  readonly jitter?: number;
  readonly seed?: string;
}

export interface Schedule extends ScheduleRule {
  /** Every scheduled time up to this one has been dealt with. For an interval, this is the last start. */
  readonly settled: number;
  /** The time of the next run, including jitter. Undefined if the schedule never matches again. */
  readonly next?: number;
  /** The previous `settled`, kept while a due run has not started, so that a new supervisor still finds it due. */
  readonly owedSince?: number;
}

/** As in cron, a step back of more than this corrects a wrong clock, so the repeated times run again. */
const CLOCK_CORRECTION = 3 * 60 * 60_000;
const CLOCK_JITTER = 60_000;

export const NEVER_DUE =
  "its schedule matches no date, so it never runs: if the day of the month or the weekday begins with *, a date must match both of them";

/** The jitter is a hash of the seed and the time, so it is the same after a restart but differs between machines. */
export function scheduleFrom(rule: ScheduleRule, settled: number, localZone: Zone): Schedule {
  const { expression, timezone, jitter, seed } = rule;
  const time = nextTime(expression, settled, zoneOr(timezone, localZone));
  const delay = jitter ? Number(Bun.hash(`${seed} ${time}`) % BigInt(jitter + 1)) : 0;
  return { expression, timezone, jitter, seed, settled, next: time && time + delay };
}

/**
 * Whether to plan anew because the clock went back. After a small step, only frequent jobs are planned anew: they must
 * not pause, while a job at a fixed time must not run twice.
 */
export function hasSteppedBack({ expression, settled }: Schedule, now: number): boolean {
  if (settled - now <= CLOCK_JITTER) return false;
  return settled - now > CLOCK_CORRECTION || isFrequent(expression);
}
