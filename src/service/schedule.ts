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
  /** Every scheduled time up to this one has come. For an interval, it is the last start. */
  readonly settled: number;
  /** With its jitter. Undefined if it never comes round again. */
  readonly next?: number;
  /** While a run is due and has yet to start, what `settled` was before. A new supervisor finds it due again. */
  readonly owedSince?: number;
}

/** As in cron: a step back of more than this corrects a wrong clock, and what it undoes never counted. */
const CLOCK_CORRECTION = 3 * 60 * 60_000;
const CLOCK_JITTER = 60_000;

export const NEVER_DUE =
  "its schedule never comes round: a day field that begins with * has to match together with the other";

/** The delay comes of the seed and the time, so it is the same after a restart, and another on each machine. */
export function scheduleFrom(rule: ScheduleRule, settled: number, localZone: Zone): Schedule {
  const { expression, timezone, jitter, seed } = rule;
  const time = nextTime(expression, settled, zoneOr(timezone, localZone));
  const delay = jitter ? Number(Bun.hash(`${seed} ${time}`) % BigInt(jitter + 1)) : 0;
  return { expression, timezone, jitter, seed, settled, next: time && time + delay };
}

/** After a small step back, a job at a fixed time must not run twice, while a frequent one must not fall silent. */
export function hasSteppedBack({ expression, settled }: Schedule, now: number): boolean {
  if (settled - now <= CLOCK_JITTER) return false;
  return settled - now > CLOCK_CORRECTION || isFrequent(expression);
}
