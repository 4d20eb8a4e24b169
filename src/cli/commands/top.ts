import { sleep } from "../../base/clock";
import { attempt, describeError } from "../../base/errors";
import type { Instance } from "../../base/instance";
import { ask } from "../../control/presence";
import type { Action, Outcomes, Status } from "../../control/protocol";
import { excerpt } from "../../logs/tail";
import { defineCommand } from "../command";
import { write } from "../output";
import { fetchStatus } from "../status-source";
import { renderTop } from "../top-view";

const REFRESH = 1000;
/** The alternate screen, with no cursor and no wrapping; and back. */
const ENTER = "\x1b[?1049h\x1b[?25l\x1b[?7l";
const LEAVE = "\x1b[?7h\x1b[?25h\x1b[?1049l";
const KEY = new RegExp(`${"\x1b"}(?:[\\[O][\\d;]*.)?|.`, "gs");

const ACTIONS = new Map<string, Action>([
  ["s", "start"],
  ["x", "stop"],
  ["r", "restart"],
]);
const MOVES = new Map([
  ["k", -1],
  ["\x1b[A", -1],
  ["\x1bOA", -1],
  ["j", 1],
  ["\x1b[B", 1],
  ["\x1bOB", 1],
  ["\x1b[5~", -10],
  ["\x1b[6~", 10],
]);
const QUITS = ["q", "\x03", "\x04", "\x1b"];

class Top {
  readonly quit = new AbortController();
  readonly #instance: Instance;
  #status: Status;
  /** By name, so that the choice stays put when services come and go. */
  #selected: string | undefined;
  #notice = "";

  constructor(instance: Instance, status: Status) {
    this.#instance = instance;
    this.#status = status;
  }

  get #index(): number {
    return Math.max(
      0,
      this.#status.services.findIndex(({ name }) => name === this.#selected),
    );
  }

  draw(): void {
    if (this.quit.signal.aborted) return;
    const service = this.#status.services[this.#index];
    this.#selected = service?.name;
    const model = {
      status: this.#status,
      selected: this.#index,
      notice: this.#notice,
      readLog: (lines: number) => excerpt(service?.log, lines),
    };
    const lines = renderTop(model, process.stdout.columns || 80, process.stdout.rows || 24);
    attempt(() => write(`\x1b[H${lines.map((line) => `\x1b[2K${line}`).join("\r\n")}`));
  }

  async refresh(): Promise<void> {
    this.#status = await fetchStatus(this.#instance).catch(() => this.#status);
    this.draw();
  }

  press(key: string): void {
    const { services } = this.#status;
    const action = ACTIONS.get(key);
    const name = this.#selected;
    if (QUITS.includes(key)) this.quit.abort();
    else if (action && name !== undefined) void this.#act(action, name);
    else
      this.#selected = services[Math.max(0, Math.min(services.length - 1, this.#index + (MOVES.get(key) ?? 0)))]?.name;
    this.draw();
  }

  async #act(action: Action, name: string): Promise<void> {
    this.#notice = `${name}: ${action}…`;
    const pending = ask<Outcomes>(this.#instance, `/${action}`, { names: [name] });
    this.#notice = await pending.then(
      ({ results }) => `${name}: ${results[0]?.warning ?? results[0]?.message}`,
      describeError,
    );
    await this.refresh();
  }
}

export const top = defineCommand({
  description: "Watch and control the services on a live screen",
  async run({ instance }) {
    const { stdin, stdout } = process;
    if (!stdin.isTTY || !stdout.isTTY) throw new Error('top needs a terminal; "cronmon status" works anywhere');
    const screen = new Top(instance, await fetchStatus(instance));
    const { quit } = screen;
    const quitting = new Promise((resolve) => quit.signal.addEventListener("abort", resolve));
    for (const signal of ["SIGTERM", "SIGINT", "SIGHUP", "SIGQUIT"]) process.on(signal, () => quit.abort());
    stdout.on("resize", () => screen.draw());
    stdin.setRawMode(true);
    stdin.on("end", () => quit.abort()).on("error", () => quit.abort());
    stdin.on("data", (keys) => {
      for (const key of keys.toString().match(KEY) ?? []) screen.press(key);
    });
    try {
      write(ENTER);
      screen.draw();
      while (!quit.signal.aborted) await Promise.race([sleep(REFRESH).then(() => screen.refresh()), quitting]);
    } finally {
      quit.abort();
      attempt(() => write(LEAVE));
      attempt(() => stdin.setRawMode(false));
    }
    return 0;
  },
});
