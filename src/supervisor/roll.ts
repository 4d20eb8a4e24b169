/** A rolling restart, as a pure function of the records of one script's replicas. It has no state of its own. */
import { blockerOf, isReady, isStuck, mayRun, runOf, stateOf, wantedStop } from "../service/queries";
import type { ServiceRecord } from "../service/record";

/** With neither field, the replica may be replaced now. */
export interface Turn {
  readonly after?: string;
  readonly haltedBy?: string;
}

const isUp = (record: ServiceRecord): boolean => isReady(record) && !runOf(record)?.isYoung;

/** A restart or an edit resets each replica's backoff, so any backoff step shows that it has failed since. */
function hasFailed(record: ServiceRecord): boolean {
  if (isUp(record) || wantedStop(record)) return false;
  const needsHelp = record.phase.name === "waiting" && (blockerOf(record)?.needs ?? "time") !== "time";
  const isTriedAgain = record.phase.name !== "stopping" && record.backoffStep > 0;
  return isTriedAgain || needsHelp || isStuck(record) || stateOf(record) === "failed";
}

/** Decides whether a replica that is to be replaced may stop now. `replicas` are in the order of their numbers. */
export function turnOf(record: ServiceRecord, replicas: readonly ServiceRecord[]): Turn {
  // A replica that is not serving can be replaced without loss, so it goes first.
  if (!isUp(record)) return {};
  const wanted = replicas.filter(mayRun);
  const failed = wanted.find(hasFailed);
  if (failed) return { haltedBy: failed.name };
  const first =
    wanted.find((one) => !isUp(one)) ?? wanted.find((one) => wantedStop(one) && blockerOf(one)?.needs !== "repair");
  return first === undefined || first.name === record.name ? {} : { after: first.name };
}

/** Whether its run is from before the latest restart or edit. */
export const isOnOldCode = (record: ServiceRecord): boolean =>
  record.replica !== undefined && (runOf(record)?.haltedBy !== undefined || wantedStop(record)?.isOptional === true);
