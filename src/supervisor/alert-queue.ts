/** Decides which alert the hook gets next, and when to retry an alert after the hook has failed. */

import { Alarm, type Clock } from "../base/clock";
import type { Delivery } from "./alert-state";

const MINUTE = 60_000;
/** The last try comes half an hour after the first. */
const RETRY_DELAYS = [10_000, 50_000, 4 * MINUTE, 10 * MINUTE, 15 * MINUTE];
const RETRY_PERIOD = RETRY_DELAYS.reduce((sum, delay) => sum + delay);
const MOST_WAITING = 2000;

export class AlertQueue {
  readonly #clock: Clock;
  readonly #alarm: Alarm;
  #waiting: Delivery[];

  /** `onDue` is called when the time of a retry has come. */
  constructor(clock: Clock, onDue: () => void, waiting: readonly Delivery[] = []) {
    this.#clock = clock;
    this.#alarm = new Alarm(clock, onDue);
    this.#waiting = [...waiting];
  }

  get waiting(): readonly Delivery[] {
    return this.#waiting;
  }

  /** Also makes the service's earlier alerts due now, so that the new alert neither waits for nor overtakes them. */
  add(delivery: Delivery): void {
    this.hasten(delivery.service);
    this.#waiting = [...this.#waiting, delivery].slice(-MOST_WAITING);
  }

  /** Makes the retries of one service due now, or those of all. */
  hasten(service?: string): void {
    this.#waiting = this.#waiting.map((one) =>
      one.retryAt !== undefined && (service ?? one.service) === one.service ? { ...one, retryAt: undefined } : one,
    );
  }

  /** Removes and returns the oldest due alert whose service has no hook running. */
  take(busyServices: readonly string[]): Delivery | undefined {
    const now = this.#clock.now();
    const index = this.#waiting.findIndex(
      ({ service, retryAt = now }) => retryAt <= now && !busyServices.includes(service),
    );
    const [next] = index < 0 ? [] : this.#waiting.splice(index, 1);
    const times = this.#waiting.flatMap(({ retryAt = now }) => (retryAt > now ? retryAt : []));
    this.#alarm.set(times.length > 0 ? Math.min(...times) : undefined);
    return next;
  }

  /** Queues an alert again after the hook has failed. Returns the delay, or undefined if no tries are left. */
  retry(delivery: Delivery): number | undefined {
    const { failures = 0, failingSince = this.#clock.wall() } = delivery;
    if (failures >= RETRY_DELAYS.length && this.#clock.wall() - failingSince >= RETRY_PERIOD - MINUTE) return undefined;
    const delay = RETRY_DELAYS[Math.min(failures, RETRY_DELAYS.length - 1)] ?? 0;
    const later = this.#waiting.findIndex(
      ({ service, retryAt }) => service === delivery.service && retryAt === undefined,
    );
    const retried = { ...delivery, failures: failures + 1, failingSince, retryAt: this.#clock.now() + delay };
    this.#waiting.splice(later < 0 ? this.#waiting.length : later, 0, retried);
    return delay;
  }

  close(): void {
    this.#alarm.set(undefined);
  }
}
