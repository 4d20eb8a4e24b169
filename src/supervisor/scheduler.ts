import { nextTurn, TIME_SLICE } from "../base/clock";
import type { Blocker, ScriptService } from "./script-service";

/** Starts each waiting service as soon as nothing holds it back. */
export class StartQueue {
  readonly #waiting = new Set<ScriptService>();
  readonly #blockerOf: (service: ScriptService) => Blocker | "not yet" | undefined;
  #isQueued = false;

  /** "not yet" is a wait too short to be worth a word. */
  constructor(blockerOf: (service: ScriptService) => Blocker | "not yet" | undefined) {
    this.#blockerOf = blockerOf;
  }

  add(service: ScriptService): void {
    this.#waiting.add(service);
    this.reconsider();
  }

  reconsider(): void {
    if (this.#isQueued || this.#waiting.size === 0) return;
    this.#isQueued = true;
    setImmediate(() => this.#pass());
  }

  /** Resolves when every service that can start now has. */
  async drained(): Promise<void> {
    // Each service is through in as many turns as there are services, however busy the queue stays.
    for (let turns = this.#waiting.size; this.#isQueued && turns > 0; turns--) await nextTurn();
  }

  #pass(): void {
    this.#isQueued = false;
    const began = performance.now();
    let hasStarted = false;
    for (const service of this.#waiting) {
      if (hasStarted && performance.now() - began > TIME_SLICE) {
        this.reconsider();
        break;
      }
      const verdict = service.driver.state.phase.name === "waiting" ? this.#blockerOf(service) : undefined;
      if (verdict === "not yet") continue;
      const isNews = verdict?.reason !== service.blocker?.reason || verdict?.isLasting !== service.blocker?.isLasting;
      service.blocker = verdict;
      if (!verdict) {
        this.#waiting.delete(service);
        service.driver.send({ type: "cleared" });
        hasStarted = true;
      } else if (isNews) {
        service.report("waiting", verdict.reason);
        service.driver.announce();
      }
    }
  }
}
