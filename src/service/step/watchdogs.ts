/** The part of `step` that counts failed health checks and samples of memory, and stops a run that has had too many. */
import type { RunEvent } from "../events";
import { isJob, STABLE_RUN } from "../queries";
import type { LivePhase } from "../record";
import type { Draft } from "./draft";
import { askToStop } from "./stop";

/** So many failed checks, or samples above the limit, in a row end a run. */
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
