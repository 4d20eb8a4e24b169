/** Decides what each start and stop has to wait for. */

import type { ScriptFolder } from "../folder/folder";
import {
  blockerOf,
  isJob,
  isReady,
  isStuck,
  mayRun,
  restartRule,
  runOf,
  scriptNameOf,
  stateOf,
  wantedStop,
} from "../service/queries";
import type { DependencyTrouble, Reason } from "../service/reasons";
import type { Blocker, ServiceRecord } from "../service/record";
import type { Driver } from "../service/run/driver";
import { type Dependencies, missingDependency } from "./dependencies";
import type { HeldSockets } from "./held-sockets";
import type { LeftoverGate } from "./leftover-gate";
import { runsItsOwnFile } from "./renames";
import type { Replicas } from "./replicas";
import type { Turn } from "./roll";
import { turnOf } from "./roll";

export interface AllServices {
  readonly folder: ScriptFolder;
  readonly leftovers: LeftoverGate | undefined;
  /** The dependencies according to the accepted settings. */
  readonly startOrder: Dependencies;
  /** The dependencies according to the settings that the runs began with. */
  readonly stopOrder: Dependencies;
  readonly replicas: Replicas;
  readonly sockets: HeldSockets;
  recordOf(name: string): ServiceRecord | undefined;
  driverOf(name: string): Driver;
  /** Reads the script anew. */
  problemWith(path: string): Reason | undefined;
}

/** "not yet" means a wait that is too short to report to the user. */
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

/** Whether its start is held up indefinitely by something other than a service, such as a condition that is not met. */
function isHeldUpItself(record: ServiceRecord): boolean {
  const blocker = blockerOf(record);
  return blocker !== undefined && blocker.needs !== "time" && !blocker.reason.code.startsWith("dependency-");
}

/** Finds what blocks each start and stop. Only this class refuses a restart. Use a new instance for each pass. */
export class Blockers {
  readonly #services: AllServices;
  readonly #lasting = new Map<string, Blocker | undefined>();

  constructor(services: AllServices) {
    this.#services = services;
  }

  ofStart(record: ServiceRecord): Verdict {
    const { name, replica } = record;
    const { leftovers, replicas } = this.#services;
    // A script runs either as itself or as its replicas, and never as both.
    const relatives = replicas.family(scriptNameOf(record)).filter((other) => !other.replica !== !replica);
    const oldName =
      [record, ...relatives].flatMap(({ predecessors }) => predecessors)[0] ?? relatives.find(runOf)?.name;
    return (
      leftovers?.blockerOf(name) ??
      (replica && leftovers?.blockerOf(replica.of)) ??
      (oldName === undefined ? undefined : forTime({ code: "old-name-running", name: oldName })) ??
      this.#dependencyBlocker(name) ??
      // A new migration must not run under the old application.
      (isOneOff(record) ? this.#dependentBlocker(name) : undefined) ??
      this.#saveBlocker(record) ??
      conditionBlocker(record) ??
      this.#socketBlocker(record)
    );
  }

  ofStop(record: ServiceRecord): Verdict {
    const { name } = record;
    const isOptional = wantedStop(record)?.isOptional;
    return (
      this.#whyKept(record) ??
      this.#rollBlocker(record) ??
      this.#dependentBlocker(name) ??
      (isOptional ? (this.#saveBlocker(record) ?? this.#restartBlocker(record)) : undefined)
    );
  }

  /** The replica whose failure halts the rolling restart in which this replica is waiting for its turn. */
  haltedBy(record: ServiceRecord): string | undefined {
    return this.#whyKept(record) ? undefined : this.#turnOf(record).haltedBy;
  }

  /** If old runs block a new socket, all must end before any new run can start, so the replicas do not take turns. */
  #turnOf(record: ServiceRecord): Turn {
    const { replica } = record;
    if (!replica || !wantedStop(record)?.isOptional || this.#socketBlocker(record)) return {};
    return turnOf(record, this.#services.replicas.of(replica.of));
  }

  #rollBlocker(record: ServiceRecord): Blocker | undefined {
    const { after, haltedBy } = this.#turnOf(record);
    const name = after ?? haltedBy;
    return name === undefined ? undefined : forTime({ code: "roll-waiting", name });
  }

  /** Opens the sockets that the service's next run needs, and returns a blocker if one cannot be opened. */
  #socketBlocker(record: ServiceRecord): Blocker | undefined {
    const { sockets, replicas } = this.#services;
    const [script, settings] = [scriptNameOf(record), record.accepted?.settings];
    return settings?.listen && sockets.open(script, settings, replicas.family(script));
  }

  /** Whether a script that may have been renamed from `name` must wait for the processes running under that name. */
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
      folder.isSettling(scriptNameOf(record))
    );
  }

