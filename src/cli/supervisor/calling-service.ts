/** Tells whether a command is being run by a service, and by which instance's. */

import { attempt } from "../../base/errors";
import { matchNames } from "../../base/patterns";
import { claimHolder } from "../../control/claim";
import { keyOfPath } from "../../daemon/recovery";
import { guardedInstances } from "../../daemon/rivals";
import type { Instance } from "../../instance/instance";
import { resolveInstance } from "../../instance/instance";
import { isSameSupervisor, readMark, SUPERVISOR, serviceKeyOfRun } from "../../process/mark";
import { readEnvironment } from "../../process/proc";
import { serviceNames } from "../parse/known-names";
import { withLiveFolder } from "./status-source";

/** The key of the service that this command runs in, if that is one of the running supervisor's. */
export function callingService(instance: Instance): number | undefined {
  const mark = readMark(process.pid);
  const holder = mark && mark.runId !== SUPERVISOR ? claimHolder(instance) : undefined;
  return mark && holder && mark.instance === keyOfPath(holder.journal) ? serviceKeyOfRun(mark.runId) : undefined;
}

/**
 * A command that a service runs without -j goes to that service's own instance. It goes to the default instance instead
 * if only that one has the names, or if the service has changed HOME or XDG_CONFIG_HOME.
 */
export async function instanceOfCaller(usual: Instance, words: readonly string[]): Promise<Instance> {
  const mark = readMark(process.pid);
  if (!mark || mark.runId === SUPERVISOR || mark.instance === keyOfPath(usual.journal)) return usual;
  const guarded = guardedInstances().find((other) => isSameSupervisor(other.mark, mark));
  if (!guarded) return usual;
  const theirs = readEnvironment(guarded.guardPid);
  const hasChosen =
    theirs.get("XDG_CONFIG_HOME") !== process.env.XDG_CONFIG_HOME ||
    (theirs.get("HOME") ?? process.env.HOME) !== process.env.HOME;
  if (hasChosen) return usual;
  const own = resolveInstance(guarded);
  const matching = (instance: Instance): string[] => {
    const names = attempt(() => serviceNames(instance)) ?? [];
    return words.filter((word) => matchNames(word, names).length > 0);
  };
  const inOwn = matching(own);
  if (inOwn.length === words.length) return own;
  const inUsual = matching(await withLiveFolder(usual));
  return inUsual.length > inOwn.length && inOwn.every((word) => inUsual.includes(word)) ? usual : own;
}
