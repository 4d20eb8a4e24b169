/** The times that five cron fields stand for, as Debian's cron reads them. Bun matches the fields, in a zone with no changes. */
import { attempt } from "../base/errors";
import { parseDuration } from "../base/units";
import type { Zone } from "../base/zone-rules";

const DAY = 86_400_000;
/** The calendar repeats itself within this time, but for a century's missing leap day. */
const LONGEST_WAIT = 40 * 366 * DAY;
const LARGEST_STEP = 127;

/** Whether the minute or the hour is a wildcard. Such a job goes by the clock as it is, through every change of it. */
export const isFrequent = (expression: string): boolean => /^(\*|\S+ \*|@hourly|every )/.test(expression);

export const intervalOf = (expression: string): number | undefined =>
  expression.startsWith("every ") ? parseDuration(expression.slice("every ".length)) : undefined;

/** In Bun's spelling: a range of weekdays may end in Sunday, and a step may be of any size. */
function fieldsOf(expression: string): string[] {
  const fields = expression
    .replace(/\/(\d+)/g, (_, step: string) => `/${Math.min(LARGEST_STEP, Number(step))}`)
    .split(" ");
  const toSunday = /(?<=^|,)(?!(?:0+|sun|sunday)-)(\w+)-(?:0+|sun|sunday)(?=$|[,/])/g;
  return fields.map((field, index) => (index === 4 ? field.replace(toSunday, "$1-7") : field));
}

const nextMatch = (fields: readonly string[], after: number): number | undefined =>
  Bun.cron.parse(fields.join(" "), after, { tz: "UTC" })?.getTime();

/** The next reading of a clock that matches. Two day fields are joined by OR, unless one of them begins with `*`. */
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

/** Undefined if it is no schedule, and false if it names a date that does not exist. */
export function canComeRound(expression: string): boolean | undefined {
  return attempt(() => nextMatch(fieldsOf(expression), Date.UTC(2000, 0)) !== undefined);
}

/** When the clocks show `reading`. A fixed time counts once where they show it twice, and also where they skip it. */
function timesOf(reading: number, zone: Zone, followsClock: boolean): number[] {
  const offsets = [...new Set([zone(reading - DAY), zone(reading + DAY)])];
  const times = offsets.map((offset) => reading - offset);
  const real = times.filter((time) => time + zone(time) === reading);
  return followsClock ? real : (real.length > 0 ? real : times).slice(0, 1);
}

/** The first of its times that is later than `after`. */
export function nextTime(expression: string, after: number, zone: Zone): number | undefined {
  const interval = intervalOf(expression);
  if (interval !== undefined) return after + interval;
  const fields = fieldsOf(expression);
  const offsetsNear = (time: number): number[] => [time - DAY, time + DAY].map(zone);
  let best = Infinity;
  // Around a change of the clocks, a later reading can be an earlier time.
  let reading = nextReading(fields, after + Math.min(...offsetsNear(after)));
  for (; reading !== undefined && reading < after + LONGEST_WAIT; reading = nextReading(fields, reading)) {
    if (reading - Math.max(...offsetsNear(reading)) > best) break;
    best = Math.min(best, ...timesOf(reading, zone, isFrequent(expression)).filter((time) => time > after));
    if (best === reading - Math.max(...offsetsNear(reading))) break;
  }
  return best === Infinity ? undefined : best;
}
