/** Which processes a stop signals. A live supervisor and a sweep after a dead one both go by this. */
import type { ProcessInfo } from "./proc";
import { terminalOpeners } from "./terminals";

/** The main process alone, all that share its session, or those and the disowned ones too. */
export type Scope = "main" | "session" | "tree";

/** The main processes of a run, and their sessions. A sweep may know of several, and a run whose main has ended of none. */
export interface Mains {
  readonly pids: readonly number[];
  readonly sessions: readonly number[];
}

/** `countsAsInSession` is for processes that have left the session and are still not meant to be disowned. */
export function selectForStop(
  processes: readonly ProcessInfo[],
  scope: Scope,
  { pids, sessions }: Mains,
  countsAsInSession: (pid: number) => boolean = () => false,
): ProcessInfo[] {
  if (scope === "tree") return [...processes];
  const isInScope = ({ pid, session }: ProcessInfo): boolean =>
    scope === "main" ? pids.includes(pid) : sessions.includes(session) || countsAsInSession(pid);
  const selected = new Set(processes.filter(isInScope).map(({ pid }) => pid));
  // What runs in a terminal would not outlive the process that opened that terminal anyway.
  const openers = terminalOpeners(processes);
  for (const { pid, terminal } of processes) if (selected.has(openers.get(terminal) ?? 0)) selected.add(pid);
  return processes.filter(({ pid }) => selected.has(pid));
}
