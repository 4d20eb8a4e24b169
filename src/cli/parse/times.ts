/** Reads the times that `--since` and `--until` take. */
import { parseDuration } from "../../base/units";
import { fromLocal, localZone, zoneName } from "../../base/zone";
import { print } from "../view/output";
import { isTerminal, paint } from "../view/terminal";

const DAY = 86_400_000;

/** A heading for lines that each begin with a time. A pipe gets none. */
export function printZone(): void {
  if (isTerminal) print(paint("dim", `Times are in ${zoneName(new Date())}.`));
}

/** A duration back from now; or a day, a time of day or both, which are local unless they name a zone. */
export function parseMoment(input: string, now = Date.now()): number {
  const text = input.trim();
  const pattern =
    /^(today|yesterday|\d{4}-\d\d-\d\d)?(?:(?:^|[ T]+)(\d\d?)(:\d\d(?::[\d.]+)?) ?(Z|UTC|[+-]\d\d:?\d\d)?)?$/i;
  const [, day, hour, minutes = ":00", zone] = pattern.exec(text) ?? [];
  if (day === undefined && hour === undefined && /^[\d.]+ ?([a-z]|$)/i.test(text))
    return now - parseDuration(text.replace(/\s+ago$/, ""));
  const today = now + localZone(now) - (day?.toLowerCase() === "yesterday" ? DAY : 0);
  const date = day && /^\d/.test(day) ? day : new Date(today).toISOString().slice(0, 10);
  const reading = Date.parse(
    `${date}T${(hour ?? "0").padStart(2, "0")}${minutes}${zone?.replace(/^(z|utc)$/i, "Z") ?? "Z"}`,
  );
  if (Number.isNaN(reading) || !new Date(`${date}T00:00Z`).toJSON()?.startsWith(date) || (day ?? hour) === undefined) {
    throw new Error(`"${text}" is not a time; write it like 2h, yesterday, 14:00 or "2026-01-31 14:00"`);
  }
  return zone ? reading : fromLocal(reading);
}
