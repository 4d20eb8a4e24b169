/** Tells whether a command is being run by one of the services. */
import { claimHolder } from "../../control/claim";
import { keyOfPath } from "../../daemon/recovery";
import type { Instance } from "../../instance/instance";
import { readMark, SUPERVISOR, serviceKeyOfRun } from "../../process/mark";

/** The key of the service that this command runs in, if that is one of the running supervisor's. */
export function callingService(instance: Instance): number | undefined {
  const mark = readMark(process.pid);
  const holder = mark && mark.runId !== SUPERVISOR ? claimHolder(instance) : undefined;
  return mark && holder && mark.instance === keyOfPath(holder.journal) ? serviceKeyOfRun(mark.runId) : undefined;
}
