/** Runs the user's alert hook. */

import { join } from "node:path";
import { Alarm, systemClock, within } from "../base/clock";
import { describeError } from "../base/errors";
import { formatDuration } from "../base/units";
import { type Journaler, warning } from "../journal/events";
import { Capture, type SavedCapture } from "../logs/capture";
import { logPath } from "../logs/paths";
import { excerpt } from "../logs/tail";
import { Helper, type SavedHelper } from "../process/helper";
import type { Launch } from "../process/launcher";
import type { ProcessTracker } from "../process/tracker";
import type { CleanCopies } from "../script/clean-copies";
import { HOOK_NAME } from "../script/names";
import { prepare } from "../script/prepare";
import { DEFAULT_SETTINGS } from "../script/settings";
import { AlertQueue } from "./alert-queue";
import type { Delivery, SendFailure } from "./alert-state";
import { hasHook, readAlertState, writeAlertState } from "./alert-state";
import { deliveryOf } from "./alert-text";
import { type Alert, AlertThrottle, type AlertWindow } from "./alerts";

const HOOK_TIMEOUT = 30_000;
const CLOSING_GRACE = 2000;
const ENDED_BY_SHUTDOWN = `it was ended after ${formatDuration(CLOSING_GRACE)}, since cronmon was shutting down`;
const MOST_AT_ONCE = 4;
const OUTPUT_LINES = 20;

/** Delays saving the held-back alerts, since a crash loop adds to them many times a second. */
const STORE_DELAY = 1000;

export interface TestResult {
  /** Why the hook failed, if it did. */
  readonly failure: string | undefined;
  readonly output: string[];
}

export interface SavedNotifier {
  readonly windows: readonly AlertWindow[];
  readonly backlog: readonly Delivery[];
  readonly running: readonly [SavedHelper, Delivery][];
  readonly capture: SavedCapture | undefined;
}

interface NotifierOptions {
  readonly scripts: string;
  readonly state: string | undefined;
  readonly logs: string | undefined;
  readonly journal: Journaler;
  readonly tracker: ProcessTracker;
  readonly copies: CleanCopies;
}

/** Runs `scripts/.notify` for each alert. */
export class Notifier {
  readonly #options: NotifierOptions;
  readonly #throttle: AlertThrottle;
  readonly #queue: AlertQueue;
  readonly #storeAlarm = new Alarm(systemClock, () => this.#store());
  readonly #running = new Map<Helper, Delivery>();
  readonly #log: string | undefined;
  readonly #capture: Capture | undefined;
  #closed = false;
  failure: SendFailure | undefined;

  constructor(options: NotifierOptions, saved?: SavedNotifier) {
    const { failure, unsent = [] } = readAlertState(options.state);
    this.failure = failure;
    this.#options = options;
    this.#log = options.logs && logPath(options.logs, HOOK_NAME);
    this.#capture = this.#log ? new Capture(this.#log, (message) => this.#warn(message)) : undefined;
    this.#throttle = new AlertThrottle(systemClock, (alert, count) => this.#enqueue(alert, count), saved?.windows);
    this.#queue = new AlertQueue(systemClock, () => this.sendWaiting(), saved?.backlog ?? unsent);
    // The stored retry times are on the last supervisor's monotonic clock, so retry now.
    if (!saved) this.#queue.hasten();
    if (saved?.capture) this.#capture?.adopt(saved.capture);
    for (const [helper, delivery] of saved?.running ?? []) {
      void this.#watch(Helper.adopt(options.tracker, HOOK_NAME, helper), delivery);
    }
  }

