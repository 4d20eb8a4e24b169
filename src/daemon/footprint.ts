/** Keeps the supervisor's resident memory small, since shared hosts ration that. */
import { releasePages } from "../../native";
import { readProcFile } from "../process/proc";
import { anonymousMemory } from "../process/usage";

const READ_ONLY_FILE = /^([\da-f]+)-([\da-f]+) r-[x-]p \S+ \S+ [1-9]/;
const GROWTH_WORTH_A_TRIM = 6 * 1024 * 1024;
/** The CPU time, in microseconds, below which the time between two looks counts as calm. */
const CALM = 50_000;
/** In less CPU time than this, the heap cannot have grown much. */
const WORTH_A_LOOK = 20_000;

/**
 * Most of the code that a start runs is never run again, yet it stays resident. This lets go of every mapping that is
 * an unchanged view of a file.
 */
function releaseCodePages(): void {
  for (const mapping of (readProcFile(process.pid, "smaps") ?? "").split(/^(?=[\da-f]+-)/m)) {
    const [, start, end] = READ_ONLY_FILE.exec(mapping) ?? [];
    const isUnchanged = /^Anonymous: +0 kB$/m.test(mapping) && /^Swap: +0 kB$/m.test(mapping);
    if (start && end && isUnchanged) releasePages(BigInt(`0x${start}`), BigInt(`0x${end}`));
  }
}

/** The garbage of a burst stays until the next full collection, which an idle process may never come to. */
export class Footprint {
  #cpu = 0;
  #cpuAtLastLook = 0;
  #leastHeap = anonymousMemory(process.pid);

  constructor() {
    releaseCodePages();
  }

  /** Call every few seconds. */
  trimIfCalm(): void {
    const { user, system } = process.cpuUsage();
    const used = user + system - this.#cpu;
    this.#cpu += used;
    if (used > CALM || this.#cpu - this.#cpuAtLastLook < WORTH_A_LOOK) return;
    this.#cpuAtLastLook = this.#cpu;
    const heap = anonymousMemory(process.pid);
    if (heap - this.#leastHeap > GROWTH_WORTH_A_TRIM) {
      Bun.gc(true);
      releaseCodePages();
      // Freed memory goes back to the kernel over the next seconds, and the mark follows it down.
      this.#leastHeap = heap;
    } else this.#leastHeap = Math.min(this.#leastHeap, heap);
  }
}
