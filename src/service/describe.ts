/** A service's state and its reason, in the words of `status`. */
import { formatDuration } from "../base/units";
import { formatJobTime } from "../base/zone";
import { nextRun, type ServiceState, stateOf, wantedStop } from "./queries";
import type { Reason, WordedReason } from "./reasons";
import type { ServiceRecord } from "./record";
import { describeSchedule, sentenceOf, worded } from "./sentences";

function scheduleReason(record: ServiceRecord): WordedReason {
  const { failure, outcome } = record;
  const next = nextRun(record);
  const code = failure ? "last-run-failed" : outcome?.result === "cut-short" ? "last-run-cut-short" : "scheduled";
  const time = next === undefined ? "none" : formatJobTime(new Date(next), record.schedule?.timezone);
  return { code, text: describeSchedule(code, time, failure && sentenceOf(failure.reason)) };
}

function idleReason(record: ServiceRecord, state: ServiceState): Reason | undefined {
  if (state === "disabled") return { code: "disabled" };
  if (state === "invalid") return record.problem;
  if (state === "stopped" && record.isImported) return { code: "imported" };
  if (state === "stopped") return { code: record.wanted === "down" ? "stopped-by-user" : "shutting-down" };
  return state === "scheduled" ? scheduleReason(record) : record.outcome?.reason;
}

const followedBy = (reason: Reason, more: string): Reason => ({
  code: reason.code,
  text: `${sentenceOf(reason)}; ${more}`,
});

function reasonOf(record: ServiceRecord, state: ServiceState, now: number): Reason | undefined {
  const { phase } = record;
  switch (phase.name) {
    case "idle":
      return idleReason(record, state);
    case "backoff": {
      if (!phase.reason || phase.isUnusable) return phase.reason;
      const wait = Math.max(0, Math.ceil((phase.until - now) / 1000) * 1000);
      return followedBy(phase.reason, `next start in ${formatDuration(wait)}`);
    }
    case "waiting":
      return phase.blocker?.reason;
    case "spawning":
      return undefined;
    case "stopping":
      return phase.stage === "stuck" ? { code: "stuck" } : phase.reason;
    default: {
      const stop = phase.blocker?.needs === "time" ? wantedStop(record) : undefined;
      if (stop && phase.blocker) return followedBy(stop.reason, sentenceOf(phase.blocker.reason));
      if (phase.run.haltedBy !== undefined) return { code: "roll-halted", name: phase.run.haltedBy };
      return phase.name === "starting" ? { code: "not-ready", detail: phase.unreadyReason } : undefined;
    }
  }
}

export function describeService(record: ServiceRecord, now: number): { state: ServiceState; reason?: WordedReason } {
  const state = stateOf(record);
  const reason = reasonOf(record, state, now);
  return { state, reason: reason && worded(reason) };
}
