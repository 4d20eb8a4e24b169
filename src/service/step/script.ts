/** The part of `step` that handles the result of reading the script. */

import { formatTimeIn } from "../../base/zone-rules";
import type { Settings } from "../../script/settings";
import type { ScriptEvent } from "../events";
import { identityOf, isJob, isLive, nextRun } from "../queries";
import type { Reason } from "../reasons";
import type { Accepted, LivePhase, ServiceFile, ServiceRecord, StopSettings } from "../record";
import type { RunCause } from "../run-notes";
import { NEVER_DUE, scheduleFrom } from "../schedule";
import { saysTheSame, sentenceOf } from "../sentences";
import type { Draft } from "./draft";

export function onScript(draft: Draft, event: ScriptEvent): void {
  const { file, configuration, problem, replica, replicasLeft, isScriptDisabled, isOriginal } = event;
  const { record } = draft;
  const { accepted, phase } = record;
  const isFirstLook = record.file === undefined;
  if (file?.revision !== record.file?.revision) record.warnings = [];
  const earlier = record.file;
  record.file = file;
  // A removed replica keeps its `replica` field, since its run may not have ended yet.
  if (file) record.replica = replica;
  if (!file?.isExecutable) {
    record.accepted = record.problem = record.schedule = undefined;
    record.isStartOwed = false;
    if (!isLive(phase) || !record.replica) return;
    const flagged = { ...phase, run: { ...phase.run, isScriptDisabled } };
    record.phase = replicasLeft === undefined ? flagged : withReplicas(flagged, replicasLeft);
    return;
  }

  const { revision } = file;
  const identity = identityOf(file);
  if (!Bun.deepEquals(identity, record.lastFile)) record.lastFile = identity;
  const isAccepted = revision === accepted?.revision && Bun.deepEquals(configuration?.directives, accepted.directives);
  if (isAccepted) {
    // Undoing a bad edit needs no restart. A problem outside the file shows up at the next start.
    record.problem = undefined;
    if (isFirstLook) setSchedule(draft, accepted.settings);
    if (problem === undefined && phase.name === "backoff" && phase.isUnusable) record.phase = { name: "idle" };
  } else if (problem !== undefined) {
    // Set the schedule even if no settings are accepted yet, so that a run that falls due happens after the repair.
    const settings = accepted ? isFirstLook && accepted.settings : configuration?.settings;
    reject(draft, problem);
    if (settings) setSchedule(draft, settings);
  } else if (configuration)
    accept(draft, file, { ...configuration, revision }, earlier, isFirstLook && isOriginal ? "boot" : "edit");
  if (isFirstLook || record.accepted !== accepted) reportNextRun(draft);
}

function reject(draft: Draft, problem: Reason): void {
  const { record } = draft;
  const isNews = !saysTheSame(problem, record.problem);
  record.problem = problem;
  // Only the script's own record reports the problem, so that each replica does not repeat it.
  if (record.replica) return;
  if (record.accepted)
    draft.warnOnce(`the changed script is not used, and the old process and settings stay: ${sentenceOf(problem)}`);
  else if (isNews) {
    draft.journal({ type: "process spawn error", data: { file: record.name, reason: sentenceOf(problem) } });
    if (record.wanted === "up") draft.alert({ kind: "start-failed", reason: problem });
  }
}

/** A revision is a hash, followed by the link's target if the script is a link. */
const targetOf = ({ revision }: ServiceFile): string => revision.replace(/^[\da-f]+/, "");

function changesOnlyTheCount(
  { replica, accepted }: ServiceRecord,
  settings: Settings,
  file: ServiceFile,
  earlier: ServiceFile | undefined,
): boolean {
  if (!replica || !accepted || !earlier || settings.replicas === accepted.settings.replicas) return false;
  const isSameCode = file.fingerprint.code !== undefined && file.fingerprint.code === earlier.fingerprint.code;
  return (
    isSameCode &&
    targetOf(file) === targetOf(earlier) &&
    Bun.deepEquals({ ...settings, replicas: 0 }, { ...accepted.settings, replicas: 0 })
  );
}

