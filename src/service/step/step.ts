/** A service's whole behaviour, as a pure function. The driver carries out the effects. */

import type { CommandEvent, Effect, ServiceEvent } from "../events";
import { blockerOf, deadline, isJob, isLive, isReplicated, mayRun, wantedStop } from "../queries";
import type { Blocker, ServiceRecord, WaitingPhase } from "../record";
import { saysTheSame, sentenceOf } from "../sentences";
import { onClock, onZone } from "./clock";
import { onFilesChanged, onRollHalted } from "./deploy";
import { Draft, type Time } from "./draft";
import { onSpawned, onSpawnFailed, whileLive } from "./live-run";
import { concludeRun, scheduleStart } from "./outcome";
import { onScript } from "./script";
import { askToStop, noteForcedStop, whileStopping } from "./stop";

/** How often `wait-for` is checked, and so how long a result stays valid. */
const CONDITION_INTERVAL = 2000;

export function step(
  record: ServiceRecord,
  event: ServiceEvent,
  time: Time,
): { record: ServiceRecord; effects: readonly Effect[] } {
  const draft = new Draft(record, time);
  if (event.type !== "timer" || time.now >= (deadline(record) ?? Infinity)) handle(draft, event);
  advance(draft);
  return { record: draft.record, effects: draft.effects };
}

function handle(draft: Draft, event: ServiceEvent): void {
  const { record } = draft;
  const { phase } = record;
  switch (event.type) {
    case "script":
      onScript(draft, event);
      return;
    case "stop":
      onStop(draft, event);
      return;
    case "start":
    case "restart":
      onStart(draft, event);
      return;
    case "clock":
      onClock(draft);
      return;
    case "zone":
      onZone(draft);
      return;
    case "leftovers-killed":
      noteForcedStop(draft, event.stop);
      return;
    case "cleared":
      onCleared(draft);
      return;
    case "blocked":
      onBlocked(draft, event.blocker);
      return;
    case "spawned":
      onSpawned(draft, event);
      return;
    case "spawn-failed":
      onSpawnFailed(draft, event);
      return;
    case "warning":
      draft.warnOnce(event.message);
      return;
    case "interrupted":
      draft.noteRun({
        type: "ended",
        time: draft.wall,
        duration: 0,
        result: "interrupted",
        reason: { code: "interrupted" },
      });
      concludeRun(draft, { code: "interrupted" }, "job-failed");
      return;
    case "shutdown":
      record.isShuttingDown = true;
      return;
    case "files-changed":
      onFilesChanged(draft, event);
      return;
    case "roll-halted":
      onRollHalted(draft, event);
      return;
    case "predecessors":
      record.predecessors = event.names;
      return;
    case "moved":
      if (isLive(phase)) record.phase = { ...phase, run: { ...phase.run, movedTo: event.to } };
      return;
    default:
      if (isLive(phase)) whileLive(draft, phase, event);
      else if (phase.name === "stopping") whileStopping(draft, phase, event);
      else if (phase.name === "waiting") whileWaiting(draft, phase, event);
      else if (phase.name === "backoff" && event.type === "timer") record.phase = { name: "idle" };
  }
}

/** Updates the phase to match whether the service may run and whether a start is pending. */
function advance(draft: Draft): void {
  const { record } = draft;
  const { phase } = record;
  if (isLive(phase) && phase.blocker && !wantedStop(record)) record.phase = { ...phase, blocker: undefined };
  if ("run" in phase || phase.name === "spawning") return;
  if (!record.isStartOwed || !mayRun(record) || isReplicated(record)) record.phase = { name: "idle" };
  else if (phase.name === "idle") scheduleStart(draft);
  const { phase: next, accepted } = record;
  if (next.name === "waiting" && !next.conditions && accepted?.settings.waitFor) checkConditions(draft, next);
}

function checkConditions(draft: Draft, phase: WaitingPhase): void {
  draft.record.phase = {
    ...phase,
    conditions: { areMet: false, reason: phase.conditions?.reason, until: draft.now + CONDITION_INTERVAL },
  };
  draft.emit({ type: "check-conditions" });
}

function whileWaiting(draft: Draft, phase: WaitingPhase, event: ServiceEvent): void {
  if (event.type === "timer") checkConditions(draft, phase);
  if (event.type !== "conditions" || !phase.conditions) return;
  const { reason } = event;
  draft.record.phase = {
    ...phase,
    conditions: { areMet: reason === undefined, reason, until: draft.now + CONDITION_INTERVAL },
  };
}

function onStop(draft: Draft, { isImport }: CommandEvent): void {
  const { record } = draft;
  const { phase } = record;
  record.wanted = "down";
  if (isImport) record.isImported = true;
  draft.clearDueRun();
  // A one-off step that has finished runs again after a stop and a start, as a service does.
  record.isStartOwed = !isLive(phase) && record.accepted !== undefined && !isJob(record.accepted.settings);
  if (isLive(phase)) record.phase = { ...phase, run: { ...phase.run, isRestartAsked: false } };
}

function onStart(draft: Draft, { type, addsNoRun }: CommandEvent): void {
  const { record } = draft;
  const { phase } = record;
  record.wanted = "up";
  record.isImported = undefined;
  // A script with no settings yet may turn out to be a job. If it is a service, it starts once it has settings.
  if (addsNoRun && (!record.accepted || isJob(record.accepted.settings))) return;
  if (isLive(phase)) {
    if (type === "restart") draft.askForRestart(phase, "user");
    return;
  }
  const isDone = phase.name === "idle" && record.outcome?.result === "success";
  if (!(addsNoRun && isDone && type === "start")) draft.startAfresh("user");
}

function onCleared(draft: Draft): void {
  const { record } = draft;
  const { phase } = record;
  const stop = wantedStop(record);
  if (stop && isLive(phase)) {
    askToStop(draft, phase, stop.reason);
  } else if (phase.name === "waiting") {
    record.phase = { name: "spawning" };
    record.attempts++;
    record.lastAttempt = draft.now;
    record.ranFile = record.lastFile;
    draft.emit({ type: "spawn" });
  }
}

function onBlocked(draft: Draft, blocker: Blocker | undefined): void {
  const { record } = draft;
  const { phase } = record;
  const isNews = blocker !== undefined && !saysTheSame(blocker.reason, blockerOf(record)?.reason);
  if (phase.name === "waiting") {
    record.phase = { ...phase, blocker };
    if (isNews) draft.report("waiting", sentenceOf(blocker.reason));
    if (isNews && blocker.reason.code === "cannot-listen" && blocker.needs === "repair") {
      record.failure = { kind: "start-failed", reason: blocker.reason };
      draft.alert(record.failure);
    }
  } else if (isLive(phase)) {
    const isKept = blocker?.needs === "repair";
    // A restart that was refused must not happen at some later time, when nobody expects it.
    record.phase = {
      ...phase,
      blocker,
      run: isKept ? { ...phase.run, isRestartAsked: false, keptBecause: blocker.reason } : phase.run,
    };
    if (isKept && !saysTheSame(blocker.reason, record.problem))
      draft.warnOnce(`the old process keeps running: ${sentenceOf(blocker.reason)}`);
  }
}
