import type { ScriptFolder } from "../folder/folder";
import { describeService } from "../service/describe";
import { isJob, isReady, isStuck, mayRun, restartRule, runOf, wantedStop } from "../service/queries";
import type { Blocker, ServiceRecord } from "../service/record";
import { type Dependencies, describeMissing } from "./dependencies";
import type { LeftoverGate } from "./leftover-gate";
import { runsItsOwnFile } from "./renames";

export interface Surroundings {
  readonly folder: ScriptFolder;
  readonly leftovers: LeftoverGate | undefined;
  /** By the accepted settings. */
  readonly startOrder: Dependencies;
  /** By the settings that the runs began with. */
  readonly stopOrder: Dependencies;
  recordOf(name: string): ServiceRecord | undefined;
  /** Reads the script anew. */
  problemWith(path: string): string | undefined;
}

/** "not yet" is a wait too short to be worth a word. */
export type Verdict = Blocker | "not yet" | undefined;

const forTime = (reason: string): Blocker => ({ reason, needs: "time" });
const forRepair = (reason: string): Blocker => ({ reason, needs: "repair" });
const OPEN_FOR_WRITING = forRepair("its script is still open for writing");

const isOneOff = ({ accepted }: ServiceRecord): boolean =>
  accepted !== undefined && !isJob(accepted.settings) && restartRule(accepted.settings) !== "always";

function conditionBlocker({ phase }: ServiceRecord): Verdict {
  const conditions = phase.name === "waiting" ? phase.conditions : undefined;
  if (!conditions || conditions.hold) return undefined;
  return conditions.reason === undefined ? "not yet" : { reason: conditions.reason, needs: "start" };
}

/** What holds back each start and stop. One serves for one look at the services. */
export class Order {
  readonly #around: Surroundings;
  readonly #lasting = new Map<string, Blocker | undefined>();

  constructor(surroundings: Surroundings) {
    this.#around = surroundings;
  }

  ofStart(record: ServiceRecord): Verdict {
    const { name, predecessors } = record;
    return (
      this.#around.leftovers?.blockerOf(name) ??
      (predecessors.length > 0 ? forTime(`it still runs under its old name, ${predecessors[0]}`) : undefined) ??
      this.#dependencyBlocker(name) ??
      // A new migration must not run under the old application.
      (isOneOff(record) ? this.#dependentBlocker(name) : undefined) ??
      this.#saveBlocker(name) ??
      conditionBlocker(record)
    );
  }

  ofStop(record: ServiceRecord): Verdict {
    const { name } = record;
    const isOptional = wantedStop(record)?.isOptional;
    return (
      this.#whyKept(record) ??
      this.#dependentBlocker(name) ??
      (isOptional ? (this.#saveBlocker(name) ?? this.#restartBlocker(record)) : undefined)
    );
  }

  /** Whether a file that may have had this name is to wait for the processes that run under it. */
  isPredecessor(name: string): boolean {
    const { leftovers, folder, recordOf } = this.#around;
    const record = recordOf(name);
    const run = record && runOf(record);
    if (!record || !run) return leftovers?.hasProcessesOf(name) ?? false;
    return (
      run.movedTo !== undefined ||
      !runsItsOwnFile(record) ||
      isStuck(record) ||
      this.#isEnding(record) ||
      folder.isSettling(name)
    );
  }

  /** A live process is not given up for a new one that cannot start. */
  #whyKept(record: ServiceRecord): Blocker | undefined {
    const { folder, startOrder } = this.#around;
    const { name, accepted } = record;
    if (!wantedStop(record)?.isOptional) return undefined;
    const problem = record.problem ?? folder.problem;
    if (problem !== undefined) return forRepair(problem);
    if (folder.isBeingWritten(name)) return OPEN_FOR_WRITING;
    if (!accepted?.settings.after.length) return undefined;
    const blocker = this.#cycleBlocker(startOrder.cycleThrough(name)) ?? this.#lastingBlocker(name);
    // Whoever has stopped one service and asks for a restart of the next is taken at their word.
    const isAsked = runOf(record)?.isRestartAsked;
    if (blocker) return blocker.needs === "repair" || !isAsked ? forRepair(blocker.reason) : undefined;
    const failing = startOrder.of(name).find((needed) => {
      const { phase, diedYoung, predecessors } = this.#around.recordOf(needed) ?? {};
      // It may be waiting for this very stop.
      if (predecessors?.length) return false;
      return (
        (phase?.name === "backoff" && phase.reason !== undefined) || (diedYoung && phase?.name !== "idle" && !isAsked)
      );
    });
    return failing === undefined ? undefined : forRepair(`it comes after ${failing}, which keeps failing`);
  }

  #isEnding(record: ServiceRecord): boolean {
    if (record.phase.name === "stopping") return !isStuck(record);
    return wantedStop(record) !== undefined && !this.#whyKept(record);
  }

  /** What its script needs may have gone since the run began. */
  #restartBlocker(record: ServiceRecord): Blocker | undefined {
    const problem =
      record.file && runOf(record)?.isRestartAsked ? this.#around.problemWith(record.file.path) : undefined;
    return problem === undefined ? undefined : forRepair(`its script cannot be used: ${problem}`);
  }

