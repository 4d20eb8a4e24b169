/** The part of `step` that goes by the wall clock. */

import { formatTimeIn, zoneOr } from "../../base/zone-rules";
import { nextTime } from "../../script/cron-times";
import { blockerOf, isLive, runOf, wallDeadline } from "../queries";
import type { LivePhase, RunInfo, ServiceRecord } from "../record";
import { hasSteppedBack, scheduleFrom } from "../schedule";
import { sentenceOf } from "../sentences";
import type { Draft, Time } from "./draft";

/** A run that begins later than this after its time is journalled as a missed one. */
const LATE = 60_000;

export function nextRestart(
  { restartSchedule, timezone }: RunInfo["settings"],
  { wall, zone }: Time,
): number | undefined {
  return restartSchedule === undefined ? undefined : nextTime(restartSchedule, wall, zoneOr(timezone, zone));
}

function replanRestart(draft: Draft, phase: LivePhase, isDue: boolean): void {
  const { run } = phase;
  if (isDue) draft.report("stopping", sentenceOf({ code: "restart-requested", by: "schedule" }));
  const replanned = { ...phase, run: { ...run, restartAt: nextRestart(run.settings, draft) } };
  draft.record.phase = replanned;
  if (isDue) draft.askForRestart(replanned, "schedule");
}

/** Why the job's run would be skipped if it were due now, or undefined if it would not be. */
function whySkipped(record: ServiceRecord): string | undefined {
  const blocker = blockerOf(record);
  if (record.wanted === "down") return "it was stopped";
  if (runOf(record)) return "the last run was still going";
  if (!record.accepted) return sentenceOf(record.problem ?? { code: "unusable-script" });
  return blocker && `the last run was still waiting: ${sentenceOf(blocker.reason)}`;
}

/** However many of a job's times were missed, the job runs only once to catch up. */
export function onClock(draft: Draft): void {
  const { record, wall, zone } = draft;
  const { schedule, phase } = record;
  const isDue = wall >= (wallDeadline(record) ?? Infinity);
  if (!schedule && isDue && isLive(phase)) replanRestart(draft, phase, true);
  if (!schedule || !(isDue || hasSteppedBack(schedule, wall))) return;
  const { settled, next = 0, owedSince } = schedule;
  record.schedule = { ...scheduleFrom(schedule, wall, zone), owedSince };
  if (!isDue) return;

  const when = `its run of ${formatTimeIn(zone, next)}`;
  const hindrance = whySkipped(record);
  if (hindrance !== undefined) draft.noteRun({ type: "skipped", time: next, reason: hindrance });
  if (record.wanted === "down") draft.report("skipped", `${when} is skipped, because the job is stopped`);
  else if (runOf(record)) draft.report("skipped", "it was time for a new run, but the last run was still going");
  else {
    draft.report("starting", `${when} ${wall - next > LATE ? "was missed" : "is due"}`);
    record.schedule = { ...record.schedule, owedSince: owedSince ?? settled };
    draft.startAfresh("schedule");
  }
}

/** A time that is already past in the new zone does not count as missed, since the job was not due then. */
export function onZone(draft: Draft): void {
  onClock(draft);
  const { record, wall, zone } = draft;
  const { schedule, phase } = record;
  if (isLive(phase) && phase.run.restartAt !== undefined) replanRestart(draft, phase, false);
  if (!schedule) return;
  const anew = scheduleFrom(schedule, schedule.settled, zone);
  if (anew.next === schedule.next) return;
  record.schedule = {
    ...((anew.next ?? 0) > wall ? anew : scheduleFrom(schedule, wall, zone)),
    owedSince: schedule.owedSince,
  };
}
