import { type Clock, TIME_SLICE } from "../base/clock";
import type { Driver } from "../service/driver";
import { blockerOf, runOf, wantedStop } from "../service/queries";
import type { ServiceRecord } from "../service/record";
import { Order, type Surroundings } from "./order";

const awaitsClearance = (record: ServiceRecord): boolean =>
  record.phase.name === "waiting" || wantedStop(record) !== undefined;

/** Lets each start and each stop go ahead as soon as nothing holds it back. */
export class Scheduler {
  readonly #clock: Clock;
  readonly #surroundings: Surroundings;
  readonly #waiting = new Set<Driver>();
  readonly #renamed = new Set<Driver>();
  #isQueued = false;

  constructor(clock: Clock, surroundings: Surroundings) {
    this.#clock = clock;
    this.#surroundings = surroundings;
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
    this.#clock.soon(() => this.#pass());
  }

  /** Resolves when everything that can go ahead now has, and all else has an up-to-date reason to wait. */
  async drained(): Promise<void> {
    // Each service is through in as many turns as there are services, however busy the queue stays.
    for (let turns = this.#waiting.size; this.#isQueued && turns > 0; turns--) {
      await new Promise<void>((resolve) => this.#clock.soon(resolve));
    }
  }

  #pass(): void {
    this.#isQueued = false;
    const order = new Order(this.#surroundings);
    // This comes before any start, so that a predecessor's next run is never taken for the one that was waited for.
    for (const driver of this.#renamed) {
      const { predecessors } = driver.record;
      const names = predecessors.filter((name) => order.isPredecessor(name));
      if (names.length < predecessors.length) driver.send({ type: "predecessors", names });
      if (names.length === 0) this.#renamed.delete(driver);
    }
    const end = this.#clock.now() + TIME_SLICE;
    for (const driver of this.#waiting) {
      if (!awaitsClearance(driver.record)) this.#waiting.delete(driver);
      else if (this.#consider(driver, order) && this.#clock.now() > end) {
        this.reconsider();
        return;
      }
    }
  }

  /** Returns whether it went ahead. */
  #consider(driver: Driver, order: Order): boolean {
    const { record } = driver;
    const verdict = record.phase.name === "waiting" ? order.ofStart(record) : order.ofStop(record);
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
