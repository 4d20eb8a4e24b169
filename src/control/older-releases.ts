/** For supervisors of releases 1.0.0 and 1.1.0, which today's commands meet between replacing the file and `upgrade`. */
import type { JournalEvent } from "../journal/events";
import { reasonOfOldSentence } from "../service/older-releases";
import { type Ping, RequestError, type ServiceStatus, type Status } from "./protocol";

/** 1.0.0 has no `upgrade`, and its ping has only `pid` and `stopping`. */
export const canHandOver = ({ upgrades }: Ping): boolean => upgrades !== undefined;

export const CANNOT_HAND_OVER =
  'the running cronmon is 1.0.0, which cannot hand over; "cronmon upgrade --restart" restarts it and every service instead';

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

/** Fills in what their status lacks: `reason_code`. */
export function completeStatus(status: Status): Status {
  const complete = (service: ServiceStatus): ServiceStatus =>
    service.reason_code === undefined
      ? { ...service, reason_code: service.reason === null ? null : reasonOfOldSentence(service.reason).code }
      : service;
  return { ...status, services: status.services.map(complete) };
}

/** This line of the journal is all that 1.0.0 says of a stop that ended in SIGKILL. */
export function oldForcedStop({ type, data }: JournalEvent): { name: string; reason: string } | undefined {
  if (type !== "process stopping" || !data.reason.endsWith("sending SIGKILL")) return undefined;
  return { name: data.file, reason: `${data.reason}; a longer "# cronmon: stop-timeout" gives it time` };
}
