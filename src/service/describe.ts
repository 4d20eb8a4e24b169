import { formatDuration, formatLocalTime } from "../base/units";
import type { ScriptService } from "../supervisor/script-service";
import type { Phase } from "./record";
import { STUCK_REASON } from "./step";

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

/** The moments between a decision to start and the start itself all show as `starting`. */
export function stateOfPhase(phase: Phase): ServiceState {
  const isAboutToStart =
    phase.name === "spawning" || phase.name === "waiting" || (phase.name === "backoff" && !phase.reason);
  return isAboutToStart ? "starting" : (phase.name as ServiceState);
}

/** A service's state as users see it, and why it is not simply running. */
export function describeService(service: ScriptService): { state: ServiceState; reason: string | undefined } {
  const { phase, trouble } = service.driver.state;
  const { script, problem, obstacle, blocker, nextRun } = service;
  const state = stateOfPhase(phase);
  switch (phase.name) {
    case "stopped":
      if (!script?.isExecutable) return { state: "disabled", reason: DISABLED_REASON };
      if (problem) return { state: "invalid", reason: problem };
      return { state, reason: service.isHeld ? HELD_REASON : "cronmon is shutting down" };
    case "waiting":
      return { state: blocker ? "waiting" : state, reason: blocker?.reason };
    case "starting":
      return { state, reason: `not ready yet (${phase.unreadyReason ?? "it has not exited"})` };
    case "stopping":
      return { state, reason: phase.stage === "stuck" ? STUCK_REASON : phase.reason };
    case "backoff": {
      if (obstacle) return { state: "invalid", reason: obstacle };
      const wait = Math.max(0, Math.ceil((phase.until - performance.now()) / 1000) * 1000);
      return { state, reason: phase.reason && `${phase.reason}; next start in ${formatDuration(wait)}` };
    }
    case "scheduled": {
      const next = nextRun === undefined || nextRun === Infinity ? "none" : formatLocalTime(new Date(nextRun));
      return { state, reason: `next run ${next}${trouble ? `; the last one failed: ${trouble.reason}` : ""}` };
    }
    case "done":
      return { state, reason: "exited with code 0" };
    case "failed":
      return { state: obstacle ? "invalid" : state, reason: phase.reason };
    default:
      return { state, reason: undefined };
  }
}
