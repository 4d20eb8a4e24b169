/** Goes through the services that want to start or stop, and lets those go ahead that may. */

import type { Clock } from "../base/clock";
import { blockerOf, mayRun, runOf, wantedStop } from "../service/queries";
import type { ServiceRecord } from "../service/record";
import type { Driver } from "../service/run/driver";
import { type AllServices, Blockers } from "./blockers";
import { LaunchSpacing } from "./launch-spacing";
import { isOnOldCode } from "./roll";

/** Passes are kept this short, since a request takes several turns of the event loop and each waits for a pass. */
const LONGEST_PASS = 3;
const MANY = 50;
/** For `SLOWDOWN` ms after a command, the scheduler pauses this long between passes, to leave CPU for commands. */
const PAUSE = 15;
const SLOWDOWN = 500;
/** The last processes of a mass start are still starting up for about this long. */
const START_UP_TIME = 1000;

const awaitsClearance = (record: ServiceRecord): boolean =>
  record.phase.name === "waiting" || wantedStop(record) !== undefined;

/** Lets each start and each stop go ahead as soon as nothing blocks it. */
export class Scheduler {
  readonly #clock: Clock;
  readonly #services: AllServices;
  readonly #waiting = new Set<Driver>();
  readonly #renamed = new Set<Driver>();
  readonly #launches: LaunchSpacing | undefined;
  #isQueued = false;
  #nextPass: PromiseWithResolvers<void> | undefined;
  /** When a pass last ran out of time, and left many waiting. */
  #lastBacklog = -Infinity;
  #slowUntil = -Infinity;

  constructor(clock: Clock, services: AllServices, separatesLaunches: boolean) {
    this.#launches = separatesLaunches ? new LaunchSpacing(clock, () => this.reconsider()) : undefined;
    this.#clock = clock;
    this.#services = services;
  }

  /** Whether it is in the middle of a mass start or stop. */
  get isBusy(): boolean {
    return this.#clock.now() < this.#lastBacklog + START_UP_TIME;
  }

  /** Call after each change to a record. */
  note(driver: Driver): void {
    if (awaitsClearance(driver.record)) this.#waiting.add(driver);
    if (driver.record.predecessors.length > 0) this.#renamed.add(driver);
    this.reconsider();
  }

  reconsider(): void {
    if (this.#isQueued || this.#waiting.size + this.#renamed.size === 0) return;
    this.#isQueued = true;
    if (this.isBusy && this.#clock.now() < this.#slowUntil) this.#clock.after(PAUSE, () => this.#pass());
    else this.#clock.soon(() => this.#pass());
  }

  /** Resolves when everything that can go ahead now has, and all else has an up-to-date reason to wait. */
  async drained(): Promise<void> {
    // One pass per waiting service is enough to reach them all, so stop there even if the queue stays busy.
    for (let passes = this.#waiting.size; this.#isQueued && passes > 0; passes--) {
      this.#nextPass ??= Promise.withResolvers();
      await this.#nextPass.promise;
    }
  }

  /** Someone is waiting for an answer, so a mass start must not take all the cores. */
  slowDown(): void {
    this.#slowUntil = this.#clock.now() + SLOWDOWN;
  }

  #pass(): void {
    this.#isQueued = false;
    this.#nextPass?.resolve();
    this.#nextPass = undefined;
    const blockers = new Blockers(this.#services);
    // Do this before any start, so that a predecessor's new run is not mistaken for the run that was waited for.
    for (const driver of this.#renamed) {
      const { predecessors } = driver.record;
      const names = predecessors.filter((name) => blockers.isPredecessor(name));
      if (names.length < predecessors.length) driver.send({ type: "predecessors", names });
      if (names.length === 0) this.#renamed.delete(driver);
    }
    const end = this.#clock.now() + LONGEST_PASS;
    for (const driver of this.#waiting) {
      if (!awaitsClearance(driver.record)) this.#waiting.delete(driver);
      else if (this.#consider(driver, blockers) && this.#clock.now() > end) {
        if (this.#waiting.size > MANY) this.#lastBacklog = this.#clock.now();
        this.reconsider();
        return;
      }
    }
  }

  #haltRoll(script: string, by: string, blockers: Blockers): void {
    const { replicas, driverOf } = this.#services;
    const all = replicas.of(script).filter(mayRun);
    const halted = all.filter((record) => blockers.haltedBy(record) !== undefined);
    const event = { type: "roll-halted", by, old: all.filter(isOnOldCode).length, all: all.length } as const;
    for (const name of [...halted.map((record) => record.name), script]) driverOf(name).send(event);
  }

  /** Returns whether the service's start or stop went ahead. */
  #consider(driver: Driver, blockers: Blockers): boolean {
    const { record } = driver;
    const haltedBy = record.replica && blockers.haltedBy(record);
    if (record.replica && haltedBy !== undefined) {
      this.#haltRoll(record.replica.of, haltedBy, blockers);
      return false;
    }
    const verdict = record.phase.name === "waiting" ? blockers.ofStart(record) : blockers.ofStop(record);
    if (verdict === undefined && record.phase.name === "waiting" && this.#launches?.mustWait(driver)) return false;
    if (verdict === undefined) {
      driver.send({ type: "cleared" });
      return true;
    }
    const blocker = verdict === "not yet" ? undefined : verdict;
    const refusesRestart = blocker?.needs === "repair" && runOf(record)?.isRestartAsked;
    if (refusesRestart || !Bun.deepEquals(blocker, blockerOf(record))) driver.send({ type: "blocked", blocker });
    return false;
  }
}
