/** A timer unit as a schedule, or as a pause before its service's start. */
import { explained } from "../../base/errors";
import { exactDuration, notCarriedOver, type Program } from "../program";
import { tool } from "../shell-text";
import { calendarToCron } from "./calendar";
import type { Unit } from "./unit-file";
import { timeSpan } from "./values";

/** A script has one time of a kind, so the shortest counts, and the others are named. */
function shortest(timer: Unit, keys: readonly string[], notes: string[]): { key: string; time: number } | undefined {
  const [first, ...rest] = keys
    .flatMap((key) => timer.all(key, (text) => ({ key, text, time: timeSpan(text) })))
    .sort((a, b) => a.time - b.time);
  notes.push(...notCarriedOver(rest.map(({ key, text }) => `its timer's ${key}=${text}`)));
  return first;
}

/** Returns how long the script sleeps first. */
export function translateTimer(timer: Unit, { directives, notes, steps }: Program): number {
  const events = timer.all("OnCalendar", String);
  const interval = shortest(timer, ["OnUnitActiveSec", "OnUnitInactiveSec"], notes);
  if (events.length > 0 && interval)
    throw new Error("it has both a calendar and an interval, and a job has one schedule");
  if (events.length > 0) {
    const { schedule, zone } = explained(events.map((event) => `OnCalendar=${event}`).join(", "), () =>
      calendarToCron(events),
    );
    directives.push(["schedule", schedule], ...(zone ? [["timezone", zone] as const] : []));
  } else if (interval) {
    directives.push(["schedule", `every ${exactDuration(Math.max(1000, interval.time))}`]);
    if (interval.key === "OnUnitInactiveSec")
      notes.push("OnUnitInactiveSec counts from the end of a run, but cronmon counts from its start");
  } else {
    const delay = shortest(timer, ["OnBootSec", "OnStartupSec", "OnActiveSec"], notes);
    if (!delay) throw new Error("its timer names no time");
    const seconds = Math.ceil(delay.time / 1000);
    steps.push(`${tool("sleep")} ${seconds}`);
    notes.push(
      `it runs after each start of cronmon, and sleeps for ${exactDuration(seconds * 1000)} whenever it starts`,
    );
    return seconds * 1000;
  }
  const jitter = timer.last("RandomizedDelaySec", timeSpan);
  if (jitter) directives.push(["jitter", exactDuration(jitter)]);
  return 0;
}
