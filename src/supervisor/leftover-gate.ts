/** For the moments after a crash of cronmon, while the old processes are being stopped. */
import type { ScriptFolder } from "../folder/folder";
import { serviceKey } from "../process/mark";
import { HOOK_NAME } from "../script/names";
import type { Blocker } from "../service/record";

/** The sweep that stops the processes left by the last supervisor. Each process comes with its service's key. */
export interface LeftoverSweep {
  readonly remaining: readonly {
    readonly service: number;
    readonly process?: { readonly pid: number };
    readonly isUnproven?: boolean;
  }[];
  /** Resolves when none is left, or SIGKILL has failed on those that are. */
  readonly finished: Promise<unknown>;
}

interface Survey {
  readonly keys: ReadonlySet<number>;
  readonly hasNameless: boolean;
}

/** Keeps a service from starting while its processes from the last supervisor are still running. */
export class LeftoverGate {
  readonly #sweep: LeftoverSweep;
  readonly #folder: ScriptFolder;
  #isOverdue = false;
  #latest: Survey | undefined;

  constructor(sweep: LeftoverSweep, folder: ScriptFolder, onChange: () => void) {
    this.#sweep = sweep;
    this.#folder = folder;
    void sweep.finished.then(() => {
      this.#isOverdue = true;
      onChange();
    });
  }

  get finished(): Promise<unknown> {
    return this.#sweep.finished;
  }

  hasProcessesOf(name: string): boolean {
    return this.#sweep.remaining.length > 0 && this.#survey().keys.has(serviceKey(name));
  }

  blockerOf(name: string): Blocker | undefined {
    if (this.#sweep.remaining.length === 0) return undefined;
    // A leftover that matches no script may belong to any service, which may have been renamed since.
    if (!this.hasProcessesOf(name) && (this.#isOverdue || !this.#survey().hasNameless)) return undefined;
    const unproven = this.#sweep.remaining.find(
      ({ service, isUnproven }) => isUnproven && service === serviceKey(name),
    );
    return {
      reason: { code: "leftover-processes", isStuck: this.#isOverdue, unprovenPid: unproven?.process?.pid },
      needs: unproven || this.#isOverdue ? "repair" : "time",
    };
  }

  /** The result is cached only until the current task ends, since the folder or the leftovers may then change. */
  #survey(): Survey {
    if (this.#latest) return this.#latest;
    const folder = this.#folder;
    const keys = new Set(this.#sweep.remaining.map(({ service }) => service));
    const staying = [...folder.scripts.keys()].filter((name) => !folder.isSettling(name));
    const known = new Set([HOOK_NAME, ...staying, ...folder.arriving.map(({ name }) => name)].map(serviceKey));
    this.#latest = { keys, hasNameless: !keys.isSubsetOf(known) };
    queueMicrotask(() => {
      this.#latest = undefined;
    });
    return this.#latest;
  }
}
