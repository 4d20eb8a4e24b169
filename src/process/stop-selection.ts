/** Which processes a stop signals. A live supervisor and a sweep after a dead one both go by this. */
import type { ProcessInfo } from "./proc";
import { terminalOpeners } from "./terminals";

/** The main process alone, all that share its session, or those and the disowned ones too. */
export type Scope = "main" | "session" | "tree";

/** A run's main processes and their sessions. A sweep may find several; a run has none once its main process ends. */
export interface Mains {
  readonly pids: readonly number[];
  readonly sessions: readonly number[];
}

/** `countsAsInSession` picks processes that have left the session, but that the service did not mean to disown. */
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
  // Include what runs in a selected process's terminal, since it would not outlive that process anyway.
  const openers = terminalOpeners(processes);
  for (const { pid, terminal } of processes) if (selected.has(openers.get(terminal) ?? 0)) selected.add(pid);
  return processes.filter(({ pid }) => selected.has(pid));
}
