/** The part of `step` that stops a run for failed health checks, too much memory or CPU, or a missed watchdog. */

import type { RunEvent } from "../events";
import { isJob, STABLE_RUN, STALL } from "../queries";
import type { LivePhase, RunInfo } from "../record";
import type { Draft } from "./draft";
import { askToStop } from "./stop";

/** A run is stopped after this many failed checks in a row, or this many memory samples above the limit. */
const MOST_IN_A_ROW = 3;

type Event<Type> = Extract<RunEvent, { type: Type }>;

export function onHealthChecked(
  draft: Draft,
  phase: LivePhase,
  { failure, wasStalled }: Event<"health-checked">,
): void {
  const { record, now } = draft;
  const { run } = phase;
  const failures = failure === undefined || wasStalled ? 0 : (run.failedChecks ?? 0) + 1;
  const counted = { ...phase, run: { ...run, failedChecks: failures || undefined } };
  record.phase = counted;
  if (failure !== undefined) {
    if (failures >= MOST_IN_A_ROW)
      askToStop(draft, counted, { code: "unhealthy", failures, detail: failure }, "unhealthy");
  } else if (!isJob(run.settings) && (record.failure?.kind === "unhealthy" || now - run.since >= STABLE_RUN)) {
    draft.recover();
  }
}

export function onMemorySampled(draft: Draft, phase: LivePhase, { used }: Event<"memory-sampled">): void {
  const { run } = phase;
  const limit = run.settings.maxMemory ?? Infinity;
  const samples = used > limit ? (run.samplesOverLimit ?? 0) + 1 : 0;
  const counted = { ...phase, run: { ...run, samplesOverLimit: samples || undefined } };
  draft.record.phase = counted;
  if (samples >= MOST_IN_A_ROW) askToStop(draft, counted, { code: "over-memory", used, limit }, "memory");
}

export function onCpuSampled(draft: Draft, phase: LivePhase, { percent, interval }: Event<"cpu-sampled">): void {
  const { run } = phase;
  const limit = run.settings.maxCpu;
  const time = limit && percent > limit.percent ? (run.timeOverCpuLimit ?? 0) + interval : 0;
  const counted = { ...phase, run: { ...run, timeOverCpuLimit: time || undefined } };
  draft.record.phase = counted;
  if (limit && time >= limit.duration) askToStop(draft, counted, { code: "over-cpu", ...limit }, "cpu");
}

export function onWatchdog(draft: Draft, phase: LivePhase, interval = phase.run.watchdog?.interval): void {
  const watchdog = interval ? { interval, until: draft.now + interval } : undefined;
  draft.record.phase = { ...phase, run: { ...phase.run, watchdog } };
}

/** If the supervisor itself was stalled, WATCHDOG=1 may be waiting unread, so the service gets another interval. */
export function onWatchdogDue(
  draft: Draft,
  phase: LivePhase,
  { interval, until }: NonNullable<RunInfo["watchdog"]>,
): void {
  if (draft.now >= until + STALL) onWatchdog(draft, phase);
  else askToStop(draft, phase, { code: "watchdog", interval }, "unhealthy");
}
