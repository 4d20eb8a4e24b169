/** The part of `step` that decides what follows a run. */
import { plural } from "../base/text";
import { formatDuration } from "../base/units";
import { DEFAULT_SETTINGS } from "../script/settings";
import type { Draft } from "./draft";
import { isJob, mayRun, restartRule } from "./queries";
import type { Failure, RunInfo } from "./record";

const START_SPACING = 100;

export function scheduleStart(
  { record, now }: Draft,
  delay = 0,
  cause?: { reason: string; isUnusable: boolean },
): void {
  const until = Math.max(now + delay, (record.lastAttempt ?? -Infinity) + START_SPACING);
  record.phase = until > now ? { name: "backoff", until, ...cause } : { name: "waiting" };
}

export function backOff(draft: Draft, reason: string, isUnusable = false): void {
  const { record } = draft;
  const { backoff } = record.accepted?.settings ?? DEFAULT_SETTINGS;
  const delay = backoff[Math.min(record.backoffStep++, backoff.length - 1)] ?? 0;
  record.isStartOwed = true;
  if (!mayRun(record)) return;
  scheduleStart(draft, delay, { reason, isUnusable });
  draft.report("backoff", `${reason}; starting again ${delay > 0 ? `in ${formatDuration(delay)}` : "at once"}`);
}

export function noteFailure({ record }: Draft, failure: Failure): void {
  record.failure = failure;
  record.outcome = { attempt: record.attempts, result: "failure", reason: failure.reason };
}

/** After a run that was asked to stop. A service is then owed a start, for whenever it is wanted. */
export function noteCutShort({ record }: Draft, run: RunInfo): void {
  const settings = record.accepted?.settings;
  const wasOwnKind = isJob(run.settings) === isJob(settings ?? run.settings);
  if (wasOwnKind) record.outcome = { attempt: record.attempts, result: "cut-short", reason: "was cut short by a stop" };
  if (settings && !isJob(settings)) record.isStartOwed = true;
}

/** After a run that ended unasked. `ending` says how, if that was no failure. */
export function concludeRun(draft: Draft, cause: Failure | undefined, ending = ""): void {
  const { record } = draft;
  const { retries = 0 } = record;
  const settings = record.accepted?.settings;
  const rule = settings && restartRule(settings);
  const givesUp =
    cause !== undefined && rule !== "never" && !record.isStartOwed && retries >= (settings?.maxRestarts ?? Infinity);
  const failure: Failure | undefined = givesUp
    ? { kind: "gave-up", reason: `${cause.reason}; given up after ${plural(retries, "restart")} (max-restarts)` }
    : cause;
  const reason = failure?.reason ?? ending;
  if (failure) noteFailure(draft, failure);
  else record.outcome = { attempt: record.attempts, result: "success", reason };

  const isRetried = !givesUp && (rule === "always" || (rule === "on-failure" && failure !== undefined));
  if (!record.isStartOwed) record.retries = isRetried && failure ? retries + 1 : 0;
  // A start that was asked for meanwhile does not wait for a backoff, and a stopped job is owed no retry.
  if (!record.isStartOwed && isRetried && (record.wanted === "up" || !isJob(settings))) backOff(draft, reason);
  else if (!record.isStartOwed && settings) {
    record.backoffStep = 0;
    draft.report(isJob(settings) ? "scheduled" : failure ? "failed" : "done", reason);
  }

  // At a reboot, services get their SIGTERM at the same moment as cronmon.
  if (!failure) draft.recover();
  else if (mayRun(record) || failure.kind === "job-failed") draft.alert(failure);
}
