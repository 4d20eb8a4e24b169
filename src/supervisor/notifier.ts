import { hostname } from "node:os";
import { join } from "node:path";
import { systemClock, within } from "../base/clock";
import { attempt, describeError } from "../base/errors";
import { plural, printable } from "../base/text";
import { formatLocalTime } from "../base/units";
import { readEntry } from "../folder/scan";
import { warning } from "../journal/events";
import { Capture } from "../logs/capture";
import { logPath } from "../logs/paths";
import { excerpt } from "../logs/tail";
import { runHelper } from "../process/helper";
import type { Launch } from "../process/launcher";
import { prepare } from "../script/prepare";
import { DEFAULT_SETTINGS } from "../script/settings";
import { type Alert, AlertThrottle } from "./alerts";
import type { Context } from "./context";

export const HOOK_NAME = ".notify";
const HOOK_TIMEOUT = 30_000;
const CLOSING_GRACE = 2000;
const MOST_AT_ONCE = 4;
const OUTPUT_LINES = 20;

const HEADLINES: Record<Alert["event"], string> = {
  crash: "crashed",
  "start-failed": "failed to start",
  "job-failed": "failed",
  unhealthy: "is unhealthy",
  memory: "used too much memory",
  stuck: "cannot be stopped",
  recovered: "has recovered",
  "unclean-exit": "has started again",
};

function summary({ service, event, reason, output }: Alert, count: number): string {
  const lines = [
    `${service || "cronmon"} on ${hostname()} ${HEADLINES[event]}${reason && `: ${reason}`}`,
    `Time: ${formatLocalTime(new Date())}`,
    ...(count > (event === "recovered" ? 0 : 1) ? [`${plural(count, "failure")} since the last alert.`] : []),
    // Indented, since mail(1) takes a line that begins with ~ for a command.
    ...(output.length > 0 ? ["", "Its last output:", ...output.map((line) => `  ${Bun.stripANSI(line)}`)] : []),
  ];
  return `${lines.map(printable).join("\n")}\n`;
}

/** Runs `scripts/.notify` for each alert. */
export class Notifier {
  readonly #context: Omit<Context, "notifier">;
  readonly #folder = new AlertThrottle(systemClock, (alert, count) => this.#enqueue(alert, count));
  readonly #backlog: (() => Promise<void>)[] = [];
  readonly #running = new Set<Promise<void>>();
  readonly #closing = new AbortController();
  readonly #log: string | undefined;
  readonly #capture: Capture | undefined;

  constructor(context: Omit<Context, "notifier">) {
    this.#context = context;
    this.#log = context.logs && logPath(context.logs, HOOK_NAME);
    this.#capture = this.#log ? new Capture(this.#log, (message) => this.#warn(message)) : undefined;
  }

  /** `log` is the service's log, whose last lines go with the alert. */
  raise(alert: Omit<Alert, "output">, log?: string): void {
    if (this.#closing.signal.aborted || !attempt(() => readEntry(this.#context.scripts, HOOK_NAME))?.isExecutable)
      return;
    this.#folder.raise({ ...alert, output: excerpt(log, OUTPUT_LINES) });
  }

  async close(): Promise<void> {
    this.#folder.close();
    const finished = async (): Promise<void> => {
      while (this.#running.size > 0) await Promise.all(this.#running);
    };
    await within(CLOSING_GRACE, finished());
    this.#backlog.length = 0;
    this.#closing.abort();
    await within(CLOSING_GRACE, finished());
    // An alert that was raised meanwhile has set a timer.
    this.#folder.close();
    await this.#capture?.close();
  }

  #enqueue(alert: Alert, count: number): void {
    const text = summary(alert, count);
    this.#backlog.push(() => this.#deliver(alert, count, text));
    this.#runNext();
  }

  #runNext(): void {
    const deliver = this.#running.size < MOST_AT_ONCE ? this.#backlog.shift() : undefined;
    if (!deliver) return;
    const delivery = deliver().finally(() => {
      this.#running.delete(delivery);
      this.#runNext();
    });
    this.#running.add(delivery);
  }

  async #deliver({ service, event }: Alert, count: number, text: string): Promise<void> {
    const variables = { CRONMON_SERVICE: service, CRONMON_EVENT: event, CRONMON_COUNT: String(count) };
    const failure = await this.#runHook(variables, text).catch(describeError);
    if (failure === undefined) {
      this.#context.journal.write({ type: "alert sent", data: { ...(service && { file: service }), event, count } });
    } else {
      const seeLog = this.#log ? `; its output is in ${this.#log}` : "";
      this.#warn(`${HOOK_NAME} failed on the ${event} alert for ${service || "cronmon"}: ${failure}${seeLog}`);
    }
  }

  async #runHook(variables: Record<string, string>, text: string): Promise<string | undefined> {
    const { scripts, tracker, copies } = this.#context;
    const { inspection, cwd, env } = prepare(join(scripts, HOOK_NAME), DEFAULT_SETTINGS);
    const launch = {
      command: copies.commandFor(inspection),
      cwd,
      env: { ...env, ...variables },
      stdin: Buffer.from(text),
    };
    const options = { timeout: HOOK_TIMEOUT, signal: this.#closing.signal, mayLinger: true };
    const run = (output: Launch["output"]) => runHelper(tracker, HOOK_NAME, { ...launch, output }, options);
    return this.#capture ? this.#capture.withOutput(run) : run("inherit");
  }

  #warn(message: string): void {
    this.#context.journal.write(warning("notify", message));
  }
}
