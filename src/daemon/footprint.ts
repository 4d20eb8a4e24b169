/** Keeps the supervisor's resident memory small, since shared hosts ration that. */
import { statSync } from "node:fs";
import { releasePages } from "../../native";
import { attempt } from "../base/errors";
import { readProcFile } from "../process/proc";
import { anonymousMemory } from "../process/usage";

const READ_ONLY_FILE = /^([\da-f]+)-([\da-f]+) r-[x-]p \S+ \S+ ([1-9]\d*)/;
const GROWTH_WORTH_A_COLLECTION = 3 * 1024 * 1024;
/** The supervisor counts as calm if it uses less than CALM microseconds of CPU in GLANCE milliseconds. */
const CALM = 2000;
const GLANCE = 250;
/** A trim follows this much CPU time in all, or a burst of work between two calls. Less cannot add much memory. */
const WORTH_A_TRIM = 100_000;
const BURST = 25_000;
/** Bun's collections after a trim bring much code back for little CPU time, so it is released again at these calls. */
const LATER_RELEASES = [3, 6, 12];

type Range = readonly [start: bigint, end: bigint];

function cpuTime(): number {
  const { user, system } = process.cpuUsage();
  return user + system;
}

/**
 * Most of the code that a start runs is never run again, yet it stays resident. This lets go of every mapping that is
 * an unchanged view of a file, and returns those of the executable, which stay where they are.
 */
function releaseCodePages(): Range[] {
  const executable = statSync("/proc/self/exe", { bigint: true }).ino;
  return (readProcFile(process.pid, "smaps") ?? "").split(/^(?=[\da-f]+-)/m).flatMap((mapping): Range[] => {
    const [, start, end, inode] = READ_ONLY_FILE.exec(mapping) ?? [];
    const isUnchanged = /^Anonymous: +0 kB$/m.test(mapping) && /^Swap: +0 kB$/m.test(mapping);
    if (!start || !end || !isUnchanged) return [];
    const range = [BigInt(`0x${start}`), BigInt(`0x${end}`)] as const;
    releasePages(...range);
    return inode === String(executable) ? [range] : [];
  });
}

/** The garbage of a burst stays until the next full collection, which an idle process may never come to. */
export class Footprint {
  #cpuAtLastTrim = 0;
  #cpuAtLastCall = 0;
  #hasHadBurst = false;
  #leastHeap = 0;
  #callsSinceTrim = 0;
  #code = releaseCodePages();

  /** Call every few seconds. */
  trimIfCalm(): void {
    const before = cpuTime();
    this.#hasHadBurst ||= before - this.#cpuAtLastCall >= BURST;
    this.#cpuAtLastCall = before;
    if (this.#hasHadBurst || before - this.#cpuAtLastTrim >= WORTH_A_TRIM)
      setTimeout(() => cpuTime() - before < CALM && attempt(() => this.#trim()), GLANCE).unref();
    else if (LATER_RELEASES.includes(++this.#callsSinceTrim))
      for (const range of this.#code) attempt(() => releasePages(...range));
  }

  #trim(): void {
    const heap = anonymousMemory(process.pid);
    const hasGrown = heap - this.#leastHeap > GROWTH_WORTH_A_COLLECTION;
    if (hasGrown) Bun.gc(true);
    // Freed memory returns to the kernel over the next seconds, so the baseline follows the heap down.
    this.#leastHeap = hasGrown ? heap : Math.min(this.#leastHeap, heap);
    this.#code = releaseCodePages();
    this.#cpuAtLastTrim = this.#cpuAtLastCall = cpuTime();
    this.#hasHadBurst = false;
    this.#callsSinceTrim = 0;
  }
}
