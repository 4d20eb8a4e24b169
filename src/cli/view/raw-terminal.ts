/** The keyboard and the window of `top` and `attach`. */
import { makeTerminalRaw } from "../../../native";
import { attempt } from "../../base/errors";
import type { WindowSize } from "../../process/input";

/** The user's terminal, with every key passed on as it is typed. Disposing of it puts its settings back. */
export class RawTerminal implements Disposable {
  /** Aborts when the terminal goes away, or a signal asks this process to end. */
  readonly ended: AbortSignal;
  onKeys: (keys: Buffer) => void = () => {};
  onResize: () => void = () => {};
  readonly #restore: () => void;

  /** `complaint` is thrown if there is no terminal. */
  constructor(complaint: string) {
    const { stdin, stdout } = process;
    if (!stdin.isTTY || !stdout.isTTY) throw new Error(complaint);
    const ending = new AbortController();
    const end = (): void => ending.abort();
    this.ended = ending.signal;
    for (const signal of ["SIGTERM", "SIGINT", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGALRM"])
      process.on(signal, end);
    stdout.on("resize", () => this.onResize());
    this.#restore = makeTerminalRaw(0);
    stdin.on("end", end).on("error", end);
    stdin.on("data", (keys) => this.onKeys(Buffer.from(keys)));
  }

  get size(): WindowSize {
    return { rows: process.stdout.rows || 24, columns: process.stdout.columns || 80 };
  }

  [Symbol.dispose](): void {
    attempt(this.#restore);
  }
}
