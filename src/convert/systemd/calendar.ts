/** Between systemd's calendar events and cron fields. */
import { canComeRound } from "../../script/cron-times";
import { timezone } from "../../script/directive-values";

const WEEKDAYS = ["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"];
const MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split(" ");
const SHORTHANDS: Record<string, string> = {
  minutely: "*:*",
  hourly: "*:00",
  daily: "00:00",
  weekly: "Mon",
  monthly: "*-01",
  quarterly: "01,04,07,10-01",
  semiannually: "01,07-01",
  yearly: "01-01",
  annually: "01-01",
};
const NICKNAMES: Record<string, string> = {
  "@hourly": "0 * * * *",
  "@daily": "0 0 * * *",
  "@midnight": "0 0 * * *",
  "@weekly": "0 0 * * 0",
  "@monthly": "0 0 1 * *",
  "@yearly": "0 0 1 1 *",
  "@annually": "0 0 1 1 *",
};
/** Of minutes, hours, days, months and weekdays. */
const RANGES = [
  [0, 59],
  [0, 23],
  [1, 31],
  [1, 12],
  [0, 6],
] as const;

type Range = readonly [least: number, most: number];

const span = (from: number, to: number, step = 1): number[] =>
  Array.from({ length: Math.max(0, Math.floor((to - from) / step) + 1) }, (_, index) => from + index * step);

const sorted = (values: readonly number[]): number[] => [...new Set(values)].sort((a, b) => a - b);

/** `to` is how a range is written. */
function valuesOf(text: string, [least, most]: Range, to: ".." | "-"): number[] {
  return sorted(
    text.split(",").flatMap((part) => {
      const [, first, last, step] =
        new RegExp(String.raw`^(\*|\d+)(?:${RegExp.escape(to)}(\d+))?(?:/(\d+))?$`).exec(part) ?? [];
      const from = first === "*" ? least : Number(first);
      const until = Number(last ?? (step || first === "*" ? most : from));
      if (!(from >= least && until <= most && from <= until) || Number(step) === 0)
        throw new Error(`"${part}" is not within ${least} to ${most}`);
      return span(from, until, Number(step ?? 1));
    }),
  );
}

/** systemd's week begins on Monday. */
function weekdaysOf(text: string): number[] {
  const numberOf = (name: string): number =>
    WEEKDAYS.findIndex((day) => name.toLowerCase().startsWith(day.toLowerCase())) || 7;
  const numbered = text
    .replace(/,$/, "")
    .replaceAll("-", "..")
    .replace(/[a-z]+/gi, (name) => String(numberOf(name)));
  return sorted(valuesOf(numbered, [1, 7], "..").map((day) => day % 7));
}

/** The values of each cron field, and the zone. Throws if there are none such. */
function parseEvent(event: string): { fields: number[][]; zone: string | undefined } {
  const parts = event.replace(/,\s+(?=[a-z])/gi, ",").split(/\s+/);
  const zone = parts.length > 1 && /^[a-z]/i.test(parts.at(-1) ?? "") ? timezone(parts.pop() ?? "") : undefined;
  const rest = (SHORTHANDS[parts.join(" ").toLowerCase()] ?? parts.join(" ")).split(" ");
  const take = (pattern: RegExp): string | undefined => (pattern.test(rest[0] ?? "") ? rest.shift() : undefined);
  const [weekdays, date = "*-*", time = "0:0"] = [
    take(/^(mon|tue|wed|thu|fri|sat|sun)/i),
    take(/^[^:]*[-~][^:]*$/),
    take(/:/),
  ];
  if (rest.length > 0) throw new Error("cronmon does not understand this calendar event");
  if (date.includes("~")) throw new Error("cron fields cannot count from the end of a month");
  const [day = "", month = "", year = "*", ...more] = date.split("-").reverse();
  const [hour = "", minute = "", second = "0", ...extra] = time.split(":");
  if (year !== "*" || more.length > 0) throw new Error("cron fields cannot name a year");
  if (Number(second) !== 0 || extra.length > 0) throw new Error("cron fields cannot name seconds");
  const fields = [minute, hour, day, month].map((text, index) => valuesOf(text, RANGES[index] ?? [0, 0], ".."));
  return { fields: [...fields, weekdays ? weekdaysOf(weekdays) : span(0, 6)], zone };
}

function listOf(values: readonly number[], to: string, name: (value: number) => string = String): string {
  const starts = values.filter((value) => !values.includes(value - 1));
  return starts
    .flatMap((start) => {
      const end = values.find((value) => value >= start && !values.includes(value + 1)) ?? start;
      return end - start > 1 ? `${name(start)}${to}${name(end)}` : span(start, end).map(name);
    })
    .join(",");
}

function cronField(values: readonly number[], index: number): string {
  const [least, most] = RANGES[index] ?? [0, 0];
  const step = (values[1] ?? Infinity) - least;
  const isStepped = (step === 1 || (index < 4 && values.length > 2)) && Bun.deepEquals(values, span(least, most, step));
  if (isStepped) return step === 1 ? "*" : `*/${step}`;
  return listOf(values, "-", index === 4 ? (day) => WEEKDAYS[day]?.toLowerCase() ?? "" : String);
}

/** One schedule for all of a timer's events. Throws an error that says why there is none. */
export function calendarToCron(events: readonly string[]): { schedule: string; zone: string | undefined } {
  const parsed = events.map(parseEvent);
  const columns = RANGES.map((_, index) => parsed.map(({ fields }) => fields[index] ?? []));
  const differing = columns.filter((column) => new Set(column.map(String)).size > 1);
  if (differing.length > 1 || new Set(parsed.map(({ zone }) => zone)).size > 1)
    throw new Error("one cron schedule cannot express all of these times");
  const fields = columns.map((column, index) => cronField(sorted(column.flat()), index));
  if (fields[4] !== "*" && !fields[2]?.startsWith("*"))
    throw new Error("cron takes a date OR a weekday, and this needs both");
  const schedule = fields.join(" ");
  if (!canComeRound(schedule)) throw new Error("it matches no date, so it would never run");
  return { schedule, zone: parsed[0]?.zone };
}

/** Two events where cron joins the day fields by OR. */
export function cronToCalendar(expression: string, zone: string | undefined): string[] {
  const texts = (NICKNAMES[expression] ?? expression).split(" ");
  const [minute, hour, day, month, weekday] = texts.map((text, index) => {
    const names = index === 4 ? WEEKDAYS.map((name) => name.toLowerCase()) : ["", ...MONTHS];
    const numbered = text.replace(/[a-z]+/g, (name) => String(names.indexOf(name.slice(0, 3))));
    const [least, most] = RANGES[index] ?? [0, 0];
    const values =
      index < 4
        ? valuesOf(numbered, [least, most], "-")
        : sorted(valuesOf(numbered.replace(/\b([1-7])-0+\b/g, "$1-7"), [0, 7], "-").map((one) => ((one + 6) % 7) + 1));
    if (values.length > most - least) return "*";
    return listOf(values, "..", index === 4 ? (one) => WEEKDAYS[one % 7] ?? "" : (one) => String(one).padStart(2, "0"));
  });
  const event = (onWeekday = "*", onDay = "*"): string =>
    [onWeekday === "*" ? "" : onWeekday, `*-${month}-${onDay}`, `${hour}:${minute}:00`, zone].filter(Boolean).join(" ");
  const needsBoth = [texts[2], texts[4]].some((text) => text?.startsWith("*"));
  return needsBoth ? [event(weekday, day)] : [event("*", day), event(weekday)];
}
