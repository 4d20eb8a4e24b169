/** The part of `step` that decides what follows a run. */

import { formatDuration } from "../../base/units";
import { DEFAULT_SETTINGS } from "../../script/settings";
import { isJob, mayRun, restartRule } from "../queries";
import type { Reason } from "../reasons";
import type { Failure, RunInfo } from "../record";
import { sentenceOf } from "../sentences";
import type { Draft } from "./draft";

const START_SPACING = 100;

export function scheduleStart(
  { record, now }: Draft,
  delay = 0,
  cause?: { reason: Reason; isUnusable: boolean },
): void {
  const until = Math.max(now + delay, (record.lastAttempt ?? -Infinity) + START_SPACING);
  record.phase = until > now ? { name: "backoff", until, ...cause } : { name: "waiting" };
}

export function backOff(draft: Draft, reason: Reason): void {
  const { record } = draft;
  const { backoff } = record.accepted?.settings ?? DEFAULT_SETTINGS;
  const delay = backoff[Math.min(record.backoffStep++, backoff.length - 1)] ?? 0;
  record.isStartOwed = true;
  if (!mayRun(record)) return;
  scheduleStart(draft, delay, { reason, isUnusable: reason.code === "unusable-script" });
  draft.report(
    "backoff",
    `${sentenceOf(reason)}; starting again ${delay > 0 ? `in ${formatDuration(delay)}` : "at once"}`,
  );
}

export function noteFailure({ record }: Draft, failure: Failure): void {
  record.failure = failure;
  record.outcome = { attempt: record.attempts, result: "failure", reason: failure.reason };
}

/** Records a run that was stopped on request. Unless it is a job, the service starts again as soon as it may. */
export function noteCutShort({ record }: Draft, run: RunInfo): void {
  const settings = record.accepted?.settings;
  const wasOwnKind = isJob(run.settings) === isJob(settings ?? run.settings);
  if (wasOwnKind) record.outcome = { attempt: record.attempts, result: "cut-short", reason: { code: "cut-short" } };
  if (settings && !isJob(settings)) record.isStartOwed = true;
}

/** Decides what follows a run that was not stopped on request. `kind` is set if its `ending` was a failure. */
export function concludeRun(draft: Draft, ending: Reason, kind: Failure["kind"] | undefined): void {
  const { record } = draft;
  const { retries = 0 } = record;
  const settings = record.accepted?.settings;
  const rule = settings && restartRule(settings);
  const givesUp =
    kind !== undefined && rule !== "never" && !record.isStartOwed && retries >= (settings?.maxRestarts ?? Infinity);
  const reason: Reason = givesUp ? { code: "gave-up", cause: ending, restarts: retries } : ending;
  const failure: Failure | undefined = kind && { kind: givesUp ? "gave-up" : kind, reason };
  if (failure) noteFailure(draft, failure);
  else record.outcome = { attempt: record.attempts, result: "success", reason };

  const isRetried = !givesUp && (rule === "always" || (rule === "on-failure" && failure !== undefined));
  if (!record.isStartOwed) record.retries = isRetried && failure ? retries + 1 : 0;
  // A start that was requested meanwhile skips the backoff, and a job that the user has stopped is not retried.
  if (!record.isStartOwed && isRetried && (record.wanted === "up" || !isJob(settings))) {
    record.startCause = failure ? "crash" : "exit";
    backOff(draft, reason);
  } else if (!record.isStartOwed && settings) {
    record.backoffStep = 0;
    const state = isJob(settings) ? "scheduled" : failure ? "failed" : "done";
    draft.report(state, sentenceOf(reason), state === "scheduled" && failure !== undefined);
  }

  // At a reboot, services get SIGTERM together with cronmon. So in a stop or shutdown, only a failed job alerts.
  if (!failure) draft.recover();
  else if (mayRun(record) || failure.kind === "job-failed") draft.alert(failure);
}
