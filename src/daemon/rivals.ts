/** Finds other instances that run the same scripts. */
import { attempt } from "../base/errors";
import { canonicalPath } from "../base/files";
import { shellQuote } from "../base/shell";
import { claimHolder } from "../control/claim";
import { type Instance, resolveInstance } from "../instance/instance";
import { GUARD_COMMAND } from "../instance/self";
import { readMark, SUPERVISOR } from "../process/mark";
import { readProcFile, visitAllProcesses } from "../process/proc";

export interface Conflict {
  readonly text: string;
  readonly cure: string;
}

/** Other instances on this host that run the same scripts. Each supervisor's guard has both paths in its command line. */
export function findRivals({ journal, scripts }: Instance): Conflict[] {
  const rivals = new Map<string, Conflict>();
  const visit = (candidate: number): void => {
    if (readMark(candidate)?.runId !== SUPERVISOR) return;
    const words = Buffer.from(readProcFile(candidate, "cmdline") ?? "", "latin1")
      .toString()
      .split("\0");
    const [command, , other = "", , folder = ""] = words.slice(words.indexOf(GUARD_COMMAND));
    if (command !== GUARD_COMMAND || canonicalPath(other) === canonicalPath(journal)) return;
    const pid =
      canonicalPath(folder) === canonicalPath(scripts)
        ? claimHolder(resolveInstance({ journal: other }))?.pid
        : undefined;
    if (pid === undefined) return;
    rivals.set(other, {
      text: `${scripts} is also supervised by another cronmon (pid ${pid}, with the journal ${other}), so each service runs twice`,
      cure: `Stop one of the two, as with: cronmon down -j ${shellQuote(other)}`,
    });
  };
  attempt(() => visitAllProcesses(visit));
  return [...rivals.values()];
}

/** That -s names another folder than the running supervisor's, if it does. */
export function folderConflict({ scripts, isScriptsGiven }: Instance, supervised: string): Conflict | undefined {
  if (!isScriptsGiven || canonicalPath(scripts) === canonicalPath(supervised)) return undefined;
  return {
    text: `the running supervisor watches ${supervised}, so nothing in ${scripts} runs`,
    cure: 'To change folders, run "cronmon down" first; to run both, give the second a journal of its own with -j.',
  };
}
