/** Support for supervisors of 1.0.0 and 1.1.0, which still run after the binary is replaced and until `upgrade`. */
import { readlinkSync } from "node:fs";
import { attempt } from "../base/errors";
import type { JournalEvent } from "../journal/events";
import { reasonOfOldSentence } from "../service/older-releases";
import { type Ping, RequestError, type ServiceStatus, type Status } from "./protocol";

/** 1.0.0 has no `upgrade`, and its ping has only `pid` and `stopping`. */
export const canHandOver = ({ upgrades }: Ping): boolean => upgrades !== undefined;

export const CANNOT_HAND_OVER =
  'the running cronmon is 1.0.0, which cannot hand over its running services to a newer version; run "cronmon upgrade --restart", which restarts it and every service';

export const needsRestartToUpgrade = (version: string | null): boolean => version === "1.0.0";

export const upgradeCommand = (needsRestart: boolean): string => `cronmon upgrade${needsRestart ? " --restart" : ""}`;

/** The refusal of something that only a newer supervisor can do. */
export function needsUpgrade(running: Ping, what = "do that"): RequestError {
  const which = canHandOver(running) ? "an older one" : "1.0.0";
  const cure = upgradeCommand(!canHandOver(running));
  return new RequestError(404, `the running cronmon is ${which}, which cannot ${what}; run "${cure}"`);
}

/** This is how both releases answer a route that they do not have. */
export const isUnknownRoute = (error: unknown): boolean =>
  error instanceof RequestError && error.message.startsWith("the routes are");

/** What 1.0.0 prints when it is asked to check a handover. */
export const isWithoutUpgrade = (complaint: string): boolean => complaint.startsWith("cronmon: unknown command");

/** 1.1.0 stays in the folder in which it was started. If that is gone, no new binary can start in its process. */
export function requireWorkingFolder(pid: number): void {
  if (attempt(() => readlinkSync(`/proc/${pid}/cwd`))?.endsWith(" (deleted)"))
    throw new Error(
      'the folder in which the running cronmon was started has been deleted; run "cronmon upgrade --restart"',
    );
}

function completeService(service: ServiceStatus): ServiceStatus {
  const { state, reason, problem, last_failure } = service;
  const reason_code = reason === null ? null : reasonOfOldSentence(reason).code;
  const isFailing = ["backoff", "failed", "invalid"].includes(state) || reason_code === "stuck";
  const hasLasted = state === "running" && (service.uptime_seconds ?? 0) >= 1;
  return {
    ...service,
    reason_code,
    ready: hasLasted || state === "done" || (state === "scheduled" && !last_failure),
    trouble: isFailing ? reason : state === "stopped" ? null : (problem ?? last_failure ?? null),
    ignored_directives: [],
    replica_of: null,
    replica: null,
    old_code: false,
    listen: [],
    cpu_seconds: null,
    last_run: null,
    last_success: null,
    ping_failure: null,
    timezone: null,
  };
}

/** Adds the fields that an older supervisor's status lacks, inferring them from the others where possible. */
export function completeStatus(status: Status): Status {
  if (status.supervisor.alert_failure !== undefined) return status;
  return {
    supervisor: { ...status.supervisor, problem: null, alert_failure: null, disk_full: false },
    services: status.services.map(completeService),
  };
}

/** This line of the journal is all that 1.0.0 says of a stop that ended in SIGKILL. */
export function oldForcedStop({ type, data }: JournalEvent): { name: string; reason: string } | undefined {
  if (type !== "process stopping" || !data.reason.endsWith("sending SIGKILL")) return undefined;
  return { name: data.file, reason: `${data.reason}; a longer "# cronmon: stop-timeout" gives it time` };
}
