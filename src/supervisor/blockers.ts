/** Decides what each start and stop has to wait for. */
import type { ScriptFolder } from "../folder/folder";
import { isJob, isReady, isStuck, mayRun, restartRule, runOf, stateOf, wantedStop } from "../service/queries";
import type { DependencyTrouble, Reason } from "../service/reasons";
import type { Blocker, ServiceRecord } from "../service/record";
import { type Dependencies, missingDependency } from "./dependencies";
import type { LeftoverGate } from "./leftover-gate";
import { runsItsOwnFile } from "./renames";

export interface AllServices {
  readonly folder: ScriptFolder;
  readonly leftovers: LeftoverGate | undefined;
  /** By the accepted settings. */
  readonly startOrder: Dependencies;
  /** By the settings that the runs began with. */
  readonly stopOrder: Dependencies;
  recordOf(name: string): ServiceRecord | undefined;
  /** Reads the script anew. */
  problemWith(path: string): Reason | undefined;
}

/** "not yet" is a wait too short to be worth a word. */
export type Verdict = Blocker | "not yet" | undefined;

const forTime = (reason: Reason): Blocker => ({ reason, needs: "time" });
const forRepair = (reason: Reason): Blocker => ({ reason, needs: "repair" });
const OPEN_FOR_WRITING = forRepair({ code: "script-being-written" });
const unavailable = (name: string, trouble: DependencyTrouble, needs: Blocker["needs"] = "repair"): Blocker => ({
  reason: { code: "dependency-unavailable", name, trouble },
  needs,
});

const isOneOff = ({ accepted }: ServiceRecord): boolean =>
  accepted !== undefined && !isJob(accepted.settings) && restartRule(accepted.settings) !== "always";

function conditionBlocker({ phase }: ServiceRecord): Verdict {
  const conditions = phase.name === "waiting" ? phase.conditions : undefined;
  if (!conditions || conditions.areMet) return undefined;
  return conditions.reason === undefined ? "not yet" : { reason: conditions.reason, needs: "start" };
}

/** What blocks each start and stop. This alone decides that a restart is refused. One serves for one look at the services. */
export class Blockers {
  readonly #services: AllServices;
  readonly #lasting = new Map<string, Blocker | undefined>();

  constructor(services: AllServices) {
    this.#services = services;
  }

  ofStart(record: ServiceRecord): Verdict {
    const { name } = record;
    const [oldName] = record.predecessors;
    return (
      this.#services.leftovers?.blockerOf(name) ??
      (oldName === undefined ? undefined : forTime({ code: "old-name-running", name: oldName })) ??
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
    const { leftovers, folder, recordOf } = this.#services;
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
    const { folder, startOrder } = this.#services;
    const { name, accepted } = record;
    if (!wantedStop(record)?.isOptional) return undefined;
    if (folder.problem !== undefined) return forRepair({ code: "unreadable-folder", text: folder.problem });
    if (record.problem) return forRepair(record.problem);
    if (folder.isBeingWritten(name)) return OPEN_FOR_WRITING;
    if (!accepted?.settings.after.length) return undefined;
    const blocker = this.#cycleBlocker(startOrder.cycleThrough(name)) ?? this.#lastingBlocker(name);
    // Whoever has stopped one service and asks for a restart of the next is taken at their word.
    const isAsked = runOf(record)?.isRestartAsked;
    if (blocker) return blocker.needs === "repair" || !isAsked ? forRepair(blocker.reason) : undefined;
    const failing = startOrder.of(name).find((needed) => {
      const { phase, diedYoung, predecessors } = this.#services.recordOf(needed) ?? {};
      // It may be waiting for this very stop.
      if (predecessors?.length) return false;
      return (
        (phase?.name === "backoff" && phase.reason !== undefined) || (diedYoung && phase?.name !== "idle" && !isAsked)
      );
    });
    return failing === undefined ? undefined : unavailable(failing, "keeps-failing");
  }

  #isEnding(record: ServiceRecord): boolean {
    if (record.phase.name === "stopping") return !isStuck(record);
    return wantedStop(record) !== undefined && !this.#whyKept(record);
  }

