/** Measures the memory and the CPU time of processes. */

import { pageSize, softLimit } from "../../native";
import { signalName } from "../base/signals";
import type { ExitStatus, Usage } from "./exit";
import { type ProcessInfo, readProcFile } from "./proc";

/** USER_HZ, which is 100 on every architecture that Bun runs on. */
const TICK = 10;

function kibibytes(pid: number, file: string, field: RegExp): number | undefined {
  const amount = field.exec(readProcFile(pid, file) ?? "")?.[1];
  return amount === undefined ? undefined : Number(amount) * 1024;
}

const residentOf = (pid: number): number => kibibytes(pid, "status", /^VmRSS:\s+(\d+)/m) ?? 0;

/** Resident memory that no file backs, which is mostly the heap. Reading RssAnon instead would need Linux 4.5. */
export function anonymousMemory(pid: number): number {
  const [, resident = 0, shared = 0] = (readProcFile(pid, "statm") ?? "").split(" ").map(Number);
  return (resident - shared) * pageSize();
}

let hasRollup: boolean | undefined;

function proportionalOf(pid: number): number | undefined {
  // Before Linux 4.14 there is only the long form, with an entry for each mapping.
  hasRollup ??= readProcFile(process.pid, "smaps_rollup") !== undefined;
  const amounts = [...(readProcFile(pid, hasRollup ? "smaps_rollup" : "smaps") ?? "").matchAll(/^Pss:\s+(\d+)/gm)];
  return amounts.length > 0 ? amounts.reduce((sum, [, amount]) => sum + Number(amount) * 1024, 0) : undefined;
}

/** Cheap, and never below `proportionalMemory`. */
export function residentMemory(processes: readonly ProcessInfo[]): number {
  return processes.reduce((sum, { pid }) => sum + residentOf(pid), 0);
}

/**
 * Total PSS, in which a page shared by several processes counts once. Among processes whose PSS cannot be read, such as
 * undumpable ones, only the largest counts, since the others may share all their memory with it.
 */
export function proportionalMemory(processes: readonly ProcessInfo[]): number {
  let [sum, largestUnknown] = [0, 0];
  for (const { pid } of processes) {
    const amount = proportionalOf(pid);
    if (amount === undefined) largestUnknown = Math.max(largestUnknown, residentOf(pid));
    sum += amount ?? 0;
  }
  return sum + largestUnknown;
}

/** The CPU time limit (ulimit -t) that the service inherited, in milliseconds, if that limit is what ended it. */
export function reachedCpuLimit({ code, signal }: ExitStatus, usage: Usage | undefined): number | undefined {
  // A shell that waited for the program reports its signal as exit code 128 + N.
  const cause = signal ?? signalName((code ?? 0) - 128);
  if (cause !== "SIGKILL" && cause !== "SIGXCPU") return undefined;
  const limit = softLimit("cpu") * 1000;
  // The limit counts clock ticks, which on a busy machine add up to more than the exact time reported here.
  const hasUsedIt = (usage?.cpuTime ?? 0) >= 0.7 * limit;
  return hasUsedIt ? limit : undefined;
}

/** In milliseconds, with the children that they have waited for. */
export const cpuTimeOf = (processes: readonly ProcessInfo[]): number =>
  processes.reduce((sum, { cpuTicks }) => sum + cpuTicks, 0) * TICK;

/** The highest peak of resident memory among these processes. */
export const peakMemoryOf = (processes: readonly ProcessInfo[]): number =>
  Math.max(0, ...processes.map(({ pid }) => kibibytes(pid, "status", /^VmHWM:\s+(\d+)/m) ?? 0));

/** The kernel counts the supervisor's memory into each child's peak, so a peak no higher than that is unknown: 0. */
export function knownPeakMemory(usage: Usage | undefined): number {
  return usage && usage.peakMemory > process.resourceUsage().maxRSS * 1024 ? usage.peakMemory : 0;
}
