/** Runs the user's alert hook. */

import { hostname } from "node:os";
import { join } from "node:path";
import { systemClock, within } from "../base/clock";
import { describeError } from "../base/errors";
import { plural, printable } from "../base/text";
import { formatDuration } from "../base/units";
import { formatZonedTime } from "../base/zone";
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
import type { HookFailure } from "./alert-state";
import { hasHook, readAlertState, writeAlertState } from "./alert-state";
import { type Alert, AlertThrottle, type AlertWindow } from "./alerts";

const HOOK_TIMEOUT = 30_000;
const CLOSING_GRACE = 2000;
const ENDED_BY_SHUTDOWN = `it was ended after ${formatDuration(CLOSING_GRACE)}, since cronmon was shutting down`;
const MOST_AT_ONCE = 4;
const OUTPUT_LINES = 20;

const HEADLINES: Record<Alert["event"], string> = {
  crash: "crashed",
  "start-failed": "failed to start",
  "job-failed": "failed",
  unhealthy: "is unhealthy",
  memory: "used too much memory",
  stuck: "cannot be stopped",
  "gave-up": "is not started again",
  "roll-halted": "could not be restarted",
  recovered: "has recovered",
  "unclean-exit": "has started again",
};

function summary({ service, event, reason, output }: Alert, count: number): string {
  const lines = [
    `${service || "cronmon"} on ${hostname()} ${HEADLINES[event]}${reason && `: ${reason}`}`,
    `Time: ${formatZonedTime(new Date())}`,
    ...(count > (event === "recovered" ? 0 : 1) ? [`${plural(count, "failure")} since the last alert.`] : []),
    // Indented, since mail(1) takes a line that begins with ~ for a command.
    ...(output.length > 0 ? ["", "Its last output:", ...output.map((line) => `  ${Bun.stripANSI(line)}`)] : []),
  ];
  return `${lines.map(printable).join("\n")}\n`;
}

export interface Delivery {
  readonly service: string;
  readonly event: Alert["event"];
  readonly count: number;
  readonly text: string;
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
  readonly #backlog: Delivery[];
  readonly #running = new Map<Helper, Delivery>();
  readonly #log: string | undefined;
  readonly #capture: Capture | undefined;
  #closed = false;
  failure: HookFailure | undefined;

  constructor(options: NotifierOptions, saved?: SavedNotifier) {
    this.failure = readAlertState(options.state).failure;
    this.#options = options;
    this.#log = options.logs && logPath(options.logs, HOOK_NAME);
    this.#capture = this.#log ? new Capture(this.#log, (message) => this.#warn(message)) : undefined;
    this.#throttle = new AlertThrottle(systemClock, (alert, count) => this.#enqueue(alert, count), saved?.windows);
    this.#backlog = [...(saved?.backlog ?? [])];
    if (saved?.capture) this.#capture?.adopt(saved.capture);
    for (const [helper, delivery] of saved?.running ?? []) {
      this.#watch(Helper.adopt(options.tracker, HOOK_NAME, helper), delivery);
    }
  }

  save(): SavedNotifier {
    const running = [...this.#running].map(([{ saved }, delivery]): [SavedHelper, Delivery] => [saved, delivery]);
    return { windows: this.#throttle.save(), backlog: this.#backlog, running, capture: this.#capture?.save() };
  }

  /** `log` is the service's log, whose last lines go with the alert. */
  raise(alert: Omit<Alert, "output">, log?: string): void {
    if (this.#closed || !hasHook(this.#options.scripts)) return;
    this.#throttle.raise({ ...alert, output: excerpt(log, OUTPUT_LINES) });
  }

  async close(): Promise<void> {
    const finished = async (): Promise<void> => {
      while (this.#running.size > 0) await Promise.all(this.#running.keys().map(({ done }) => done));
    };
    await within(CLOSING_GRACE, finished());
    this.#closed = true;
    this.#throttle.close();
    this.#backlog.length = 0;
    for (const helper of this.#running.keys()) helper.kill(ENDED_BY_SHUTDOWN);
    await within(CLOSING_GRACE, finished());
    await this.#capture?.close();
  }

  #enqueue(alert: Alert, count: number): void {
    this.#backlog.push({ service: alert.service, event: alert.event, count, text: summary(alert, count) });
    this.#runNext();
  }

  #runNext(): void {
    while (this.#running.size < MOST_AT_ONCE) {
      const delivery = this.#backlog.shift();
      if (!delivery) return;
      try {
        this.#watch(this.#startHook(delivery), delivery);
      } catch (error) {
        this.#report(delivery, describeError(error));
      }
    }
  }

  #startHook({ service, event, count, text }: Delivery): Helper {
    const { scripts, tracker, copies } = this.#options;
    const { inspection, cwd, env, umask } = prepare(join(scripts, HOOK_NAME), DEFAULT_SETTINGS);
    const launch = {
      command: copies.commandFor(inspection),
      cwd,
      umask,
      env: { ...env, CRONMON_SERVICE: service, CRONMON_EVENT: event, CRONMON_COUNT: String(count) },
      stdin: Buffer.from(text),
    };
    const start = (output: Launch["output"]): Helper =>
      Helper.start(tracker, HOOK_NAME, { ...launch, output }, { timeout: HOOK_TIMEOUT, mayLinger: true });
    return this.#capture ? this.#capture.withOutput(start) : start("inherit");
  }

  #watch(helper: Helper, delivery: Delivery): void {
    this.#running.set(helper, delivery);
    void helper.done.then((failure) => {
      this.#running.delete(helper);
      this.#report(delivery, failure);
      this.#runNext();
    });
  }

  #report({ service, event, count }: Delivery, failure: string | undefined): void {
    if (!this.#closed && (failure !== undefined || this.failure)) {
      this.failure = failure === undefined ? undefined : { time: Date.now(), reason: failure };
      writeAlertState(this.#options.state, { failure: this.failure });
    }
    if (failure === undefined) {
      this.#options.journal.write({ type: "alert sent", data: { ...(service && { file: service }), event, count } });
    } else {
      const seeLog = this.#log ? `; its output is in ${this.#log}` : "";
      this.#warn(`${HOOK_NAME} failed on the ${event} alert for ${service || "cronmon"}: ${failure}${seeLog}`);
    }
  }

  #warn(message: string): void {
    this.#options.journal.write(warning("notify", message));
  }
}
