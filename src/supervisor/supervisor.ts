/** The set of all services. */

import { within } from "../base/clock";
import { operationOf, type ScriptChange, ScriptFolder } from "../folder/folder";
import { warning } from "../journal/events";
import { serviceKey } from "../process/mark";
import { replicaNames } from "../script/addresses";
import type { ServiceEvent } from "../service/events";
import { isReplicated, isStuck, runOf, scriptNameOf, wallDeadline } from "../service/queries";
import type { Reason } from "../service/reasons";
import type { ForcedStop } from "../service/record";
import { newRecord, type ServiceRecord } from "../service/record";
import { Driver, type Host } from "../service/run/driver";
import { Dependencies } from "./dependencies";
import { FormerNames } from "./former-names";
import { HeldSockets } from "./held-sockets";
import { eventsFor, isWorthRereading } from "./intake";
import { JobClock } from "./job-clock";
import { LeftoverGate, type LeftoverSweep } from "./leftover-gate";
import { Replicas } from "./replicas";
import { Scheduler } from "./scheduler";
import { Store } from "./store";
import type { System } from "./system";
import { Watches } from "./watches";

const WATCH_DELAY = 1000;
const EDIT_PATIENCE = 1000;
/** How much longer a command waits if a script has changed. Other scripts' changes can hold that back so long. */
const SETTLING_PATIENCE = 2000;

const startsAfter = (record: ServiceRecord) => record.accepted?.settings.after;
const stopsBefore = (record: ServiceRecord) => runOf(record)?.settings.after ?? startsAfter(record);

/** Keeps the services in step with the scripts folder. It reaches the machine only through its `System`. */
export class Supervisor<Machine extends System = System> {
  readonly services = new Map<string, Driver>();
  readonly system: Machine;
  readonly folder: ScriptFolder;
  readonly store: Store;
  readonly scheduler: Scheduler;
  readonly replicas: Replicas;
  readonly sockets: HeldSockets;
  leftovers: LeftoverGate | undefined;
  isStopping = false;
  readonly #jobClock: JobClock;
  readonly #watches: Watches;
  readonly #host: Host;
  readonly #formerNames = new FormerNames();
  readonly #interrupted: Driver[] = [];
  /** The names of the services that need attention, so that an idle supervisor need not go through all services. */
  readonly #unusable = new Set<string>();
  readonly #fileless = new Set<string>();
  #startOrder: Dependencies | undefined;
  #stopOrder: Dependencies | undefined;

  /** `records` come from before an upgrade. Otherwise it begins with what is stored. */
  constructor(system: Machine, records?: readonly ServiceRecord[]) {
    const { clock, zone, journal } = system;
    this.system = system;
    this.store = new Store(system.files, clock);
    this.scheduler = new Scheduler(clock, this, system.hidesProcesses ?? false);
    const { recordOf, driverOf } = this;
    this.replicas = new Replicas({ recordOf, driverOf, isScript: (name) => this.folder.scripts.has(name) });
    this.sockets = new HeldSockets(system.listeners, clock, () => this.scheduler.reconsider());
    this.#watches = new Watches(system, { driverOf, family: (script) => this.replicas.family(script) });
    this.#jobClock = new JobClock(clock, this.services);
    this.#host = {
      clock,
      zone,
      journal,
      spawn: (record, send) => {
        this.store.flushUrgent();
        return system.spawn(record, send);
      },
      checkConditions: (record) => system.checkConditions(record),
      alert: ({ name }, ...alert) => system.alert(name, ...alert),
      noteRun: (record, note) => system.noteRun(record, note),
      changed: (record, before) => this.#changed(record, before),
    };

    const revisions = new Map<string | undefined, string | undefined>();
    for (const name of records ? [] : this.store.names) {
      const { record, wasRunning, stamp } = this.store.restore(name, zone);
      const driver = this.#add(record);
      if (wasRunning) this.#interrupted.push(driver);
      revisions.set(stamp, record.lastFile?.revision);
    }
    for (const record of records ?? []) {
      this.store.note(record);
      this.scheduler.note(this.#add(record));
    }
    // A run may send an event at once, and handling that needs every record, such as those that share its socket.
    for (const driver of this.services.values()) driver.adoptRun((record, send) => system.adopt(record, send));
    // The files may be behind the records, if the disk has been full.
    for (const name of this.store.names) if (!this.services.has(name)) this.store.forget(name);
    this.folder = this.#openFolder(revisions, records);
  }

  get startOrder(): Dependencies {
    this.#startOrder ??= this.#orderBy(startsAfter, (name) => this.replicas.standingFor(name));
    return this.#startOrder;
  }

