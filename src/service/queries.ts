/** Facts that are computed from a service's record, and so are not stored in it. */

import { intervalOf } from "../script/cron-times";
import type { Settings } from "../script/settings";
import type { PlainCode, Reason } from "./reasons";
import type { FileIdentity, LivePhase, Phase, RunInfo, ServiceFile, ServiceRecord } from "./record";

/** A run this long resets the backoff, and counts as a recovery. */
export const STABLE_RUN = 30_000;
/** With no readiness check, a start has succeeded once it has lasted this long. */
export const MINIMUM_UPTIME = 1000;

/** If a port answered before the start, it may be another program's, so its check counts only after this long. */
export const TAKEN_PORT_WAIT = 5000;

/** A timer that is this late shows that the supervisor itself has been held up. */
export const STALL = 5000;

export type ServiceState =
  | "waiting"
  | "starting"
  | "running"
  | "stopping"
  | "backoff"
  | "scheduled"
  | "done"
  | "failed"
  | "stopped"
  | "disabled"
  | "invalid";

export const isJob = (settings: Settings | undefined): boolean => settings?.schedule !== undefined;

export const hasReadyCheck = ({ ready }: Settings): boolean => ready !== undefined && ready.kind !== "exit";

export function restartRule(settings: Settings): NonNullable<Settings["restart"]> {
  return settings.restart ?? (isJob(settings) ? "never" : settings.ready?.kind === "exit" ? "on-failure" : "always");
}

export function identityOf({ path, fileId, revision, fingerprint }: ServiceFile): FileIdentity {
  return { path, fileId, revision, words: fingerprint.words };
}

export const isLive = (phase: Phase): phase is LivePhase => phase.name === "starting" || phase.name === "running";

export const runOf = ({ phase }: ServiceRecord): RunInfo | undefined => ("run" in phase ? phase.run : undefined);

export const isStuck = ({ phase }: ServiceRecord): boolean => phase.name === "stopping" && phase.stage === "stuck";

export const blockerOf = ({ phase }: ServiceRecord) => ("blocker" in phase ? phase.blocker : undefined);

export const scriptNameOf = ({ name, replica }: ServiceRecord): string => replica?.of ?? name;

/** Whether this is the record of a script whose replicas run in its place. */
export const isReplicated = ({ replica, accepted }: ServiceRecord): boolean =>
  !replica && accepted?.settings.replicas !== undefined;

/** A removed service stays listed until its processes are gone. */
export const isListed = (record: ServiceRecord): boolean =>
  (record.file !== undefined && !isReplicated(record)) || runOf(record) !== undefined;

function whyNotRun({ isShuttingDown, file, accepted, wanted }: ServiceRecord): PlainCode | undefined {
  if (isShuttingDown) return "shutting-down";
  if (!file) return "removed";
  if (!file.isExecutable) return "no-longer-executable";
  if (wanted === "down") return "stop-requested";
  return accepted ? undefined : "unusable-script";
}

export const mayRun = (record: ServiceRecord): boolean => whyNotRun(record) === undefined;

function idleState(record: ServiceRecord): ServiceState {
  if (!record.file?.isExecutable) return "disabled";
  if (!mayRun(record)) return record.problem ? "invalid" : "stopped";
  if (isJob(record.accepted?.settings)) return "scheduled";
  return record.outcome?.result === "success" ? "done" : "failed";
}

/** A service's state as users see it. */
export function stateOf(record: ServiceRecord): ServiceState {
  const { phase } = record;
  switch (phase.name) {
    case "idle":
      return idleState(record);
    case "backoff":
      return !phase.reason ? "starting" : phase.isUnusable ? "invalid" : "backoff";
    case "waiting":
      return phase.blocker ? "waiting" : "starting";
    case "spawning":
      return "starting";
    default:
      return phase.name;
  }
}

/** Why the script on disk is not the one in use. */
export function problemOf({ problem, phase }: ServiceRecord): Reason | undefined {
  return problem ?? (isLive(phase) && phase.blocker?.needs === "repair" ? phase.blocker.reason : undefined);
}

