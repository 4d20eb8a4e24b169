import type { Instance } from "../base/instance";
import { claimHolder } from "../control/claim";
import { keyOfPath } from "../daemon/recovery";
import { readMark, SUPERVISOR, serviceKeyOfOwner } from "../process/mark";

/** The key of the service that this command runs in, if that is one of the running supervisor's. */
export function callingService(instance: Instance): number | undefined {
  const mark = readMark(process.pid);
  const holder = mark && mark.owner !== SUPERVISOR ? claimHolder(instance) : undefined;
  return mark && holder && mark.instance === keyOfPath(holder.journal) ? serviceKeyOfOwner(mark.owner) : undefined;
}