  get stopOrder(): Dependencies {
    this.#stopOrder ??= this.#orderBy(stopsBefore, (name) => [
      name,
      ...this.replicas.of(name).map((replica) => replica.name),
    ]);
    return this.#stopOrder;
  }

  readonly recordOf = (name: string): ServiceRecord | undefined => this.services.get(name)?.record;

  readonly driverOf = (name: string): Driver => this.services.get(name) ?? this.#add(newRecord(name));

  problemWith(path: string): Reason | undefined {
    return this.system.readScript(path).problem;
  }

  records(): ServiceRecord[] {
    return [...this.services.values()].map(({ record }) => record);
  }

  /** Tells each service, found by its key, that its leftover processes were ended by SIGKILL. */
  noteKills(stops: ReadonlyMap<number, ForcedStop>): void {
    for (const [name, driver] of stops.size > 0 ? this.services : []) {
      const stop = stops.get(serviceKey(name));
      if (stop) driver.send({ type: "leftovers-killed", stop });
    }
  }

  /** Has each service wait while this sweep still finds processes of it. */
  waitFor(sweep: LeftoverSweep): void {
    this.leftovers = new LeftoverGate(sweep, this.folder, () => this.scheduler.reconsider());
  }

  /** Resolves when each waiting service has gone ahead, or has an up-to-date reason to wait. */
  reconsider(): Promise<void> {
    this.scheduler.reconsider();
    return this.scheduler.drained();
  }

  async start(): Promise<void> {
    for (const driver of this.#interrupted.splice(0)) driver.send({ type: "interrupted" });
    this.#jobClock.look();
    const started = this.rescan();
    // Start the services before watching the folder, but do not let a mass start delay the watch for long.
    await within(WATCH_DELAY, started, this.system.clock);
    this.system.settleIn?.();
    await Promise.all([started, this.folder.watchOrWarn()]);
  }

  /** Resolves when what is in the folder now has been acted on. */
  async rescan(): Promise<void> {
    await this.folder.rescan();
    await this.scheduler.drained();
  }

  /** Like `rescan`, for a command that only looks: it costs little if nothing has changed, and never waits long. */
  async takeInEdits(name?: string): Promise<void> {
    const { folder } = this;
    if (!folder.isKnown) return;
    // In a mass start, a look at all scripts would delay the answer, but a look at one does not.
    const isOneScript = name !== undefined && folder.scripts.has(name);
    if (isOneScript ? folder.isCurrent(name) : this.scheduler.isBusy || folder.isUnchanged()) return;
    const rescanned = this.rescan();
    await within(EDIT_PATIENCE, rescanned, this.system.clock);
    if (folder.hasSettlingScript) await within(SETTLING_PATIENCE, rescanned, this.system.clock);
  }

  /**
   * For each of these names that has no script, forgets the user's stop and the record, so a new script starts afresh.
   */
  async forgetStops(names: readonly string[]): Promise<void> {
    await this.rescan();
    for (const name of names) {
      const record = this.recordOf(name);
      if (!record || record.file || this.folder.isSettling(name)) continue;
      const driver = this.driverOf(name);
      driver.send({ type: "start", addsNoRun: true });
      this.#retireIfGone(driver.record);
    }
    this.store.flush();
  }

  /** Works out the jobs' times anew, in the local zone as it now is. */
  rezone(): void {
    for (const driver of this.services.values()) if (driver.record.file) driver.send({ type: "zone" });
    this.#jobClock.look();
  }

  /** Chores for every few seconds. None of them writes to the disk unless something needs mending. */
  tidy(): void {
    for (const record of [...this.#fileless].flatMap((name) => this.recordOf(name) ?? [])) this.#retireIfGone(record);
    this.store.repair();
    this.system.tidy?.();
  }

  /** Stops each service as `stop` does, but not for good. Resolves when each is gone or stuck. */
  async stopServices(): Promise<void> {
    this.isStopping = true;
    const unwatched = this.folder.close();
    for (const driver of this.services.values()) driver.send({ type: "shutdown" });
    this.sockets.cancelRetry();
    this.#jobClock.look();
    for (const driver of this.services.values()) {
      while (runOf(driver.record) && !isStuck(driver.record)) await driver.nextChange();
    }
    this.store.flush();
    await unwatched;
  }

  #openFolder(
    revisions: ReadonlyMap<string | undefined, string | undefined>,
    records?: readonly ServiceRecord[],
  ): ScriptFolder {
    const { system, recordOf } = this;
    const sources = {
      recordOf,
      records: () => this.records(),
      readScript: (path: string) => system.readScript(path),
      hasProcesses: (record: ServiceRecord) => this.#hasProcesses(record),
    };
    let events: [string, ServiceEvent][] = [];
    const folder: ScriptFolder = new ScriptFolder(
      system.folder,
      system.clock,
      {
        *prepare(changes) {
          events = yield* eventsFor(changes, { ...sources, folder });
        },
        scanned: (changes) => this.#apply(changes, events),
        needsScans: () => this.#unusable.size > 0,
        knownRevision: ({ stamp }) => revisions.get(stamp),
        warn: (message) => system.journal.write(warning("watcher", message)),
      },
      // Before the first scan, no record has a file, and that must not be taken for an empty folder.
      records?.some(({ file }) => file) ? records.flatMap(({ file, replica }) => (!replica && file) || []) : undefined,
    );
    return folder;
  }

  #apply(changes: readonly ScriptChange[], events: readonly [string, ServiceEvent][]): void {
    for (const change of changes) {
      const op = change.isOriginal && !change.before ? undefined : operationOf(change);
      if (op) this.system.journal.write({ type: "process list modified", data: { op, file: change.name } });
    }
    const runningAs = ([name, event]: [string, ServiceEvent]): string[] => {
      const settings = event.type === "script" ? event.configuration?.settings : undefined;
      return settings?.replicas ? replicaNames(name, settings.replicas) : settings ? [name] : [];
    };
    this.system.expect?.(events.flatMap(runningAs));
    const newcomers = changes.filter(({ name }) => !this.recordOf(name)?.file);
    for (const [name, event] of events) this.driverOf(name).send(event);
    for (const { name } of newcomers) this.#followRename(name);
    // Only now is it known which names are free for replicas.
    for (const [name, event] of new Map(events.filter(([, { type }]) => type === "script"))) {
      if (event.type === "script") this.replicas.follow(this.driverOf(name).record, event);
    }
    for (const script of events.length > 0 ? [...this.system.listeners.held.keys()] : [])
      this.#closeUnneededSockets(script);
    if (events.length > 0) this.#jobClock.look();
    this.scheduler.reconsider();
  }

  #followRename(name: string): void {
    const { lastFile, accepted } = this.recordOf(name) ?? {};
    const former = lastFile && this.#formerNames.take(lastFile);
    // A script that has not been scanned yet also has no `file` in its record, so check that it is really gone.
    if (former === undefined || this.folder.scripts.has(former) || this.folder.isSettling(former)) return;
    const suffixes = ["", ...replicaNames("", accepted?.settings.replicas)];
    for (const suffix of suffixes) this.system.noteRename?.(former + suffix, name + suffix);
  }

  #add(record: ServiceRecord): Driver {
    const driver = new Driver(record, this.#host);
    this.services.set(record.name, driver);
    this.#index(record);
    this.#startOrder = this.#stopOrder = undefined;
    return driver;
  }

  #changed(record: ServiceRecord, before: ServiceRecord): void {
    if (startsAfter(record) !== startsAfter(before)) this.#startOrder = undefined;
    if (stopsBefore(record) !== stopsBefore(before)) this.#stopOrder = undefined;
    if ((wallDeadline(record) ?? Infinity) < (wallDeadline(before) ?? Infinity)) this.#jobClock.lookSoon();
    const driver = this.services.get(record.name);
    if (
      record.replica !== before.replica ||
      isReplicated(record) !== isReplicated(before) ||
      !record.accepted !== !before.accepted
    )
      this.#startOrder = this.#stopOrder = undefined;
    this.#index(record, before);
    // A change in the folder reaches several records in turn, and the sockets must not close in between.
    if (record.file === before.file) this.#closeUnneededSockets(scriptNameOf(record));
    this.store.note(record, before);
    if (driver) this.scheduler.note(driver);
  }

  #closeUnneededSockets(script: string): void {
    if (this.sockets.hasAny(script)) this.sockets.closeUnneeded(script, this.replicas.family(script));
  }

  #index(record: ServiceRecord, before?: ServiceRecord): void {
    this.system.noteRecord?.(record, before);
    if (!before || record.file !== before.file) this.#formerNames.note(record);
    this.replicas.note(record);
    this.#watches.note(record);
    this.#unusable[isWorthRereading(record) ? "add" : "delete"](record.name);
    this.#fileless[record.file ? "delete" : "add"](record.name);
  }

  #orderBy(
    afterOf: (record: ServiceRecord) => readonly string[] | undefined,
    standingFor: (name: string) => string[],
  ): Dependencies {
    const declared = new Map(this.records().map((record) => [record.name, afterOf(record) ?? []]));
    return new Dependencies(declared, standingFor);
  }

  #hasProcesses(record: ServiceRecord): boolean {
    return runOf(record) !== undefined || (this.leftovers?.hasProcessesOf(record.name) ?? false);
  }

  #retireIfGone(record: ServiceRecord): void {
    const { folder } = this;
    const { name, accepted, predecessors } = record;
    // An empty folder may be one on which a disk has yet to be mounted.
    const isRead = folder.isKnown && folder.problem === undefined;
    const isGone = isRead && !folder.isSettling(scriptNameOf(record)) && !(accepted && folder.scripts.size === 0);
    const isOnlyAStop = record.wanted === "down" && !record.lastFile && !record.schedule;
    if (!isGone || isOnlyAStop || predecessors.length > 0 || this.#hasProcesses(record) || !this.system.release(name))
      return;
    this.services.delete(name);
    this.#fileless.delete(name);
    this.#startOrder = this.#stopOrder = undefined;
    this.store.forget(name);
    // The user's stop is kept after the script is gone. New replicas inherit it from the script's own record.
    if (record.wanted === "down" && !record.replica)
      this.store.note(this.#add({ ...newRecord(name), wanted: "down", isImported: record.isImported }).record);
  }
}
