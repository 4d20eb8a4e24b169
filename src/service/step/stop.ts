/** The part of `step` that ends a run's processes. */

import { formatDuration } from "../../base/units";
import { warning } from "../../journal/events";
import type { ExitStatus, Usage } from "../../process/exit";
import { beginStop, describeForcedStop, escalate } from "../../process/stop-progress";
import type { ServiceEvent } from "../events";
import { isJob, mayRun, STABLE_RUN, STALL } from "../queries";
import type { Reason } from "../reasons";
import type { Failure, ForcedStop, LivePhase, RunInfo, StoppingPhase } from "../record";
import { sentenceOf } from "../sentences";
import type { Draft } from "./draft";
import { concludeRun, noteCutShort } from "./outcome";

export type ExitEvent = Extract<ServiceEvent, { type: "exited" }>;

/** A script that exits 0 this soon, and leaves processes, has started a daemon. */
const DAEMON_WINDOW = 5000;

/** Whether the processes left behind would be supervised as a daemon, if the main process exited 0 now. */
export function startsDaemon({ settings, since, isDaemon }: RunInfo, now: number): boolean {
  if (isDaemon || settings.daemon !== "auto") return !isDaemon && settings.daemon === "yes";
  // A process left by a job or a one-off step, such as an ssh-agent, must not keep the run from ending.
  return now - since < DAEMON_WINDOW && settings.ready?.kind !== "exit" && !isJob(settings);
}

export function journalExit(draft: Draft, { pid }: RunInfo, { code, signal }: ExitStatus): void {
  const detail = signal !== null ? { signal } : code === null ? { error: "ended, in a way that is unknown" } : {};
  draft.journal({ type: "process exited", data: { file: draft.record.name, pid, exit_code: code ?? -1, ...detail } });
}

export function noteExit(draft: Draft, run: RunInfo, { exit, leftProcesses }: ExitEvent, wasSignalled: boolean): void {
  const { record } = draft;
  journalExit(draft, run, exit);
  record.lastExit = { ...exit, time: draft.wall };
  const wasForced = exit.signal !== null || wasSignalled;
  if (wasForced && leftProcesses && draft.now - run.since < DAEMON_WINDOW) record.cutShortRunId = run.runId;
}

function enterStopping(
  draft: Draft,
  { name, run }: LivePhase,
  why: Pick<StoppingPhase, "reason" | "cause" | "failure" | "opener">,
): StoppingPhase {
  const { record, now } = draft;
  const { daemon, kill, stopTimeout } = run.settings;
  // If a known daemon is stopped while it forks, its child is the service, and has to be stopped too.
  record.hasDaemonized = run.isDaemon || (startsDaemon(run, now) && (record.hasDaemonized || daemon === "yes"));
  if (name === "running" && now - run.since >= STABLE_RUN) record.backoffStep = record.retries = 0;
  // However this run ends, a pending restart or edit makes the next run start with no backoff.
  if (run.isRestartAsked) draft.startAfresh(record.startCause);
  else if (run.isOutdated && !isJob(record.accepted?.settings)) draft.startAfresh("edit");
  const scope = record.hasDaemonized ? "tree" : kill;
  const progress = { ...beginStop(now, stopTimeout), isSignalled: false, hasExited: false };
  record.phase = { name: "stopping", run, scope, ...why, ...progress };
  draft.emit({ type: "end-probes" });
  return record.phase;
}

function journalStopping(draft: Draft, { pid }: RunInfo, reason: string): void {
  draft.journal({ type: "process stopping", data: { file: draft.record.name, pid, reason } });
}

/** The stop signal goes out once, and nothing but SIGKILL follows it. */
function signalOnce(draft: Draft, phase: StoppingPhase): void {
  draft.record.phase = { ...phase, isSignalled: true, signalAt: undefined };
  if (!phase.isSignalled) draft.emit({ type: "signal", scope: phase.scope, signal: phase.run.settings.stopSignal });
}

/** With `kind`, the run is stopped for a fault of that kind. */
export function askToStop(draft: Draft, live: LivePhase, reason: Reason, kind?: Failure["kind"]): void {
  const failure = kind && { kind, reason };
  const { stopCommand, signalFollows, stopTimeout, stopInput, stdin } = live.run.settings;
  const isTyped = stopInput !== undefined && stdin !== undefined;
  const command = signalFollows ? "before-stop" : "stop-command";
  const opener = isTyped ? "stop-input" : stopCommand === undefined ? undefined : command;
  const phase = enterStopping(draft, live, { reason, failure, opener, cause: failure ? "fault" : "request" });
  journalStopping(draft, live.run, sentenceOf(reason));
  if (isTyped || signalFollows) draft.record.phase = { ...phase, signalAt: draft.now + stopTimeout / 2 };
  if (isTyped) draft.emit({ type: "type-line", text: stopInput });
  else if (stopCommand === undefined) signalOnce(draft, phase);
  else draft.emit({ type: "stop-command", command: stopCommand, timeout: stopTimeout + 1000 });
}

