/** Numbers and times as the page shows them. Times are in the reader's zone. */
import { formatDuration, formatSize } from "../../base/units";

export const NOTHING = "–";

export const showSeconds = (seconds: number | null): string =>
  seconds === null ? NOTHING : formatDuration(seconds * 1000);
export const showBytes = (bytes: number | null): string => (bytes === null ? NOTHING : formatSize(bytes));
export const showPercent = (share: number | null): string => (share === null ? NOTHING : `${share.toFixed(1)}%`);

const CLOCK = { hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" } as const;
const TIME = new Intl.DateTimeFormat(undefined, CLOCK);
const DAY_AND_TIME = new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric", ...CLOCK });

/** The day is left out if it is today. */
export function showTime(time: string | number): string {
  const date = new Date(time);
  if (Number.isNaN(date.getTime())) return "";
  return (date.toDateString() === new Date().toDateString() ? TIME : DAY_AND_TIME).format(date);
}

/** The server words its messages for the middle of a line. */
export const asSentence = (text: string): string =>
  `${text.startsWith("cronmon") ? text : text.charAt(0).toUpperCase() + text.slice(1)}${/[.!?]$/.test(text) ? "" : "."}`;

/** Null if none of them has a value. */
export function total(values: readonly (number | null)[]): number | null {
  return values.reduce((sum, value) => (value === null ? sum : (sum ?? 0) + value), null);
}
