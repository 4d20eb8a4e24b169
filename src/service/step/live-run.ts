/** The part of `step` that goes from a spawn to the end of the main process. */

import { formatDuration } from "../../base/units";
import { intervalOf } from "../../script/cron-times";
import type { ServiceEvent } from "../events";
import {
  hasReadyCheck,
  isJob,
  MINIMUM_UPTIME,
  restartRule,
  STABLE_RUN,
  STALL,
  TAKEN_PORT_WAIT,
  timeLimit,
} from "../queries";
import type { Reason } from "../reasons";
import type { Failure, LivePhase, RunInfo } from "../record";
import { scheduleFrom } from "../schedule";
import { describePortDoubt, sentenceOf } from "../sentences";
import { nextRestart } from "./clock";
import type { Draft } from "./draft";
import { backOff, noteFailure } from "./outcome";
import { askToStop, clearUpAfterExit, type ExitEvent, journalExit, noteExit, startsDaemon } from "./stop";
import { onCpuSampled, onHealthChecked, onMemorySampled, onWatchdog, onWatchdogDue } from "./watchdogs";

type Event<Type> = Extract<ServiceEvent, { type: Type }>;

export function onSpawned(draft: Draft, { pid, runId }: Event<"spawned">): void {
  const { record, now, wall } = draft;
  const { accepted, file } = record;
  if (record.phase.name !== "spawning" || !accepted || !file) return;
  const { settings } = accepted;
  const start = { settings, code: file.fingerprint.code, pid, runId, since: now, startedAt: wall };
  const run = {
    ...start,
    isDaemon: false,
    isOutdated: false,
    isRestartAsked: false,
    // On a shared socket, another replica may answer an exec check, so a pass proves nothing about this run.
    isYoung:
      (record.replica && (!settings.ready || (settings.ready.kind === "exec" && settings.listen !== undefined))) ||
      undefined,
    restartAt: nextRestart(settings, draft),
  };
  record.phase = { name: settings.ready ? "starting" : "running", run };
  // After a refused edit, the new text runs with the old settings. Record that, so that undoing the edit is a change.
  if (accepted.revision !== file.revision) record.accepted = { ...accepted, revision: file.revision };
  record.isStartOwed = false;
  record.cutShortRunId = undefined;
  record.runs++;
  draft.clearDueRun();
  if (record.schedule && intervalOf(record.schedule.expression))
    record.schedule = scheduleFrom(record.schedule, wall, draft.zone);
  draft.journal({ type: "process spawned", data: { file: record.name, pid } });
  draft.noteRun({ type: "began", time: wall, cause: record.startCause ?? "boot" });
  record.startCause = undefined;
}

/** No process was created, so cronmon tries the start again, whatever `restart` says. */
export function onSpawnFailed(draft: Draft, { reason }: Event<"spawn-failed">): void {
  const { record } = draft;
  if (record.phase.name !== "spawning") return;
  draft.journal({ type: "process spawn error", data: { file: record.name, reason: sentenceOf(reason) } });
  draft.noteRun({ type: "began", time: draft.wall, cause: record.startCause ?? "boot" });
  draft.noteRun({ type: "ended", time: draft.wall, duration: 0, result: "failure", reason });
  const failure: Failure = { kind: isJob(record.accepted?.settings) ? "job-failed" : "start-failed", reason };
  noteFailure(draft, failure);
  backOff(draft, reason);
  draft.alert(failure);
}

export function whileLive(draft: Draft, phase: LivePhase, event: ServiceEvent): void {
  const { record } = draft;
  const { run } = phase;
  const age = draft.now - run.since;
  switch (event.type) {
    case "ready":
      record.phase = { ...phase, name: "running", unreadyReason: undefined, run: afterReady(run, draft.now) };
      if (phase.name !== "starting") return;
      record.diedYoung = false;
      draft.report("running", `ready after ${formatDuration(age)}`);
      if (record.failure?.kind === "start-failed") draft.recover();
      return;
    case "unready":
      if (phase.name === "starting") record.phase = { ...phase, unreadyReason: event.reason };
      return;
    case "port-taken": {
      const readyTimeout = Math.max(run.settings.readyTimeout, TAKEN_PORT_WAIT + MINIMUM_UPTIME);
      record.phase = { ...phase, run: { ...run, wasPortTaken: true, settings: { ...run.settings, readyTimeout } } };
      return;
    }
    case "port-doubted":
      record.phase = { ...phase, run: { ...run, doubtedPort: event.port } };
      draft.warnOnce(describePortDoubt(event.port, TAKEN_PORT_WAIT));
      return;
    case "status":
      record.phase = { ...phase, run: { ...run, statusText: event.text || undefined } };
      return;
    case "reloading":
      record.phase = { ...phase, run: { ...run, isReloading: true } };
      return;
    case "extend":
      record.phase = { ...phase, run: { ...run, extendedUntil: draft.now + event.by } };
      return;
    case "watchdog":
      onWatchdog(draft, phase, event.interval);
      return;
    case "watchdog-triggered":
      askToStop(draft, phase, { code: "watchdog", interval: undefined }, "unhealthy");
      return;
    case "reload":
      onReload(draft, phase);
      return;
    case "reloaded":
      if (!run.reload) return;
      record.phase = { ...phase, run: { ...run, reload: { ...run.reload, isOver: true, failure: event.failure } } };
      draft.report(
        "reloaded",
        event.failure === undefined ? "by the user" : `by the user, and that failed: ${event.failure}`,
        event.failure !== undefined,
      );
      if (run.reload.isAskedAgain) onReload(draft, record.phase);
      return;
    case "health-checked":
      onHealthChecked(draft, phase, event);
      return;
    case "memory-sampled":
      onMemorySampled(draft, phase, event);
      return;
    case "cpu-sampled":
      onCpuSampled(draft, phase, event);
      return;
    case "followed":
      record.phase = { ...phase, run: { ...run, pid: event.pid } };
      draft.journal({ type: "daemon followed", data: { file: record.name, pid: event.pid } });
      return;

    case "exited":
      onExit(draft, phase, event);
      return;
    case "timer":
      onTimer(draft, phase);
      return;
  }
}