  /** What its script needs may have gone since the run began. */
  #restartBlocker(record: ServiceRecord): Blocker | undefined {
    const problem =
      record.file && runOf(record)?.isRestartAsked ? this.#services.problemWith(record.file.path) : undefined;
    return problem && forRepair(problem);
  }

  #saveBlocker(name: string): Verdict {
    const { folder } = this.#services;
    if (folder.isCurrent(name)) return undefined;
    return folder.isBeingWritten(name) ? OPEN_FOR_WRITING : "not yet";
  }

  #dependentBlocker(name: string): Blocker | undefined {
    const { stopOrder, recordOf } = this.#services;
    for (const dependent of stopOrder.dependentsOf(name)) {
      const record = recordOf(dependent);
      if (record && this.#isEnding(record)) return forTime({ code: "dependent-stopping", name: dependent });
    }
    return undefined;
  }

  /** A change to it is about to land, and is to come first. */
  #isChanging(record: ServiceRecord): boolean {
    const { folder } = this.#services;
    return folder.isSettling(record.name) && (isOneOff(record) || !folder.isBeingWritten(record.name));
  }

  #isMet(name: string): boolean {
    const record = this.#services.recordOf(name);
    return record !== undefined && isReady(record) && !this.#isChanging(record) && !this.#isEnding(record);
  }

  /** Whether it is on its way down or up, with nothing wrong. */
  #isInTransit(name: string): boolean {
    const record = this.#services.recordOf(name);
    if (!record) return false;
    if (this.#isChanging(record) || this.#isEnding(record)) return true;
    const isComingUp = ["backoff", "waiting", "starting"].includes(record.phase.name) && !record.failure;
    return isComingUp && mayRun(record) && !isJob(record.accepted?.settings) && !this.#lastingBlocker(name);
  }

  #dependencyBlocker(name: string): Blocker | undefined {
    const { startOrder } = this.#services;
    if (startOrder.of(name).length === 0) return undefined;
    let unmet = startOrder.of(name).filter((needed) => !this.#isMet(needed));
    if (unmet.length === 0 && !startOrder.cycleThrough(name)) {
      unmet = [...startOrder.closureOf(name)].filter((other) => other !== name && this.#isInTransit(other));
    }
    return unmet.length === 0
      ? undefined
      : (this.#lastingBlocker(name) ?? forTime({ code: "dependency-not-ready", names: unmet }));
  }

  #cycleBlocker(cycle: readonly string[] | undefined): Blocker | undefined {
    return cycle && forRepair({ code: "dependency-cycle", names: cycle });
  }

  /** Why time alone will not bring what it comes after. */
  #lastingBlocker(name: string): Blocker | undefined {
    if (this.#lasting.has(name)) return this.#lasting.get(name);
    this.#lasting.set(name, undefined);
    const { startOrder, folder, recordOf } = this.#services;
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
    const { folder, recordOf } = this.#services;
    const record = recordOf(needed);
    if (!record?.file) {
      const others = [...folder.scripts.keys()].filter((known) => known !== dependent);
      return forRepair(missingDependency(needed, others));
    }
    if (record.phase.name === "waiting") {
      const blocker = this.#lastingBlocker(needed);
      return blocker && unavailable(needed, "waiting", blocker.needs);
    }
    const run = runOf(record);
    if (run && !isJob(run.settings) && isJob(record.accepted?.settings) && this.#whyKept(record)) {
      return unavailable(needed, "edit-not-applied");
    }
    const state = stateOf(record);
    if (state === "scheduled") return unavailable(needed, "last-run-failed");
    if (state === "stopped") return unavailable(needed, state, "start");
    return state === "disabled" || state === "invalid" || state === "failed" ? unavailable(needed, state) : undefined;
  }
}