  save(): SavedNotifier {
    const running = [...this.#running].map(([{ saved }, delivery]): [SavedHelper, Delivery] => [saved, delivery]);
    return { windows: this.#throttle.save(), backlog: this.#queue.waiting, running, capture: this.#capture?.save() };
  }

  /** `log` is the path of the service's log. Its last lines after `since` are sent with the alert. */
  raise(alert: Omit<Alert, "output">, log?: string, since?: Date): void {
    if (this.#closed || !hasHook(this.#options.scripts)) return;
    this.#throttle.raise({ ...alert, output: excerpt(log, OUTPUT_LINES, since) });
    if (!this.#storeAlarm.isSet) this.#storeAlarm.set(systemClock.now() + STORE_DELAY);
  }

  /** Runs the hook once, as it is run for any alert. */
  async test(): Promise<TestResult> {
    const delivery = deliveryOf({ service: "", event: "test", reason: "nothing is wrong", output: [] }, 1);
    const began = new Date();
    const failure = await this.#send(delivery);
    await this.#capture?.drain();
    return { failure, output: excerpt(this.#log, OUTPUT_LINES, began) };
  }

  /** Gives the hook the alerts that are due. */
  sendWaiting(): void {
    while (!this.#closed && this.#running.size < MOST_AT_ONCE) {
      const delivery = this.#queue.take([...this.#running.values()].map(({ service }) => service));
      if (!delivery) return;
      if (hasHook(this.#options.scripts)) void this.#send(delivery);
      else this.#store();
    }
  }

  async close(): Promise<void> {
    const finished = async (): Promise<void> => {
      while (this.#running.size > 0) await Promise.all(this.#running.keys().map(({ done }) => done));
    };
    await within(CLOSING_GRACE, finished());
    // What is still under way or held back is for the next supervisor to send.
    this.#store();
    this.#closed = true;
    this.#throttle.close();
    this.#queue.close();
    for (const helper of this.#running.keys()) helper.kill(ENDED_BY_SHUTDOWN);
    await within(CLOSING_GRACE, finished());
    await this.#capture?.close();
  }

  #enqueue(alert: Alert, count: number): void {
    this.#queue.add(deliveryOf(alert, count));
    this.sendWaiting();
    this.#store();
  }

  #store(): void {
    this.#storeAlarm.set(undefined);
    if (this.#closed) return;
    const held = this.#throttle
      .save()
      .flatMap(({ postponed, count }) => (postponed ? deliveryOf(postponed, count) : []));
    const unsent = [...this.#running.values(), ...this.#queue.waiting, ...held].filter(({ event }) => event !== "test");
    writeAlertState(this.#options.state, { failure: this.failure, unsent });
  }

  /** Resolves with why the hook failed, if it did. */
  async #send(delivery: Delivery): Promise<string | undefined> {
    try {
      return this.#watch(this.#startHook(delivery), delivery);
    } catch (error) {
      this.#report(delivery, describeError(error));
      return describeError(error);
    }
  }

  #startHook({ service, event, count, text, failures = 0 }: Delivery): Helper {
    const { scripts, tracker, copies } = this.#options;
    const { inspection, cwd, env, umask } = prepare(join(scripts, HOOK_NAME), DEFAULT_SETTINGS);
    const launch = {
      command: copies.commandFor(inspection),
      cwd,
      umask,
      env: {
        ...env,
        CRONMON_SERVICE: service,
        CRONMON_EVENT: event,
        CRONMON_COUNT: String(count),
        CRONMON_ATTEMPT: String(failures + 1),
      },
      stdin: Buffer.from(text),
    };
    const start = (output: Launch["output"]): Helper =>
      Helper.start(tracker, HOOK_NAME, { ...launch, output }, { timeout: HOOK_TIMEOUT, mayLinger: true });
    return this.#capture ? this.#capture.withOutput(start) : start("inherit");
  }

  async #watch(helper: Helper, delivery: Delivery): Promise<string | undefined> {
    this.#running.set(helper, delivery);
    const failure = await helper.done;
    this.#running.delete(helper);
    this.#report(delivery, failure);
    this.sendWaiting();
    return failure;
  }

  #report(delivery: Delivery, failure: string | undefined): void {
    const { service, event, count } = delivery;
    if (failure === undefined) {
      // The hook works again, so retry the waiting alerts now.
      if (this.failure) this.#queue.hasten();
      this.#options.journal.write({ type: "alert sent", data: { ...(service && { file: service }), event, count } });
    } else {
      const seeLog = this.#log ? `; its output is in ${this.#log}` : "";
      const next = event === "test" ? "" : `; ${this.#planRetry(delivery)}`;
      this.#warn(`${HOOK_NAME} failed on the ${event} alert for ${service || "cronmon"}: ${failure}${seeLog}${next}`);
    }
    this.failure = failure === undefined ? undefined : { time: Date.now(), reason: failure };
    this.#store();
  }

  #planRetry(delivery: Delivery): string {
    if (this.#closed) return "it is tried again when cronmon next starts";
    const delay = this.#queue.retry(delivery);
    return delay === undefined ? "that was the last try" : `it is tried again in ${formatDuration(delay)}`;
  }

  #warn(message: string): void {
    this.#options.journal.write(warning("notify", message));
  }
}
