/** Decides which alert the hook gets next, and when one on which it has failed is tried again. */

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

  /** The service's earlier alerts are tried again at once, so that its news neither waits nor overtakes them. */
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

  /** The oldest alert that is due, of a service for which no hook is running. */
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

  /** Takes back an alert on which the hook has failed. Returns how soon it is tried again, if it is. */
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
