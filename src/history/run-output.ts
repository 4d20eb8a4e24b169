/** Finds what one run printed, in the log that all the runs of its service share. */

import type { Instance } from "../instance/instance";
import { logPath } from "../logs/paths";
import { allLines, type LogLine, lastLines, openLog, type Selection } from "../logs/tail";
import { runsBackward } from "./reader";
import type { StoredRun } from "./row";

export interface RunInLog {
  readonly run: StoredRun;
  /** After a rename, this is the log of the old name. */
  readonly log: string;
  readonly selection: Pick<Selection, "since" | "until">;
  /** How much of its output has been rotated away or cleared. */
  readonly lost: "none" | "some" | "all";
}

function lostOf({ first_output }: StoredRun, log: string, until = "~"): RunInLog["lost"] {
  if (first_output === undefined) return "none";
  using reader = openLog(log);
  const [oldest] = allLines(new Map([["", reader]]), {}, false);
  return !oldest || oldest.stamp > until ? "all" : oldest.stamp > first_output ? "some" : "none";
}

/** `backward` gives the service's runs, newest first. Throws if that run is not among them. */
export function findRun(logs: string, name: string, backward: Iterable<StoredRun>, which: number | "last"): RunInLog {
  let [newest, next]: (StoredRun | undefined)[] = [];
  for (const run of backward) {
    if (run.run === null) continue;
    newest ??= run;
    if (which === "last" || run.run === which) {
      // Nobody saw the end of a run that was interrupted, but its output ends where the next one begins.
      const until = run.ended_at ?? (next && new Date(Date.parse(next.started_at) - 1).toISOString());
      const log = logPath(logs, run.name);
      return { run, log, selection: { since: run.started_at, until }, lost: lostOf(run, log, until) };
    }
    next = run;
  }
  if (!newest || !next) throw new Error(`no run of ${name} has been recorded`);
  const known = next === newest ? `only run ${next.run}` : `runs ${next.run} to ${newest.run}`;
  throw new Error(`the history of ${name} has no run ${which}; it has ${known}`);
}

export interface RunOutput extends Pick<RunInLog, "lost"> {
  readonly lines: LogLine[];
}

export function lastOutputOf({ run, log, selection, lost }: RunInLog, count: number): RunOutput {
  using reader = openLog(log);
  return { lines: lastLines(new Map([[run.name, reader]]), count, selection), lost };
}

/** The last `count` lines of a run. Throws if the history has no such run. */
export function outputOfRun(instance: Instance, name: string, which: number | "last", count = 1000): RunOutput {
  return lastOutputOf(findRun(instance.logs, name, runsBackward(instance, name), which), count);
}
