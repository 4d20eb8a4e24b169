/** Reads and writes durations and sizes. */

import { BadValue } from "./errors";

const SECOND = 1000;
const MINUTE = 60 * SECOND;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;
const LONGEST_DURATION = 3650 * DAY;

const TIME_UNITS: readonly (readonly [RegExp, number])[] = [
  [/^(ms|msecs?|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, SECOND],
  [/^(m|mins?|minutes?)$/, MINUTE],
  [/^(h|hrs?|hours?)$/, HOUR],
  [/^(d|days?)$/, DAY],
  [/^(w|weeks?)$/, 7 * DAY],
];

function rejectAmbiguous(text: string, examples: (number: string) => string): void {
  if (/^\d+(\.\d+)?$/.test(text)) throw new BadValue(text, `has no unit; write ${examples(text)}`);
  if (/\d,\d|^[1-9]\d{0,2}\.\d{3}(?!\d)/.test(text)) {
    throw new BadValue(
      text,
      `is unclear, because its separator could mark decimals or thousands; write it like 1.5 or 1500`,
    );
  }
}

/** `90s`, `2 min`, `1h30m` in milliseconds. */
export function parseDuration(input: string): number {
  const text = input.trim();
  if (text === "0") return 0;
  rejectAmbiguous(text, (number) => `${number}s or ${number}m`);
  const part = /(\d+(?:\.\d+)?|\.\d+)\s*([a-z]+)\s*/iy;
  let total = 0;
  do {
    const [, amount, unit = ""] = part.exec(text) ?? [];
    const scale = TIME_UNITS.find(([spelling]) => spelling.test(unit.toLowerCase()))?.[1];
    if (scale === undefined) throw new BadValue(text, `is not a duration; write it like 500ms, 90s, 2m or 1h30m`);
    total += Number(amount) * scale;
  } while (part.lastIndex < text.length);
  if (total > LONGEST_DURATION) throw new BadValue(text, `is longer than the limit of ten years`);
  return Math.round(total);
}

/** `500M`, `500 MB`, `1.5GiB` in bytes. Every spelling counts in 1024s, as memory does. */
export function parseSize(input: string): number {
  const text = input.trim();
  rejectAmbiguous(text, (number) => `${number}K or ${number}M`);
  const match = /^(\d{1,15}(?:\.\d+)?|\.\d+)\s*(?:([kmgt])(?:i?b?|(?:ilo|ega|iga|era)bytes?)|b|bytes?)$/i.exec(text);
  if (!match) throw new BadValue(text, `is not a size; write it like 512K, 500M or 1.5G`);
  return Math.round(Number(match[1]) * 1024 ** " kmgt".indexOf(match[2]?.toLowerCase() ?? " "));
}

/** The two largest units: `250ms`, `45s`, `3m20s`, `2d4h`. */
export function formatDuration(milliseconds: number): string {
  if (milliseconds > 0 && milliseconds < SECOND) return `${Math.round(milliseconds)}ms`;
  const parts = [
    [Math.floor(milliseconds / DAY), "d"],
    [Math.floor((milliseconds % DAY) / HOUR), "h"],
    [Math.floor((milliseconds % HOUR) / MINUTE), "m"],
    [Math.floor((milliseconds % MINUTE) / SECOND), "s"],
  ] as const;
  const first = parts.findIndex(([count]) => count > 0);
  if (first < 0) return "0s";
  return parts
    .slice(first, first + 2)
    .map(([count, unit]) => (count > 0 ? `${count}${unit}` : ""))
    .join("");
}

export function formatSize(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  const amount = bytes / 1024 ** power;
  return `${Number(amount.toFixed(amount < 10 ? 1 : 0))}${"BKMGT"[power]}`;
}

/** A time on the wall clock, in RFC 3339 and UTC. */
export const isoTime = (time: number): string => new Date(time).toISOString();
