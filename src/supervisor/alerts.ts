import type { Clock } from "../base/clock";
import type { FailureKind } from "../service/record";

const FOLD_WINDOW = 5 * 60_000;

export interface Alert {
  /** Empty for cronmon itself. */
  readonly service: string;
  readonly event: FailureKind | "recovered" | "unclean-exit";
  readonly reason: string;
  readonly output: readonly string[];
}

interface Window {
  cancel(): void;
  /** The latest alert held back, and how many failures have been. */
  held: Alert | undefined;
  count: number;
  /** Whether the last word that went out was bad news. */
  isAlarmed: boolean;
}

/** Sends a service's first alert at once, and folds its repeats into one every five minutes. */
export class AlertThrottle {
  readonly #clock: Clock;
  readonly #deliver: (alert: Alert, count: number) => void;
  readonly #windows = new Map<string, Window>();

  constructor(clock: Clock, deliver: (alert: Alert, count: number) => void) {
    this.#clock = clock;
    this.#deliver = deliver;
  }

  raise(alert: Alert): void {
    const window = this.#windows.get(alert.service);
    const isRecovery = alert.event === "recovered";
    if (!window) this.#open(alert, isRecovery ? 0 : 1);
    else if (isRecovery && window.isAlarmed) {
      // An all-clear does not wait, but there is one at most for each alarm.
      this.#deliver(alert, window.count);
      Object.assign(window, { held: undefined, count: 0, isAlarmed: false });
    } else {
      window.held = alert;
      if (!isRecovery) window.count++;
    }
  }

  close(): void {
    for (const window of this.#windows.values()) window.cancel();
    this.#windows.clear();
  }

  #open(alert: Alert, count: number): void {
    const expire = (): void => {
      this.#windows.delete(alert.service);
      if (window.held) this.#open(window.held, window.count);
    };
    const isAlarmed = alert.event !== "recovered";
    const window: Window = { cancel: this.#clock.after(FOLD_WINDOW, expire), held: undefined, count: 0, isAlarmed };
    this.#windows.set(alert.service, window);
    this.#deliver(alert, count);
  }
}