/** Accepts an edit that changes only `replicas`. The replica keeps running, and an up-to-date run stays up to date. */
function acceptCount({ record }: Draft, accepted: Accepted): void {
  const { phase } = record;
  record.accepted = accepted;
  record.problem = undefined;
  if (!isLive(phase) || phase.run.isOutdated) return;
  record.ranFile = record.lastFile;
  record.phase = withReplicas(phase, accepted.settings.replicas);
}

function withReplicas(phase: LivePhase, replicas: number | undefined): LivePhase {
  return { ...phase, run: { ...phase.run, settings: { ...phase.run.settings, replicas } } };
}

function accept(
  draft: Draft,
  file: ServiceFile,
  accepted: Accepted,
  earlier: ServiceFile | undefined,
  cause: RunCause,
): void {
  const { record } = draft;
  const { phase } = record;
  const { settings } = accepted;
  // After an edit that was refused, the earlier file is not the one that was accepted.
  if (changesOnlyTheCount(record, settings, file, record.problem ? undefined : earlier)) {
    acceptCount(draft, accepted);
    return;
  }
  const wasJob = record.accepted
    ? isJob(record.accepted.settings)
    : record.failure && record.failure.kind === "job-failed";
  if (wasJob === !isJob(settings)) {
    record.failure = record.outcome = undefined;
    record.isStartOwed = false;
  }
  record.accepted = accepted;
  record.problem = undefined;
  record.backoffStep = record.retries = 0;
  // The results of `wait-for` are for the old settings, so the wait begins again.
  if (phase.name === "waiting" && (phase.conditions || settings.waitFor)) record.phase = { name: "idle" };
  setSchedule(draft, settings);
  if (isLive(phase)) record.phase = afterEdit(phase, file, settings, record.ranFile?.revision);
  else if (!isJob(settings)) draft.startAfresh(cause);
  else if (record.isStartOwed) draft.startAfresh(record.startCause);
}

function afterEdit(phase: LivePhase, file: ServiceFile, edited: Settings, ranRevision: string | undefined): LivePhase {
  const { run } = phase;
  const { stopSignal, stopTimeout, stopCommand, signalFollows, stopInput, kill } = edited;
  // If the code has changed too, the new stop settings may be meant for a different program than the running one.
  const stop: Partial<StopSettings> =
    run.code !== undefined && run.code === file.fingerprint.code
      ? { stopSignal, stopTimeout, stopCommand, signalFollows, stopInput, kill }
      : { stopTimeout: Math.max(stopTimeout, run.settings.stopTimeout) };
  // The roll that halted may have been meant to load other files too, so even an edit that is undone resumes it.
  const isOutdated =
    run.haltedBy !== undefined ||
    file.revision !== ranRevision ||
    !Bun.deepEquals({ ...run.settings, ...stop, readyTimeout: edited.readyTimeout, replicas: edited.replicas }, edited);
  const movedTo = isOutdated ? run.movedTo : undefined;
  return {
    ...phase,
    run: {
      ...run,
      settings: { ...run.settings, ...stop, ...(!isOutdated && { replicas: edited.replicas }) },
      isOutdated,
      movedTo,
      haltedBy: undefined,
    },
  };
}

function setSchedule(draft: Draft, { schedule: expression, timezone, jitter }: Settings): void {
  const { record } = draft;
  const old = record.schedule;
  const isSame = old !== undefined && old.expression === expression && old.timezone === timezone;
  if (expression === undefined) record.schedule = undefined;
  else if (!isSame || old.jitter !== jitter) {
    const rule = { expression, timezone, jitter, seed: jitter ? record.file?.fileId : undefined };
    record.schedule = isSame
      ? { ...scheduleFrom(rule, old.settled, draft.zone), owedSince: old.owedSince }
      : scheduleFrom(rule, draft.wall, draft.zone);
  }
}

function reportNextRun(draft: Draft): void {
  const { schedule } = draft.record;
  if (schedule && schedule.next === undefined) draft.warnOnce(NEVER_DUE);
  const next = nextRun(draft.record);
  if (next !== undefined) draft.report("scheduled", `next run at ${formatTimeIn(draft.zone, next)}`);
}
