/** Decides when an alert goes out. */

import { Alarm, type Clock } from "../base/clock";
import { FAILURE_KINDS } from "../service/record";

const FOLD_WINDOW = 5 * 60_000;

export const ALERT_EVENTS = [
  ...FAILURE_KINDS,
  "recovered",
  "roll-halted",
  "unclean-exit",
  "disk-full",
  "test",
] as const;

export interface Alert {
  /** Empty for cronmon itself. */
  readonly service: string;
  readonly event: (typeof ALERT_EVENTS)[number];
  readonly reason: string;
  readonly output: readonly string[];
}

export interface AlertWindow {
  readonly service: string;
  readonly until: number;
  /** The latest alert that was held back, and the number of failures that were. */
  postponed: Alert | undefined;
  count: number;
  /** Whether the last alert that was sent reported a failure. */
  isAlarmed: boolean;
}

/** Sends a service's first alert at once, and folds its repeats into one every five minutes. */
export class AlertThrottle {
  readonly #clock: Clock;
  readonly #deliver: (alert: Alert, count: number) => void;
  readonly #windows = new Map<string, AlertWindow>();
  readonly #alarm: Alarm;

  constructor(clock: Clock, deliver: (alert: Alert, count: number) => void, saved: readonly AlertWindow[] = []) {
    this.#clock = clock;
    this.#deliver = deliver;
    this.#alarm = new Alarm(clock, () => this.#expire());
    for (const window of saved) this.#windows.set(window.service, window);
    this.#setAlarm();
  }

  save(): AlertWindow[] {
    return [...this.#windows.values()];
  }

  raise(alert: Alert): void {
    const window = this.#windows.get(alert.service);
    const isRecovery = alert.event === "recovered";
    // `unclean-exit` comes only once per supervisor. It opens no window, which would delay a `disk-full` alert.
    if (alert.event === "unclean-exit") this.#deliver(alert, 1);
    else if (!window) this.#open(alert, isRecovery ? 0 : 1);
    else if (alert.event === "gave-up" || alert.event === "roll-halted") {
      // Send this at once, since no later failure will follow it.
      this.#deliver(alert, window.count + 1);
      Object.assign(window, { postponed: undefined, count: 0, isAlarmed: true });
    } else if (isRecovery && window.isAlarmed) {
      // A recovery is sent at once, but only once for each failure alert that was sent.
      this.#deliver(alert, window.count);
      Object.assign(window, { postponed: undefined, count: 0, isAlarmed: false });
    } else {
      window.postponed = alert;
      if (!isRecovery) window.count++;
    }
  }

  close(): void {
    this.#windows.clear();
    this.#setAlarm();
  }

  #open(alert: Alert, count: number): void {
    const { service, event } = alert;
    const until = this.#clock.now() + FOLD_WINDOW;
    this.#windows.set(service, { service, until, postponed: undefined, count: 0, isAlarmed: event !== "recovered" });
    this.#setAlarm();
    this.#deliver(alert, count);
  }

  #expire(): void {
    for (const { service, postponed, count } of this.save().filter(({ until }) => until <= this.#clock.now())) {
      this.#windows.delete(service);
      if (postponed) this.#open(postponed, count);
    }
    this.#setAlarm();
  }

  /** All windows are equally long, so the first one ends first. */
  #setAlarm(): void {
    this.#alarm.set(this.#windows.values().next().value?.until);
  }
}
