import { type ProcessInfo, readProcFile } from "./proc";

/** USER_HZ, which is 100 on every architecture that Bun runs on. */
const TICK = 10;
const SHORTEST_WINDOW = 500;

function kibibytes(pid: number, file: string, field: RegExp): number | undefined {
  const amount = field.exec(readProcFile(pid, file) ?? "")?.[1];
  return amount === undefined ? undefined : Number(amount) * 1024;
}

const residentOf = (pid: number): number => kibibytes(pid, "status", /^VmRSS:\s+(\d+)/m) ?? 0;

/** What a process holds that is no view of a file: its heap, in the main. */
export const anonymousMemory = (pid: number): number => kibibytes(pid, "status", /^RssAnon:\s+(\d+)/m) ?? 0;

/** Cheap, and never below `proportionalMemory`. */
export function residentMemory(processes: readonly ProcessInfo[]): number {
  return processes.reduce((sum, { pid }) => sum + residentOf(pid), 0);
}

/** PSS, in which a page shared by several processes counts once in all. */
export function proportionalMemory(processes: readonly ProcessInfo[]): number {
  return processes.reduce(
    (sum, { pid }) => sum + (kibibytes(pid, "smaps_rollup", /^Pss:\s+(\d+)/m) ?? residentOf(pid)),
    0,
  );
}

/** The share of a core that one run has used since the look before this one. */
export class CpuMeter {
  #older = { time: performance.now(), ticks: 0 };
  #newer = this.#older;

  percent(processes: readonly ProcessInfo[]): number {
    const sample = { time: performance.now(), ticks: processes.reduce((sum, { cpuTicks }) => sum + cpuTicks, 0) };
    if (sample.time - this.#newer.time >= SHORTEST_WINDOW) [this.#older, this.#newer] = [this.#newer, sample];
    const used = Math.max(0, sample.ticks - this.#older.ticks) * TICK;
    return Math.round((used / Math.max(SHORTEST_WINDOW, sample.time - this.#older.time)) * 1000) / 10;
  }
}