  #saveBlocker(name: string): Verdict {
    const { folder } = this.#around;
    if (folder.isCurrent(name)) return undefined;
    return folder.isBeingWritten(name) ? OPEN_FOR_WRITING : "not yet";
  }

  #dependentBlocker(name: string): Blocker | undefined {
    const { stopOrder, recordOf } = this.#around;
    for (const dependent of stopOrder.dependentsOf(name)) {
      const record = recordOf(dependent);
      if (record && this.#isEnding(record)) return forTime(`${dependent} comes after it, and stops first`);
    }
    return undefined;
  }

  /** A change to it is about to land, and is to come first. */
  #isChanging(record: ServiceRecord): boolean {
    const { folder } = this.#around;
    return folder.isSettling(record.name) && (isOneOff(record) || !folder.isBeingWritten(record.name));
  }

  #isMet(name: string): boolean {
    const record = this.#around.recordOf(name);
    return record !== undefined && isReady(record) && !this.#isChanging(record) && !this.#isEnding(record);
  }

  /** Whether it is on its way down or up, with nothing wrong. */
  #isInTransit(name: string): boolean {
    const record = this.#around.recordOf(name);
    if (!record) return false;
    if (this.#isChanging(record) || this.#isEnding(record)) return true;
    const isComingUp = ["backoff", "waiting", "starting"].includes(record.phase.name) && !record.failure;
    return isComingUp && mayRun(record) && !isJob(record.accepted?.settings) && !this.#lastingBlocker(name);
  }

  #dependencyBlocker(name: string): Blocker | undefined {
    const { startOrder } = this.#around;
    if (startOrder.of(name).length === 0) return undefined;
    let unmet = startOrder.of(name).filter((needed) => !this.#isMet(needed));
    if (unmet.length === 0 && !startOrder.cycleThrough(name)) {
      unmet = [...startOrder.closureOf(name)].filter((other) => other !== name && this.#isInTransit(other));
    }
    return unmet.length === 0
      ? undefined
      : (this.#lastingBlocker(name) ?? forTime(`it comes after ${unmet.join(", ")}`));
  }

  #cycleBlocker(cycle: readonly string[] | undefined): Blocker | undefined {
    return cycle && forRepair(`its "after" makes a cycle: ${cycle.join(" -> ")}`);
  }

  /** Why time alone will not bring what it comes after. */
  #lastingBlocker(name: string): Blocker | undefined {
    if (this.#lasting.has(name)) return this.#lasting.get(name);
    this.#lasting.set(name, undefined);
    const { startOrder, folder, recordOf } = this.#around;
    const unready = startOrder.of(name).filter((needed) => {
      const record = recordOf(needed);
      return !record || !isReady(record);
    });
    const cycle = unready.length > 0 ? this.#cycleBlocker(startOrder.cycleThrough(name)) : undefined;
    const blockers = cycle
      ? [cycle]
      : unready.map((needed) => (folder.isSettling(needed) ? undefined : this.#blockerFrom(needed, name)));
    const blocker = blockers.find((one) => one?.needs === "repair") ?? blockers.find(Boolean);
    this.#lasting.set(name, blocker);
    return blocker;
  }

  #blockerFrom(needed: string, dependent: string): Blocker | undefined {
    const { folder, recordOf } = this.#around;
    const record = recordOf(needed);
    if (!record?.file) {
      const others = [...folder.scripts.keys()].filter((known) => known !== dependent);
      return forRepair(describeMissing(needed, others));
    }
    if (record.phase.name === "waiting") {
      const blocker = this.#lastingBlocker(needed);
      return blocker && { reason: `it comes after ${needed}, which is waiting`, needs: blocker.needs };
    }
    const run = runOf(record);
    if (run && !isJob(run.settings) && isJob(record.accepted?.settings) && this.#whyKept(record)) {
      return forRepair(`it comes after ${needed}, whose last edit is not applied`);
    }
    const { state } = describeService(record, 0);
    if (state === "scheduled") return forRepair(`it comes after ${needed}, whose last run failed`);
    const reason = `it comes after ${needed}, which is ${state}`;
    if (state === "stopped") return { reason, needs: "start" };
    return ["disabled", "invalid", "failed"].includes(state) ? forRepair(reason) : undefined;
  }
}
