/** Tells how far a process tree has got with its start. */
import { type ProcessInfo, stateLetterOf } from "./proc";
import { cpuTimeOf } from "./usage";

export interface StartUp {
  /** "working" means that a process runs, or waits for a core or a disk. "hidden" means that /proc does not say. */
  readonly activity: "working" | "hidden" | "asleep";
  /** In milliseconds. */
  readonly cpuTime: number;
}

/** `processes` lists each parent before its children. */
export function startUpOf(processes: readonly ProcessInfo[]): StartUp {
  // Children are read first, since a child that ends meanwhile wakes its parent.
  const isWorking = processes.toReversed().some(({ pid }) => ["R", "D"].includes(stateLetterOf(pid)));
  const isHidden = processes.some((process) => process.isHidden);
  return { activity: isHidden ? "hidden" : isWorking ? "working" : "asleep", cpuTime: cpuTimeOf(processes) };
}
