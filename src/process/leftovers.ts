import { GENERATIONS, readMark, SUPERVISOR, serviceKeyOfOwner } from "./mark";
import { type ProcessInfo, readProcess, sendSignal, visitAllProcesses } from "./proc";

export interface Leftover {
  readonly process: ProcessInfo;
  readonly service: number;
  readonly generation: number;
}

/** Finds the processes of supervisors that are dead. */
export class LeftoverFinder {
  /** The generations whose guard was alive at the last look. */
  readonly guarded = new Set<number>();
  readonly #instance: number;
  readonly #wanted: (generation: number) => boolean;
  #known = new Map<number, Leftover>();

  constructor(instance: number, wanted: (generation: number) => boolean) {
    this.#instance = instance;
    this.#wanted = wanted;
  }

  find(): Leftover[] {
    const found = new Map<number, Leftover>();
    const unmarked: number[] = [];
    this.guarded.clear();
    visitAllProcesses((pid) => {
      const mark = readMark(pid);
      if (!mark) unmarked.push(pid);
      if (mark?.instance !== this.#instance || !this.#wanted(mark.generation)) return;
      const process = readProcess(pid);
      if (!process) return;
      if (mark.owner === SUPERVISOR) this.guarded.add(mark.generation);
      else found.set(pid, { process, service: serviceKeyOfOwner(mark.owner), generation: mark.generation });
    });
    if (found.size + this.#known.size > 0) this.#addRelatives(found, unmarked);
    this.#known = found;
    return [...found.values()];
  }

  /** A generation that no live process has, so that no guard at work can take a new service for a leftover. */
  freeGeneration(): number {
    const taken = new Set([...this.guarded, ...this.#known.values().map(({ generation }) => generation)]);
    const free = Array.from({ length: GENERATIONS }, (_, generation) => generation).filter((one) => !taken.has(one));
    return free[Math.floor(Math.random() * free.length)] ?? 0;
  }

  /** A process that lost its mark is still ours if its parent is, or if it shares a session that one of ours began. */
  #addRelatives(found: Map<number, Leftover>, unmarked: readonly number[]): void {
    const candidates = unmarked.flatMap((pid) => (sendSignal(pid, 0) && readProcess(pid)) || []);
    for (let size = -1; size !== found.size; ) {
      size = found.size;
      const sessions = new Map<number, Leftover>();
      for (const leftover of found.values()) {
        const { session } = leftover.process;
        if (found.has(session) || !readProcess(session)) sessions.set(session, leftover);
      }
      for (const process of candidates) {
        const before = this.#known.get(process.pid);
        const same = before?.process.started === process.started ? before : undefined;
        const relative = same ?? found.get(process.parent) ?? sessions.get(process.session);
        if (relative) found.set(process.pid, { ...relative, process });
      }
    }
  }
}
