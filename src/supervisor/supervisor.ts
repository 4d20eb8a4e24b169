import { existsSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { within } from "../base/clock";
import { attempt } from "../base/errors";
import { VERSION } from "../base/self";
import { plural } from "../base/text";
import { operationOf, type ScriptChange, ScriptFolder } from "../folder/folder";
import { type Journaler, warning } from "../journal/events";
import { serviceKeyOfOwner } from "../process/mark";
import { bootId } from "../process/proc";
import { Sweep, type SweepProgress } from "../process/sweep";
import type { ProcessTracker } from "../process/tracker";
import { CleanCopies } from "../script/clean-copies";
import type { Context } from "./context";
import { Dependencies } from "./dependencies";
import { Notifier } from "./notifier";
import { dependencyBlocker, LeftoverGate, RenameGate } from "./order";
import { StartQueue } from "./scheduler";
import { type Blocker, ScriptService } from "./script-service";
import { Stores } from "./store";

const WATCH_DELAY = 1000;
const MOST_SERVICES = 2000;
/** `status` reports CPU use since the last sample, so this bounds how far back it averages. */
const CPU_SAMPLE_INTERVAL = 60_000;

interface SupervisorOptions {
  readonly scripts: string;
  readonly state: string | undefined;
  readonly journal: Journaler;
  readonly tracker: ProcessTracker;
}

/** Keeps the running services in step with the scripts folder. */
export class Supervisor {
  readonly services = new Map<string, ScriptService>();
  readonly folder: ScriptFolder;
  readonly context: Context;
  readonly startedAt: Date = new Date();
  readonly #queue = new StartQueue((service) => this.#blockerOf(service));
  readonly #renames = new RenameGate();
  #leftovers: { gate: LeftoverGate; sweep: SweepProgress } | undefined;
  #dependencies: Dependencies | undefined;
  #lastCpuSample = performance.now();
  #stopping: Promise<void> | undefined;

  constructor({ scripts, state, journal, tracker }: SupervisorOptions) {
    const data = { journal_id: journal.id, pid: process.pid, host: hostname(), boot_id: bootId(), version: VERSION };
    journal.write({ type: "acquired lock", data });
    const stores = new Stores(state, (message) => journal.write(warning("state", message)));
    const shared = {
      scripts,
      logs: state && join(state, "logs"),
      journal,
      tracker,
      stores,
      copies: new CleanCopies(state),
    };
    this.context = { ...shared, notifier: new Notifier(shared) };
    this.folder = new ScriptFolder(scripts, {
      scanned: (changes) => this.#reconcile(changes),
      warn: (message) => journal.write(warning("watcher", message)),
    });
  }

  get isStopping(): boolean {
    return this.context.tracker.isClosing;
  }

  get dependencies(): Dependencies {
    this.#dependencies ??= new Dependencies(
      new Map([...this.services].map(([name, { settings }]) => [name, settings.after])),
    );
    return this.#dependencies;
  }

  /** Holds each service back while this sweep still finds processes of it. */
  waitFor(sweep: SweepProgress): void {
    this.#leftovers = { sweep, gate: new LeftoverGate(sweep, () => this.reconsider()) };
  }

  reconsider(): void {
    this.#queue.reconsider();
  }

  /** Resolves when each waiting service has been started, or has an up-to-date reason to wait. */
  reconsidered(): Promise<void> {
    this.#queue.reconsider();
    return this.#queue.drained();
  }

  async start(): Promise<void> {
    const started = this.rescan();
    // The services come first, but a mass start does not keep the folder unwatched for long.
    await within(WATCH_DELAY, started);
    await Promise.all([started, this.folder.watchOrWarn()]);
  }

  /** Resolves when what is in the folder now has been acted on. */
  async rescan(): Promise<void> {
    await this.folder.rescan();
    await this.#queue.drained();
  }

  /** Chores for every few seconds. None of them writes to the disk unless something needs mending. */
  tidy(): void {
    const { stores, logs } = this.context;
    stores.save();
    const isFolderGone = logs !== undefined && !existsSync(logs);
    const samplesCpu = performance.now() - this.#lastCpuSample >= CPU_SAMPLE_INTERVAL;
    if (samplesCpu) this.#lastCpuSample = performance.now();
    for (const service of this.services.values()) {
      service.repairLog(isFolderGone);
      this.#retireIfGone(service);
      const { run } = service.driver;
      if (samplesCpu) run?.cpu.percent(run.processes());
    }
  }

  /** Stops every service and every process that one disowned, and writes `monitor quit`. */
  stop(): Promise<void> {
    this.#stopping ??= this.#shutDown();
    return this.#stopping;
  }

  async #shutDown(): Promise<void> {
    const { tracker, notifier, stores, copies, journal } = this.context;
    tracker.isClosing = true;
    const unwatched = this.folder.close();
    for (const service of this.services.values()) service.stopSchedule();
    let stuck = 0;
    await this.dependencies.inStopOrder(async (name) => {
      const driver = this.services.get(name)?.driver;
      driver?.send({ type: "stop", reason: "cronmon is shutting down" });
      await driver?.stopped();
      if (driver?.isStuck) stuck++;
    });
    await notifier.close();

    // What is stuck has had its SIGKILL and its warning.
    const stuckOwners = new Set([...this.services.values()].map(({ driver }) => driver.run?.owner));
    const find = () =>
      tracker.allOrphans().flatMap(({ owner, process }) => {
        return stuckOwners.has(owner) ? [] : [{ process, service: serviceKeyOfOwner(owner) }];
      });
    const survivors = await new Sweep(attempt(find) ?? [], { find, rules: stores.stopRules.entries() }).finished;
    await this.#leftovers?.sweep.finished;
    if (stuck + survivors.length > 0) {
      const what = plural(stuck + survivors.length, "service or process", "services or processes");
      journal.write(warning("process", `${what} outlived SIGKILL; the next start waits for what is left`));
    }
    await Promise.all([unwatched, ...[...this.services.values()].map((service) => service.close())]);
    stores.save();
    copies.close();
    journal.write({ type: "monitor quit", data: {} });
  }

  #reconcile(changes: readonly ScriptChange[]): void {
    const changed = changes.map((change) => ({ change, service: this.#serviceNamed(change.name) }));
    for (const { change, service } of changed) {
      const op = this.folder.isOriginal(change.name) && !change.before ? undefined : operationOf(change);
      if (!op) continue;
      this.context.journal.write({ type: "process list modified", data: { op, file: change.name } });
      if (op !== "remove" && change.after)
        this.#renames.note(service, change.after, this.services.values(), this.folder);
    }

    const stale = new Set(changed.map(({ service }) => service));
    // What made a script unusable, such as a missing interpreter, can be put right outside the folder.
    for (const service of this.services.values()) if (service.problem !== undefined) stale.add(service);
    if (stale.size > 0) {
      const refused = this.#overTheLimit();
      for (const service of stale) {
        const refusal = refused.has(service)
          ? `it is past the limit of ${MOST_SERVICES} services; run a second cronmon with -j and -s`
          : undefined;
        service.update(this.folder.scripts.get(service.name), refusal);
      }
      this.#dependencies = undefined;
      this.context.stores.save();
    }
    this.#queue.reconsider();
  }

  /** The newest arrivals are the ones left out. */
  #overTheLimit(): Set<ScriptService> {
    if (this.services.size <= MOST_SERVICES) return new Set();
    const executable = [...this.services.values()].filter(({ name }) => this.folder.scripts.get(name)?.isExecutable);
    const isUp = ({ driver }: ScriptService): number => Number(driver.state.wanted === "up");
    return new Set(executable.sort((a, b) => isUp(b) - isUp(a)).slice(MOST_SERVICES));
  }

  #serviceNamed(name: string): ScriptService {
    const service =
      this.services.get(name) ??
      new ScriptService(name, this.context, {
        queue: (waiting) => this.#queue.add(waiting),
        changed: () => this.#queue.reconsider(),
      });
    this.services.set(name, service);
    return service;
  }

  /** A removed service is kept while a process that it disowned may still print to its log. */
  #retireIfGone(service: ScriptService): void {
    const { tracker, stores, copies } = this.context;
    const { name, script, driver } = service;
    if (script || driver.run || attempt(() => tracker.disownedBy(name))?.length !== 0) return;
    this.services.delete(name);
    this.#dependencies = undefined;
    stores.stopRules.set(name, undefined);
    copies.forget(name);
    void service.close();
  }

  #blockerOf(service: ScriptService): Blocker | "not yet" | undefined {
    if (this.isStopping) return "not yet";
    const { name } = service;
    const blocker =
      this.#leftovers?.gate.blockerOf(name, this.folder) ??
      this.#renames.blockerOf(service, this.folder) ??
      dependencyBlocker(name, this.dependencies, this.services, this.folder);
    if (blocker || this.folder.isCurrent(name)) return blocker;
    return this.folder.isBeingWritten(name)
      ? { reason: "its script is still open for writing", isLasting: true }
      : "not yet";
  }
}