  /** Why the running process is kept: cronmon does not stop it for a replacement that cannot start. */
  #whyKept(record: ServiceRecord): Blocker | undefined {
    const { folder, startOrder } = this.#services;
    const { name, accepted } = record;
    if (!wantedStop(record)?.isOptional) return undefined;
    if (folder.problem !== undefined) return forRepair({ code: "unreadable-folder", text: folder.problem });
    if (record.problem) return forRepair(record.problem);
    if (folder.isBeingWritten(scriptNameOf(record))) return OPEN_FOR_WRITING;
    const socket = this.#socketBlocker(record);
    if (socket?.needs === "repair") return socket;
    if (!accepted?.settings.after.length) return undefined;
    const blocker = this.#cycleBlocker(startOrder.cycleThrough(name)) ?? this.#lastingBlocker(name);
    // If the user has stopped a dependency and then asks for this restart, the restart goes ahead.
    const isAsked = runOf(record)?.isRestartAsked;
    if (blocker) return blocker.needs === "repair" || !isAsked ? forRepair(blocker.reason) : undefined;
    const failing = startOrder.of(name).find((needed) => {
      const { phase, diedYoung, predecessors } = this.#services.recordOf(needed) ?? {};
      // A renamed dependency may be waiting for this very stop, so it does not count as failing.
      if (predecessors?.length) return false;
      return (
        (phase?.name === "backoff" && phase.reason !== undefined) || (diedYoung && phase?.name !== "idle" && !isAsked)
      );
    });
    return failing === undefined ? undefined : unavailable(failing, "keeps-failing");
  }

  #isEnding(record: ServiceRecord): boolean {
    if (record.phase.name === "stopping") return !isStuck(record);
    return wantedStop(record) !== undefined && !this.#whyKept(record) && !this.#rollBlocker(record);
  }

  /** Checks the script again before a restart, since something that it needs may have gone since the run began. */
  #restartBlocker(record: ServiceRecord): Blocker | undefined {
    const problem =
      record.file && runOf(record)?.isRestartAsked ? this.#services.problemWith(record.file.path) : undefined;
    return problem && forRepair(problem);
  }

  #saveBlocker(record: ServiceRecord): Verdict {
    const name = scriptNameOf(record);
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

  /** Whether an edit of the script is about to be applied. Services that come after it wait for that. */
  #isChanging(record: ServiceRecord): boolean {
    const { folder } = this.#services;
    const script = scriptNameOf(record);
    return folder.isSettling(script) && (isOneOff(record) || !folder.isBeingWritten(script));
  }

  #isMet(name: string): boolean {
    const record = this.#services.recordOf(name);
    return record !== undefined && isReady(record) && !this.#isChanging(record) && !this.#isEnding(record);
  }

  /** Whether the service is stopping or starting in the normal way, with nothing wrong. */
  #isInTransit(name: string): boolean {
    const record = this.#services.recordOf(name);
    if (!record) return false;
    if (this.#isChanging(record) || this.#isEnding(record)) return true;
    const isComingUp = ["backoff", "waiting", "starting"].includes(record.phase.name) && !record.failure;
    if (!isComingUp || !mayRun(record) || isJob(record.accepted?.settings)) return false;
    return !isHeldUpItself(record) && !this.#lastingBlocker(name);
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

  /** Why the service's dependencies will not become ready just by waiting, if that is so. */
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