function clearUp(draft: Draft, phase: StoppingPhase): void {
  signalOnce(draft, { ...phase, hasExited: true });
  draft.emit({ type: "await-end", scope: phase.scope });
}

export function clearUpAfterExit(draft: Draft, live: LivePhase, reason: Reason, failure: Failure | undefined): void {
  clearUp(draft, enterStopping(draft, live, { reason, failure, cause: "exit" }));
}

export function whileStopping(draft: Draft, phase: StoppingPhase, event: ServiceEvent): void {
  const { run } = phase;
  switch (event.type) {
    case "exited":
      noteExit(draft, run, event, phase.isSignalled);
      clearUp(draft, phase);
      return;
    case "extend":
      if (phase.stage === "asked")
        draft.record.phase = { ...phase, until: Math.max(phase.until, draft.now + event.by) };
      return;
    case "stop-command-done":
      if (run.settings.signalFollows) signalOnce(draft, phase);
      return;
    case "stop-command-failed":
      if (phase.hasExited || phase.stage !== "asked") return;
      draft.warnOnce(`its stop-command failed: ${event.reason}; sending ${run.settings.stopSignal} instead`);
      signalOnce(draft, { ...phase, opener: undefined });
      return;
    case "timer":
      onDeadline(draft, phase);
      return;
    case "gone":
      onGone(
        draft,
        event.saidAddressInUse && phase.failure
          ? { ...phase, reason: { code: "ignores-socket", cause: phase.reason } }
          : phase,
        event.usage,
      );
      return;
  }
}

/** If the timer is very late, whatever stalled the supervisor likely stalled the service, so it gets more time. */
function onDeadline(draft: Draft, phase: StoppingPhase): void {
  const late = draft.now - phase.until;
  if (phase.signalAt !== undefined) signalOnce(draft, phase);
  else if (phase.stage !== "asked" || late < STALL) sendKill(draft, phase);
  else draft.record.phase = { ...phase, until: draft.now + phase.run.settings.stopTimeout };
}

function sendKill(draft: Draft, phase: StoppingPhase): void {
  const { record } = draft;
  const { run, scope, stage } = phase;
  record.phase = { ...phase, ...escalate(phase, draft.now) };
  if (stage === "asked") {
    journalStopping(draft, run, `still there after ${formatDuration(run.settings.stopTimeout)}; sending SIGKILL`);
  }
  draft.emit({ type: "kill", scope });
  if (stage !== "killed") return;
  draft.journal(warning("process", sentenceOf({ code: "stuck" }), record.name));
  if (mayRun(record)) draft.alert({ kind: "stuck", reason: { code: "stuck" } });
}

export function noteForcedStop(draft: Draft, { signal, timeout, time, opener }: ForcedStop): void {
  const stop = { signal, timeout, time, ...(opener && { opener }) };
  // With a timeout of 0, SIGKILL is what the user asked for.
  draft.record.forcedStop = timeout > 0 ? stop : undefined;
  if (timeout > 0) draft.report("killed", describeForcedStop(stop));
}

function noteEnd(
  draft: Draft,
  { run, cause, failure, reason }: StoppingPhase,
  usage: Partial<Usage> | undefined,
): void {
  const { record, now, wall } = draft;
  // At a reboot, services get SIGTERM together with cronmon, so an exit during shutdown counts as a stop.
  const isStop = cause === "request" || (cause === "exit" && record.isShuttingDown && !isJob(run.settings));
  const result = isStop ? "stopped" : failure ? "failure" : "success";
  draft.noteRun({ type: "ended", time: wall, duration: now - run.since, result, reason, exit: record.lastExit, usage });
}

function onGone(draft: Draft, phase: StoppingPhase, usage: Partial<Usage> | undefined): void {
  const { record } = draft;
  const { run, stage, cause, failure, reason, opener } = phase;
  noteEnd(draft, phase, usage);
  const { stopSignal: signal, stopTimeout: timeout } = run.settings;
  record.phase = { name: "idle" };
  if (cause !== "exit" && stage === "asked") record.forcedStop = undefined;
  else if (cause !== "exit") noteForcedStop(draft, { signal, timeout, time: draft.wall, opener });
  if (cause === "request") noteCutShort(draft, run);
  else if (isJob(run.settings) === isJob(record.accepted?.settings ?? run.settings))
    concludeRun(draft, reason, failure?.kind);
}
