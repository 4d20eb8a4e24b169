/** Finds by their marks the processes that a dead supervisor has left. */
import { GENERATIONS, isSameSupervisor, type Mark, readMark, SUPERVISOR, serviceKeyOfRun } from "./mark";
import { type ProcessInfo, readProcess, sendSignal, visitAllProcesses } from "./proc";

export interface Leftover {
  readonly process: ProcessInfo;
  readonly service: number;
  readonly mark: Mark;
  /** Set if an unrelated process may have reused a hidden process's PID. cronmon then waits, and sends no signal. */
  readonly isUnproven?: boolean;
}

const supervisorOf = ({ instance, generation }: Mark): number => instance * GENERATIONS + generation;

/** Finds the processes of supervisors that are dead. */
export class LeftoverFinder {
  /** The guards that were alive at the last look. */
  #guards: Mark[] = [];
  #isWanted: (mark: Mark) => boolean;
  #known = new Map<number, Leftover>();

  readonly #findHidden: () => Leftover[];

  constructor(isWanted: (mark: Mark) => boolean, findHidden: () => Leftover[]) {
    this.#findHidden = findHidden;
    this.#isWanted = isWanted;
  }

  isGuarded({ mark }: Leftover): boolean {
    return this.#guards.some((guard) => isSameSupervisor(guard, mark));
  }

  find(): Leftover[] {
    const found = new Map<number, Leftover>();
    const unmarked: number[] = [];
    this.#guards = [];
    visitAllProcesses((pid) => {
      const mark = readMark(pid);
      if (!mark) unmarked.push(pid);
      if (!mark || !this.#isWanted(mark)) return;
      const process = readProcess(pid);
      if (!process) return;
      if (mark.runId !== SUPERVISOR) found.set(pid, { process, service: serviceKeyOfRun(mark.runId), mark });
      // The supervisor and its guard share a mark, so skip a supervisor that is still exiting.
      else if (!process.isExiting) this.#guards.push(mark);
    });
    if (found.size + this.#known.size > 0) this.#addRelatives(found, unmarked);
    for (const hidden of this.#findHidden()) {
      if (this.#isWanted(hidden.mark) && !found.has(hidden.process.pid)) found.set(hidden.process.pid, hidden);
    }
    this.#known = found;
    return [...found.values()];
  }

  /** Limits later searches to the supervisors seen so far, so that a new supervisor's processes are never found. */
  narrow(): void {
    const seen = new Set(this.#marks().map(supervisorOf));
    this.#isWanted = (mark) => seen.has(supervisorOf(mark));
  }

  /** Picks a generation that no live process has, so that a running guard cannot take a new service for a leftover. */
  freeGeneration(): number {
    const taken = new Set(this.#marks().map(({ generation }) => generation));
    const free = Array.from({ length: GENERATIONS }, (_, generation) => generation).filter((one) => !taken.has(one));
    return free[Math.floor(Math.random() * free.length)] ?? 0;
  }

  #marks(): Mark[] {
    return [...this.#guards, ...this.#known.values().map(({ mark }) => mark)];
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
