/** The reasons for which a service that should run may not start yet. */
import { didYouMean } from "../base/text";
import type { ScriptFolder } from "../folder/folder";
import type { Script } from "../folder/scan";
import { serviceKey } from "../process/mark";
import type { SweepProgress } from "../process/sweep";
import { describeService } from "../service/describe";
import type { Dependencies } from "./dependencies";
import { HOOK_NAME } from "./notifier";
import type { Blocker, ScriptService } from "./script-service";

const passing = (reason: string): Blocker => ({ reason, isLasting: false });
const lasting = (reason: string): Blocker => ({ reason, isLasting: true });

export function dependencyBlocker(
  name: string,
  dependencies: Dependencies,
  services: ReadonlyMap<string, ScriptService>,
  folder: ScriptFolder,
): Blocker | undefined {
  const unmet = dependencies.of(name).filter((needed) => !services.get(needed)?.isReady);
  if (unmet.length === 0) return undefined;
  const cycle = dependencies.cycleThrough(name);
  if (cycle) return lasting(`its "after" makes a cycle: ${cycle.join(" -> ")}`);

  for (const needed of unmet.filter((other) => !folder.isSettling(other))) {
    const other = services.get(needed);
    if (!other?.script) {
      const others = [...folder.scripts.keys()].filter((known) => known !== name);
      return lasting(`it comes after "${needed}", which is not a service${didYouMean(needed, others)}`);
    }
    const { state } = describeService(other);
    const isAtRest = ["stopped", "disabled", "invalid", "failed"].includes(state);
    if (isAtRest || other.blocker?.isLasting) return lasting(`it comes after ${needed}, which is ${state}`);
    if (state === "scheduled") return lasting(`it comes after ${needed}, whose last run failed`);
  }
  return passing(`it comes after ${unmet.join(", ")}`);
}

interface Survey {
  readonly keys: ReadonlySet<number>;
  readonly hasNameless: boolean;
}

/** Keeps a service from starting beside what the last supervisor left of it. */
export class LeftoverGate {
  readonly #sweep: SweepProgress;
  #isOverdue = false;
  #latest: Survey | undefined;

  constructor(sweep: SweepProgress, onChange: () => void) {
    this.#sweep = sweep;
    void sweep.finished.then(() => {
      this.#isOverdue = true;
      onChange();
    });
  }

  blockerOf(name: string, folder: ScriptFolder): Blocker | undefined {
    if (this.#sweep.remaining.length === 0) return undefined;
    const { keys, hasNameless } = this.#survey(folder);
    // A leftover with no script may be any service's, under a name that it had before a rename.
    if (!keys.has(serviceKey(name)) && (this.#isOverdue || !hasNameless)) return undefined;
    return this.#isOverdue
      ? lasting("a process from before cronmon's last end has survived SIGKILL")
      : passing("processes from before cronmon's last end are being stopped");
  }

  /** One survey serves all services until the current task ends, by when the folder or the leftovers may differ. */
  #survey(folder: ScriptFolder): Survey {
    if (this.#latest) return this.#latest;
    const keys = new Set(this.#sweep.remaining.map(({ service }) => service));
    const staying = [...folder.scripts.keys()].filter((name) => !folder.isSettling(name));
    const known = new Set([HOOK_NAME, ...staying, ...folder.arriving].map(serviceKey));
    this.#latest = { keys, hasNameless: !keys.isSubsetOf(known) };
    queueMicrotask(() => {
      this.#latest = undefined;
    });
    return this.#latest;
  }
}

const isSameScript = (a: Script | undefined, b: Script): boolean =>
  a?.fileId === b.fileId || a?.revision === b.revision;

/** Keeps a renamed script from starting while it still runs under its old name. */
export class RenameGate {
  readonly #formerRuns = new WeakMap<ScriptService, { service: ScriptService; run: unknown }[]>();

  /** Call when a script appears or changes, before any service has acted on that scan. */
  note(service: ScriptService, script: Script, services: Iterable<ScriptService>, folder: ScriptFolder): void {
    const former: { service: ScriptService; run: unknown }[] = [];
    for (const other of services) {
      const { run } = other.driver;
      if (!run || other === service || !isSameScript(other.latest?.script, script)) continue;
      const hasMovedOn = folder.isSettling(other.name) || !isSameScript(folder.scripts.get(other.name), script);
      if (hasMovedOn) former.push({ service: other, run });
    }
    this.#formerRuns.set(service, former);
  }

  blockerOf(service: ScriptService, folder: ScriptFolder): Blocker | undefined {
    const former = this.#formerRuns.get(service)?.find(({ service: { driver, name }, run }) => {
      return driver.run === run && (driver.state.phase.name === "stopping" || folder.isSettling(name));
    });
    if (former) return passing(`it still runs under its old name, ${former.service.name}`);
    this.#formerRuns.delete(service);
    return undefined;
  }
}
