/** Computes the times of five cron fields, as Debian's cron does. Bun matches the fields in UTC, which has no DST. */
import { attempt } from "../base/errors";
import { parseDuration } from "../base/units";
import type { Zone } from "../base/zone-rules";

const DAY = 86_400_000;
/** The calendar repeats itself within this time, but for a century's missing leap day. */
const LONGEST_WAIT = 40 * 366 * DAY;
const LARGEST_STEP = 127;

/** Whether the job has an interval, or a wildcard for minute or hour. Such a job just follows any clock change. */
export const isFrequent = (expression: string): boolean => /^(\*|\S+ \*|@hourly|every )/.test(expression);

export const intervalOf = (expression: string): number | undefined =>
  expression.startsWith("every ") ? parseDuration(expression.slice("every ".length)) : undefined;

/** Rewrites the fields for Bun, since cron also allows a weekday range that ends in Sunday, and a step of any size. */
function fieldsOf(expression: string): string[] {
  const fields = expression
    .replace(/\/(\d+)/g, (_, step: string) => `/${Math.min(LARGEST_STEP, Number(step))}`)
    .split(" ");
  const toSunday = /(?<=^|,)(?!(?:0+|sun|sunday)-)(\w+)-(?:0+|sun|sunday)(?=$|[,/])/g;
  return fields.map((field, index) => (index === 4 ? field.replace(toSunday, "$1-7") : field));
}

const nextMatch = (fields: readonly string[], after: number): number | undefined =>
  Bun.cron.parse(fields.join(" "), after, { tz: "UTC" })?.getTime();

/** The next matching local time, as if UTC. Either day field may match, but both must if one begins with `*`. */
function nextReading(fields: readonly string[], after: number): number | undefined {
  const days = [fields[2], fields[4]];
  if (days.includes("*") || !days.some((field) => field?.startsWith("*"))) return nextMatch(fields, after);
  for (let from = after; from < after + LONGEST_WAIT; ) {
    const [byDate, byWeekday] = [nextMatch(fields.with(4, "*"), from), nextMatch(fields.with(2, "*"), from)];
    if (byDate === undefined || byWeekday === undefined || byDate === byWeekday) return byDate && byWeekday;
    from = Math.max(byDate, byWeekday) - 1;
  }
  return undefined;
}

/** Undefined if the expression is not a valid schedule, and false if it names a date that does not exist. */
export function canComeRound(expression: string): boolean | undefined {
  return attempt(() => nextMatch(fieldsOf(expression), Date.UTC(2000, 0)) !== undefined);
}

/**
 * The instants at which local time is `reading`. A fixed time runs once, even if a clock change repeats or skips it.
 */
function timesOf(reading: number, zone: Zone, followsClock: boolean): number[] {
  const offsets = [...new Set([zone(reading - DAY), zone(reading + DAY)])];
  const times = offsets.map((offset) => reading - offset);
  const real = times.filter((time) => time + zone(time) === reading);
  return followsClock ? real : (real.length > 0 ? real : times).slice(0, 1);
}

/** The schedule's first time after `after`. */
export function nextTime(expression: string, after: number, zone: Zone): number | undefined {
  const interval = intervalOf(expression);
  if (interval !== undefined) return after + interval;
  const fields = fieldsOf(expression);
  const offsetsNear = (time: number): number[] => [time - DAY, time + DAY].map(zone);
  let best = Infinity;
  // Around a clock change, a later local time can be an earlier instant.
  let reading = nextReading(fields, after + Math.min(...offsetsNear(after)));
  for (; reading !== undefined && reading < after + LONGEST_WAIT; reading = nextReading(fields, reading)) {
    if (reading - Math.max(...offsetsNear(reading)) > best) break;
    best = Math.min(best, ...timesOf(reading, zone, isFrequent(expression)).filter((time) => time > after));
    if (best === reading - Math.max(...offsetsNear(reading))) break;
  }
  return best === Infinity ? undefined : best;
}
