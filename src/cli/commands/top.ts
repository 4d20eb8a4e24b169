import { sleep } from "../../base/clock";
import { attempt, describeError } from "../../base/errors";
import { ask } from "../../control/presence";
import type { Action, Outcomes, ServiceStatus, Status } from "../../control/protocol";
import { readRuns } from "../../history/reader";
import type { Instance } from "../../instance/instance";
import { defineCommand } from "../parse/command";
import { attachTo } from "../supervisor/attachment";
import { fetchStatus } from "../supervisor/status-source";
import { History } from "../top/history";
import { LogPane } from "../top/log-pane";
import { renderTop } from "../top/screen";
import { write } from "../view/output";
import { RawTerminal } from "../view/raw-terminal";

const REFRESH = 1000;
const LAST_RUNS = 5;
/** The alternate screen, with no cursor and no wrapping; and back. */
const ENTER = "\x1b[?1049h\x1b[?25l\x1b[?7l";
const LEAVE = "\x1b[?7h\x1b[?25h\x1b[?1049l";
const ESCAPE = "\x1b";
const KEY = new RegExp(`${ESCAPE}(?:[\\[O][\\d;]*.)?|.`, "gsu");

const ACTIONS: Record<string, Action> = { s: "start", x: "stop", r: "restart" };
/** An escape sequence stands here without its first two characters. */
const MOVES: Record<string, number> = {
  k: -1,
  j: 1,
  "^A": -1,
  "^B": 1,
  "^D": -10,
  "^C": 10,
  "^H": -Infinity,
  "^1~": -Infinity,
  "^F": Infinity,
  "^4~": Infinity,
};
const PAGES: Record<string, number> = { "^5~": 1, "^6~": -1 };

const isInTrouble = ({ state, trouble }: ServiceStatus): boolean => trouble !== null || state === "waiting";

class Top {
  readonly quit = new AbortController();
  readonly #instance: Instance;
  readonly #terminal: RawTerminal;
  readonly #history = new History();
  readonly #pane = new LogPane();
  #status: Status;
  /** By name, so that the choice stays put when services come and go. */
  #selected: string | undefined;
  #notice = "";
  #mode: "table" | "search" | "attached" = "table";
  #attachment: Promise<void> | undefined;

  constructor(instance: Instance, terminal: RawTerminal, status: Status) {
    this.#instance = instance;
    this.#terminal = terminal;
    this.#status = status;
    this.#history.add(status.services);
    terminal.ended.addEventListener("abort", () => this.quit.abort());
    terminal.onResize = () => this.#draw();
    terminal.onKeys = (keys) => {
      for (const key of keys.toString().match(KEY) ?? []) this.#press(key.length > 2 ? `^${key.slice(2)}` : key);
      this.#draw();
    };
  }

  async run(): Promise<void> {
    const { signal } = this.quit;
    const quitting = new Promise((resolve) => signal.addEventListener("abort", resolve));
    try {
      write(ENTER);
      this.#draw();
      while (!signal.aborted) await Promise.race([sleep(REFRESH).then(() => this.#refresh()), quitting]);
      await this.#attachment;
    } finally {
      this.quit.abort();
      attempt(() => write(LEAVE));
    }
  }

  get #index(): number {
    return Math.max(
      0,
      this.#status.services.findIndex(({ name }) => name === this.#selected),
    );
  }

  #draw(): void {
    if (this.quit.signal.aborted || this.#mode === "attached") return;
    this.#selected = this.#status.services[this.#index]?.name;
    const model = {
      status: this.#status,
      selected: this.#index,
      notice: this.#notice,
      isSearching: this.#mode === "search",
      history: this.#history,
      pane: this.#pane,
      runs:
        (this.#selected !== undefined && attempt(() => readRuns(this.#instance, this.#selected ?? "", LAST_RUNS))) ||
        [],
    };
    const lines = renderTop(model, this.#terminal.size);
    attempt(() => write(`\x1b[H${lines.map((line) => `\x1b[2K${line}`).join("\r\n")}`));
  }

  async #refresh(): Promise<void> {
    this.#status = await fetchStatus(this.#instance).catch(() => this.#status);
    this.#history.add(this.#status.services);
    this.#draw();
  }

  #press(key: string): void {
    const { services } = this.#status;
    const [service, pane] = [services[this.#index], this.#pane];
    const [action, move, pages] = [ACTIONS[key], MOVES[key], PAGES[key]];
    this.#notice = "";
    if (this.#mode === "attached") return;
    if (key === "\x03") this.quit.abort();
    else if (this.#mode === "search" || (key === ESCAPE && !pane.isPlain)) this.#editSearch(key);
    else if (["q", "\x04", ESCAPE].includes(key)) this.quit.abort();
    else if (!service) return;
    else if (action) void this.#act(action, service.name);
    else if (move) this.#select(this.#index + move);
    else if (pages) pane.scroll(service.log, pages);
    else if (key === "a") this.#attachment = this.#attach(service.name);
    else if (key === "/") [this.#mode, pane.search] = ["search", ""];
    else if (key === "n") {
      const troubled = services.flatMap((one, index) => (isInTrouble(one) ? [index] : []));
      this.#select(troubled.find((index) => index > this.#index) ?? troubled[0] ?? this.#index);
    }
  }

  #select(index: number): void {
    const { services } = this.#status;
    this.#selected = services[Math.max(0, Math.min(services.length - 1, index))]?.name;
    this.#pane.follow();
  }

  #editSearch(key: string): void {
    const pane = this.#pane;
    pane.follow();
    if (key === ESCAPE) pane.search = "";
    if ([ESCAPE, "\r", "\n"].includes(key)) this.#mode = "table";
    else if (key === "\x7f" || key === "\b") pane.search = [...pane.search].slice(0, -1).join("");
    else if (/^\P{Cc}$/u.test(key)) pane.search += key;
  }

  async #attach(name: string): Promise<void> {
    this.#mode = "attached";
    attempt(() => write(LEAVE));
    this.#notice = await attachTo(this.#instance, name, this.#terminal).catch(describeError);
    this.#mode = "table";
    attempt(() => write(ENTER));
    this.#draw();
  }

  async #act(action: Action, name: string): Promise<void> {
    this.#notice = `${name}: ${action}…`;
    const pending = ask<Outcomes>(this.#instance, `/${action}`, { names: [name] });
    this.#notice = await pending.then(
      ({ results }) => `${name}: ${results[0]?.warning ?? results[0]?.message}`,
      describeError,
    );
    await this.#refresh();
  }
}

export const top = defineCommand({
  description: "Watch and control the services on a live screen",
  async run({ instance }) {
    const status = await fetchStatus(instance);
    using terminal = new RawTerminal(
      'top needs a terminal (over ssh, use "ssh -t"); without a terminal, use "cronmon status"',
    );
    await new Top(instance, terminal, status).run();
    return 0;
  },
});