/** Why a run no longer has a script under its name. */
function whyGone({ replica }: ServiceRecord, { movedTo, settings, isScriptDisabled }: RunInfo): Reason {
  if (movedTo !== undefined) return { code: "renamed", name: movedTo };
  if (isScriptDisabled) return { code: "no-longer-executable" };
  const isSpare = replica !== undefined && replica.number > (settings.replicas ?? Infinity);
  return isSpare ? { code: "removed", by: "replicas" } : { code: "removed" };
}

function whyRestarted({ startCause: by }: ServiceRecord): Reason {
  return by === "watch" || by === "schedule" ? { code: "restart-requested", by } : { code: "restart-requested" };
}

/** Why a live run should be stopped, if it should. A stop is optional if it only makes way for a new run. */
export function wantedStop(record: ServiceRecord): { reason: Reason; isOptional: boolean } | undefined {
  if (!isLive(record.phase)) return undefined;
  const { settings, movedTo, isOutdated, isRestartAsked, haltedBy } = record.phase.run;
  const code = whyNotRun(record);
  if (code === "removed") return { reason: whyGone(record, record.phase.run), isOptional: false };
  if (code) return { reason: { code }, isOptional: false };
  // A running job, such as a backup, is allowed to finish.
  const mayFinish = isJob(settings) && isJob(record.accepted?.settings);
  if (movedTo !== undefined && !mayFinish) return { reason: { code: "renamed", name: movedTo }, isOptional: false };
  if (isRestartAsked) return { reason: whyRestarted(record), isOptional: true };
  return isOutdated && !mayFinish && haltedBy === undefined
    ? { reason: { code: "script-changed" }, isOptional: true }
    : undefined;
}

/** Whether the services that come after this one may start. */
export function isReady(record: ServiceRecord): boolean {
  const { phase, accepted, failure, outcome, diedYoung } = record;
  if (!mayRun(record)) return false;
  if (isJob(accepted?.settings)) return phase.name === "idle" && !failure;
  return phase.name === "idle" ? outcome?.result === "success" : phase.name === "running" && !diedYoung;
}

export const nextRun = (record: ServiceRecord): number | undefined =>
  mayRun(record) ? record.schedule?.next : undefined;

/**
 * When the next `clock` event is due, on the wall clock. A job with an interval has no deadline while it is stopped,
 * running or about to start.
 */
export function wallDeadline(record: ServiceRecord): number | undefined {
  const { schedule, phase, wanted, isStartOwed } = record;
  if (!schedule) return phase.name === "running" ? phase.run.restartAt : undefined;
  const isBusy = wanted === "down" || isStartOwed || phase.name !== "idle";
  return isBusy && intervalOf(schedule.expression) !== undefined ? undefined : schedule.next;
}

/** When a timeout of this length expires for a run, allowing for any extension that the run has asked for. */
export const timeLimit = ({ since, extendedUntil = 0 }: RunInfo, timeout: number): number =>
  Math.max(since + timeout, extendedUntil);

/** Like `isReady`, but a run with no check has to have lasted a moment, and must not be about to be replaced. */
export function hasProvedReady(record: ServiceRecord, now: number): boolean {
  const run = runOf(record);
  if (!isReady(record) || wantedStop(record)) return false;
  return !run || (!run.isYoung && (hasReadyCheck(run.settings) || now >= run.since + MINIMUM_UPTIME));
}

/** When the next `timer` event is due, if one is. */
export function deadline({ phase, failure, diedYoung }: ServiceRecord): number | undefined {
  if (phase.name === "backoff") return phase.until;
  if (phase.name === "stopping") return Math.min(phase.until, phase.signalAt ?? Infinity);
  if (phase.name === "waiting") return phase.conditions?.until;
  if (!isLive(phase)) return undefined;
  const { settings, since, watchdog } = phase.run;
  const awaitsRecovery = phase.name === "running" && failure !== undefined && !settings.health && !isJob(settings);
  const next = Math.min(
    phase.name === "starting" ? timeLimit(phase.run, settings.readyTimeout) : (watchdog?.until ?? Infinity),
    awaitsRecovery ? since + STABLE_RUN : Infinity,
    diedYoung || phase.run.isYoung ? since + MINIMUM_UPTIME : Infinity,
    timeLimit(phase.run, settings.timeout ?? Infinity),
  );
  return next === Infinity ? undefined : next;
}
