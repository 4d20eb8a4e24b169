/** Whether a service needs its user's attention, which is what `status --check` asks. */
import { isJob, isLive, isStuck, problemOf, stateOf } from "./queries";
import type { Reason } from "./reasons";
import type { ServiceRecord } from "./record";

export function troubleOf(record: ServiceRecord): Reason | undefined {
  const { phase, failure, wanted, accepted, diedYoung, retries = 0, backoffStep } = record;
  const state = stateOf(record);
  if (isStuck(record)) return { code: "stuck" };
  if (wanted === "down" || state === "disabled") return undefined;
  if (phase.name === "backoff" && phase.reason) return phase.reason;
  if (phase.name === "waiting" && phase.blocker?.needs === "repair") return phase.blocker.reason;
  if (phase.name === "stopping" && phase.failure) return phase.failure.reason;
  const problem = problemOf(record);
  if (problem) return problem;
  if (isLive(phase) && phase.run.haltedBy !== undefined) return { code: "roll-halted", name: phase.run.haltedBy };
  if (isLive(phase) && phase.run.failedChecks) return { code: "unhealthy", text: "its last health check failed" };
  if (state === "failed" || isJob(accepted?.settings)) return failure?.reason;
  // A service in a crash loop is in trouble even while it is up. A single crash that a restart has cured is not.
  const keepsFailing = diedYoung || retries > 1 || (backoffStep > 0 && failure?.kind !== "crash");
  return keepsFailing ? failure?.reason : undefined;
}
