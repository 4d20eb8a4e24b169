import { formatDuration } from "../base/units";
import { formatLocalTime } from "../base/zone";
import { isJob, mayRun, nextRun, wantedStop } from "./queries";
import type { ServiceRecord } from "./record";
import { STUCK_REASON } from "./step-stop";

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

export const DISABLED_REASON = "not executable; chmod +x starts it";
export const HELD_REASON = "stopped by the user";

interface Description {
  readonly state: ServiceState;
  readonly reason?: string;
}

/** What there is to say of a job's last run, if that was no success. */
export function describeLastRun({ failure, outcome }: Pick<ServiceRecord, "failure" | "outcome">): string {
  if (failure) return `; the last one failed: ${failure.reason}`;
  return outcome?.result === "cut-short" ? `; the last one ${outcome.reason}` : "";
}

function describeIdle(record: ServiceRecord): Description {
  const { file, problem, wanted, accepted, outcome } = record;
  if (!file?.isExecutable) return { state: "disabled", reason: DISABLED_REASON };
  if (!mayRun(record)) {
    if (problem) return { state: "invalid", reason: problem };
    return { state: "stopped", reason: wanted === "down" ? HELD_REASON : "cronmon is shutting down" };
  }
  if (!isJob(accepted?.settings))
    return { state: outcome?.result === "success" ? "done" : "failed", reason: outcome?.reason };
  const next = nextRun(record);
  const time = next === undefined ? "none" : formatLocalTime(new Date(next));
  return { state: "scheduled", reason: `next run ${time}${describeLastRun(record)}` };
}

/** A service's state as users see it, and why it is not simply running. */
export function describeService(record: ServiceRecord, now: number): Description {
  const { phase } = record;
  switch (phase.name) {
    case "idle":
      return describeIdle(record);
    case "backoff": {
      if (phase.reason === undefined) return { state: "starting" };
      if (phase.isUnusable) return { state: "invalid", reason: phase.reason };
      const wait = Math.max(0, Math.ceil((phase.until - now) / 1000) * 1000);
      return { state: "backoff", reason: `${phase.reason}; next start in ${formatDuration(wait)}` };
    }
    case "waiting":
      return phase.blocker ? { state: "waiting", reason: phase.blocker.reason } : { state: "starting" };
    case "spawning":
      return { state: "starting" };
    case "stopping":
      return { state: "stopping", reason: phase.stage === "stuck" ? STUCK_REASON : phase.reason };
    default: {
      const unready =
        phase.name === "starting" ? `not ready yet (${phase.unreadyReason ?? "it has not exited"})` : undefined;
      const queued =
        phase.blocker?.needs === "time" ? `${wantedStop(record)?.reason}; ${phase.blocker.reason}` : undefined;
      return { state: phase.name, reason: queued ?? unready };
    }
  }
}

/** Why the script on disk is not the one in use. */
export function describeProblem({ problem, phase }: ServiceRecord): string | undefined {
  return (
    problem ??
    ("run" in phase && "blocker" in phase && phase.blocker?.needs === "repair" ? phase.blocker.reason : undefined)
  );
}
