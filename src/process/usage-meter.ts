/** Follows what one run uses, and reads /proc only for what can have changed since the last look. */

import { cpuClockOf } from "../../native";
import { attempt } from "../base/errors";
import type { Usage } from "./exit";
import type { ProcessInfo } from "./proc";
import { cpuTimeOf, peakMemoryOf, proportionalMemory } from "./usage";

const SHORTEST_WINDOW = 500;
/** A process's share of memory changes without any act of its own, as others begin or cease to share its pages. */
const LONGEST_KEPT = 300_000;
/** Reading PSS walks all of a process's pages, so it is read again only if the resident size has moved by this part. */
const NOTICEABLE_CHANGE = 0.01;

/** `any` reuses the last measurement, `unchanged` reuses the parts of it that still hold, and `none` measures anew. */
export type Reuse = "any" | "unchanged" | "none";

export interface Measurement {
  readonly processes: readonly ProcessInfo[];
  /** PSS in bytes, unless it cannot be read. */
  readonly memory: number | undefined;
  /** The share of a core since the measurement before. */
  readonly cpuPercent: number;
  /** The run's total so far, in milliseconds. */
  readonly cpuTime: number;
}

const cpuSampleOf = (processes: readonly ProcessInfo[]) => ({ time: performance.now(), used: cpuTimeOf(processes) });

function haveSameSizes(before: readonly ProcessInfo[], now: readonly ProcessInfo[]): boolean {
  const isSame = ({ pid, residentPages = 0 }: ProcessInfo, index: number): boolean =>
    before[index]?.pid === pid &&
    Math.abs((before[index].residentPages ?? 0) - residentPages) <= residentPages * NOTICEABLE_CHANGE;
  return before.length === now.length && now.every(isSame);
}

export class UsageMeter {
  readonly #main: number;
  readonly #list: () => ProcessInfo[];
  #processes: readonly ProcessInfo[] = [];
  /** Each process's CPU clock just before it was listed. One that has not run since has neither forked nor grown. */
  #clocks: ReadonlyMap<number, number | undefined> | undefined;
  #memory: { bytes: number | undefined; time: number; processes: readonly ProcessInfo[] } | undefined;
  #last: Measurement | undefined;
  #olderCpu = cpuSampleOf([]);
  #newerCpu = this.#olderCpu;
  #highest: Usage = { cpuTime: 0, peakMemory: 0 };

  /** `list` reads the run's processes from /proc. */
  constructor(main: number, list: () => ProcessInfo[]) {
    this.#main = main;
    this.#list = list;
  }

  /** The highest figures of any measurement or sample so far. */
  get highest(): Usage {
    return this.#highest;
  }

  /** Whether the run used no CPU time between the last two looks. */
  get isIdle(): boolean {
    return this.#newerCpu !== this.#olderCpu && this.#newerCpu.used === this.#olderCpu.used;
  }

  /** For a run that is older than this meter, whose earlier work must not count as recent. */
  beginNow(): void {
    this.#olderCpu = this.#newerCpu = cpuSampleOf(this.#look());
  }

  measure(reuse: Reuse): Measurement {
    if (this.#last && reuse === "any") return this.#last;
    const processes = reuse !== "none" && this.#hasSlept() ? this.#processes : this.#look();
    const kept = reuse !== "none" && this.#memory;
    if (!kept || performance.now() - kept.time > LONGEST_KEPT || !haveSameSizes(kept.processes, processes))
      this.#memory = { bytes: attempt(() => proportionalMemory(processes)), time: performance.now(), processes };
    const cpuPercent = this.#noteCpu(processes);
    this.#last = { processes, memory: this.#memory?.bytes, cpuPercent, cpuTime: this.#highest.cpuTime };
    return this.#last;
  }

  /** Notes the CPU time and the peak of memory, which is less work than `measure`. */
  sample(): void {
    const processes = this.#hasSlept() ? this.#processes : this.#look();
    this.#noteCpu(processes);
    const { cpuTime, peakMemory } = this.#highest;
    if (this.isIdle && peakMemory > 0) return;
    this.#highest = { cpuTime, peakMemory: Math.max(peakMemory, attempt(() => peakMemoryOf(processes)) ?? 0) };
  }

  #hasSlept(): boolean {
    const hasSlept = ({ pid }: ProcessInfo): boolean => {
      const clock = this.#clocks?.get(pid);
      return clock !== undefined && clock === cpuClockOf(pid);
    };
    return this.#processes.length > 0 && this.#processes.every(hasSlept);
  }

  #look(): readonly ProcessInfo[] {
    const expected = this.#processes.length > 0 ? this.#processes.map(({ pid }) => pid) : [this.#main];
    this.#clocks = new Map(expected.map((pid) => [pid, cpuClockOf(pid)]));
    this.#processes = this.#list();
    return this.#processes;
  }

  /** Returns the share of a core, in percent. */
  #noteCpu(processes: readonly ProcessInfo[]): number {
    const sample = cpuSampleOf(processes);
    this.#highest = { ...this.#highest, cpuTime: Math.max(this.#highest.cpuTime, sample.used) };
    if (sample.time - this.#newerCpu.time >= SHORTEST_WINDOW)
      [this.#olderCpu, this.#newerCpu] = [this.#newerCpu, sample];
    const used = Math.max(0, sample.used - this.#olderCpu.used);
    return Math.round((used / Math.max(SHORTEST_WINDOW, sample.time - this.#olderCpu.time)) * 1000) / 10;
  }
}
