import { hostname } from "node:os";
import { within } from "../base/clock";
import { attempt } from "../base/errors";
import { VERSION } from "../base/self";
import { plural } from "../base/text";
import { warning } from "../journal/events";
import { serviceKey, serviceKeyOfOwner } from "../process/mark";
import { bootId } from "../process/proc";
import type { StopRule } from "../process/stop-progress";
import { Sweep } from "../process/sweep";
import { isStuck, runOf } from "../service/queries";
import type { ForcedStop, ServiceRecord } from "../service/record";
import type { LeftoverSweep } from "./leftover-gate";
import { LiveSystem, type SavedSystem, type SystemOptions } from "./live-system";
import { Supervisor } from "./supervisor";

/** `status` reports CPU use since the last sample, so this bounds how far back it averages. */
const CPU_SAMPLE_INTERVAL = 60_000;
/** A run that has used no CPU is sampled only once in so many turns. */
const IDLE_TURNS = 5;
const LAST_SYNC_PATIENCE = 10_000;

export interface SavedSupervisor {
  readonly startedAt: number;
  readonly records: readonly ServiceRecord[];
  readonly system: SavedSystem;
}

/** The supervisor on the real machine, from `acquired lock` to `monitor quit`. */
export class LiveSupervisor {
  readonly core: Supervisor;
  readonly system: LiveSystem;
  readonly startedAt: Date;
  #leftovers: LeftoverSweep | undefined;
  #lastCpuSample = performance.now();
  #cpuSamples = 0;
  #stopping: Promise<void> | undefined;

  constructor(options: SystemOptions, saved?: SavedSupervisor) {
    const { journal, tracker } = options;
    const data = { journal_id: journal.id, pid: process.pid, host: hostname(), boot_id: bootId(), version: VERSION };
    if (!saved) journal.write({ type: "acquired lock", data });
    this.startedAt = new Date(saved?.startedAt ?? Date.now());
    this.system = new LiveSystem(options, saved?.system);
    this.core = new Supervisor(this.system, saved?.records);
    for (const record of saved?.records ?? []) {
      const settings = runOf(record)?.settings ?? record.accepted?.settings;
      if (settings) this.system.setRotation(record.name, settings);
    }
    tracker.endUnadopted();
  }

  save(): SavedSupervisor {
    this.core.store.flush();
    return { startedAt: this.startedAt.getTime(), records: this.core.records(), system: this.system.save() };
  }

  waitFor(sweep: LeftoverSweep): void {
    this.#leftovers = sweep;
    this.core.waitFor(sweep);
  }

  /** By each service's key, that what it had left was ended by SIGKILL. */
  noteKills(stops: ReadonlyMap<number, ForcedStop>): void {
    for (const [name, driver] of stops.size > 0 ? this.core.services : []) {
      const stop = stops.get(serviceKey(name));
      if (stop) driver.send({ type: "leftovers-killed", stop });
    }
  }

  /** Chores for every few seconds. */
  tidy(): void {
    this.core.tidy();
    this.system.repairLogs();
    if (performance.now() - this.#lastCpuSample < CPU_SAMPLE_INTERVAL) return;
    this.#lastCpuSample = performance.now();
    let turn = this.#cpuSamples++;
    for (const run of this.system.runs.values()) {
      if (turn++ % IDLE_TURNS === 0 || !run.cpu.isIdle) run.cpu.percent(run.processes());
    }
  }

  /** Stops every service, then every process that one disowned, and writes `monitor quit`. */
  stop(): Promise<void> {
    this.#stopping ??= this.#shutDown();
    return this.#stopping;
  }

  async #shutDown(): Promise<void> {
    const { core, system } = this;
    await core.stopServices();
    await system.notifier.close();

    // What is stuck has had its SIGKILL and its warning.
    const stuckOwners = new Set(
      core
        .records()
        .filter(isStuck)
        .map((record) => runOf(record)?.owner),
    );
    const find = () =>
      system.tracker.allOrphans().flatMap(({ owner, process }) => {
        return stuckOwners.has(owner) ? [] : [{ process, service: serviceKeyOfOwner(owner) }];
      });
    const onKill = (service: number, rule: StopRule): void =>
      this.noteKills(new Map([[service, { ...rule, time: Date.now() }]]));
    const survivors = await new Sweep(attempt(find) ?? [], { find, rules: core.store.stopRules, onKill }).finished;
    await this.#leftovers?.finished;
    if (stuckOwners.size + survivors.length > 0) {
      const what = plural(stuckOwners.size + survivors.length, "service or process", "services or processes");
      system.journal.write(warning("process", `${what} outlived SIGKILL; the next start waits for what is left`));
    }
    await Promise.all([system.close(), within(LAST_SYNC_PATIENCE, core.store.synced())]);
    system.journal.write({ type: "monitor quit", data: {} });
  }
}