/** Once the service is ready, any extra time that it asked for ends, and its watchdog counts from now. */
function afterReady(run: RunInfo, now: number): RunInfo {
  const watchdog = run.watchdog && { ...run.watchdog, until: now + run.watchdog.interval };
  return { ...run, isReloading: undefined, extendedUntil: undefined, watchdog };
}

/** A reload in progress may have read the old files, so requests that arrive meanwhile cause one more reload. */
function onReload(draft: Draft, phase: LivePhase): void {
  const { run } = phase;
  const how = run.settings.reload;
  if (!how || phase.name !== "running") return;
  const isOver = run.reload?.isOver ?? true;
  draft.record.phase = { ...phase, run: { ...run, reload: { isOver: false, isAskedAgain: !isOver } } };
  if (isOver) draft.emit({ type: "reload", how });
}

function failureKind({ name, run }: LivePhase): Failure["kind"] {
  if (isJob(run.settings)) return "job-failed";
  return name === "starting" ? "start-failed" : "crash";
}

function onTimer(draft: Draft, before: LivePhase): void {
  const { now } = draft;
  const hasGrownUp = before.run.isYoung && now >= before.run.since + MINIMUM_UPTIME;
  const phase = hasGrownUp ? { ...before, run: { ...before.run, isYoung: undefined } } : before;
  draft.record.phase = phase;
  const { run } = phase;
  const { settings, since, watchdog } = run;
  const { timeout = Infinity, readyTimeout } = settings;
  const fail = (reason: Reason): void => askToStop(draft, phase, reason, failureKind(phase));
  if (now >= since + MINIMUM_UPTIME) draft.record.diedYoung = false;
  if (now >= timeLimit(run, timeout)) fail({ code: "timed-out", limit: Math.round(timeLimit(run, timeout) - since) });
  else if (phase.name === "starting") {
    const limit = timeLimit(run, readyTimeout);
    if (now >= limit + STALL)
      draft.record.phase = { ...phase, run: { ...run, extendedUntil: now + Math.min(readyTimeout, STABLE_RUN) } };
    else if (now >= limit)
      fail({ code: "ready-timeout", limit: Math.round(limit - since), detail: phase.unreadyReason });
  } else if (watchdog && now >= watchdog.until) onWatchdogDue(draft, phase, watchdog);
  else if (now >= since + STABLE_RUN && !settings.health && !isJob(settings)) draft.recover();
}

function onExit(draft: Draft, phase: LivePhase, event: ExitEvent): void {
  const { record, now } = draft;
  const { run } = phase;
  const { exit, leftProcesses, cpuLimit } = event;
  const isSuccess = exit.code === 0 || (run.settings.successExit?.includes(exit.code ?? -1) ?? false);
  if (isSuccess && leftProcesses && startsDaemon(run, now)) {
    // The script that launched a daemon has ended, but the service has not.
    journalExit(draft, run, exit);
    record.hasDaemonized = true;
    record.phase = { ...phase, run: { ...run, isDaemon: true } };
    draft.emit({ type: "follow" });
    return;
  }
  noteExit(draft, run, event, false);
  const wasUnready = phase.name === "starting" && hasReadyCheck(run.settings);
  const wasBrief = restartRule(run.settings) === "always" && now - run.since < STABLE_RUN;
  const reason: Reason =
    cpuLimit === undefined ? { code: "exited", exit, wasUnready } : { code: "cpu-limit", limit: cpuLimit };
  const failure = !isSuccess || wasUnready || wasBrief ? { kind: failureKind(phase), reason } : undefined;
  record.diedYoung = failure !== undefined && now - run.since < MINIMUM_UPTIME && !isJob(run.settings);
  clearUpAfterExit(draft, phase, reason, failure);
}
