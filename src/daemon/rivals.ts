/** Finds other instances that run the same scripts. */

import { attempt } from "../base/errors";
import { canonicalPath } from "../base/files";
import { shellQuote } from "../base/shell";
import { claimHolder } from "../control/claim";
import { type Instance, resolveInstance } from "../instance/instance";
import { GUARD_COMMAND } from "../instance/self";
import type { Mark } from "../process/mark";
import { readMark, SUPERVISOR } from "../process/mark";
import { readProcFile, visitAllProcesses } from "../process/proc";

export interface Conflict {
  readonly text: string;
  readonly cure: string;
}

export interface GuardedInstance {
  readonly guardPid: number;
  readonly mark: Mark;
  readonly journal: string;
  readonly scripts: string;
}

/** The instances that run on this host. Each supervisor's guard has both paths in its command line. */
export function guardedInstances(): GuardedInstance[] {
  const found: GuardedInstance[] = [];
  const visit = (guardPid: number): void => {
    const mark = readMark(guardPid);
    if (mark?.runId !== SUPERVISOR) return;
    const words = Buffer.from(readProcFile(guardPid, "cmdline") ?? "", "latin1")
      .toString()
      .split("\0");
    const [command, , journal = "", , scripts = ""] = words.slice(words.indexOf(GUARD_COMMAND));
    if (command === GUARD_COMMAND) found.push({ guardPid, mark, journal, scripts });
  };
  attempt(() => visitAllProcesses(visit));
  return found;
}

/** Other instances on this host that run the same scripts. */
export function findRivals({ journal, scripts }: Instance): Conflict[] {
  const isRival = (other: GuardedInstance): boolean =>
    canonicalPath(other.journal) !== canonicalPath(journal) && canonicalPath(other.scripts) === canonicalPath(scripts);
  return [
    ...new Set(
      guardedInstances()
        .filter(isRival)
        .map((other) => other.journal),
    ),
  ].flatMap((other) => {
    const pid = claimHolder(resolveInstance({ journal: other }))?.pid;
    if (pid === undefined) return [];
    return {
      text: `${scripts} is also supervised by another cronmon (pid ${pid}, with the journal ${other}), so each service runs twice`,
      cure: `Stop one of the two, for example with: cronmon down -j ${shellQuote(other)}`,
    };
  });
}

/** Returns a conflict if -s names a different folder from the one that the running supervisor watches. */
export function folderConflict({ scripts, isScriptsGiven }: Instance, supervised: string): Conflict | undefined {
  if (!isScriptsGiven || canonicalPath(scripts) === canonicalPath(supervised)) return undefined;
  return {
    text: `the running supervisor watches ${supervised}, so nothing in ${scripts} runs`,
    cure: 'To change folders, run "cronmon down" first; to run both, give the second a journal of its own with -j.',
  };
}
