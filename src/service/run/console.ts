/** The stdin of a service that has `stdin = open` or `stdin = terminal`. */

import { setWindowSize } from "../../../native";
import { sleep, within } from "../../base/clock";
import { attempt } from "../../base/errors";
import type { Capture } from "../../logs/capture";
import { PlainText } from "../../logs/plain-text";
import { Helper, type SavedHelper } from "../../process/helper";
import {
  asLine,
  closeInput,
  FIRST_SIZE,
  type InputEnds,
  openPipeInput,
  openTerminalInput,
  typeLine,
  type WindowSize,
  withdraw,
  writeAtOnce,
  writeInput,
} from "../../process/input";
import type { ProcessTracker } from "../../process/tracker";
import { Cursor } from "./cursor";
import { type SavedScreen, Screen } from "./screen";
import { TerminalQuestions } from "./terminal-questions";

const READ_PATIENCE = 3000;
const RELAY_PATIENCE = 500;
const REDRAW_PAUSE = 100;
const ERASE_LINE = "\x15";
const FOR_EVER = 2 ** 48;
/**
 * Copies a terminal's output to the log's pipe, until nobody has the terminal open. The relay outlives a killed
 * supervisor and ignores stop signals, so that the service's terminal does not hang up.
 */
const RELAY = "trap '' HUP INT QUIT ABRT USR1 USR2 ALRM TERM; exec cat 2> /dev/null";

interface ConsoleOptions {
  readonly name: string;
  readonly tracker: ProcessTracker;
  readonly capture: Capture | undefined;
}

export interface SavedConsole {
  readonly ends: InputEnds;
  readonly relay: SavedHelper | undefined;
  readonly screen: SavedScreen | undefined;
  readonly isMidLine: boolean;
  readonly cursor?: SavedCursor | undefined;
}

export interface SavedCursor extends WindowSize {
  readonly row: number;
  readonly column: number;
}

/** One run's input, and for a terminal its output too. */
export class Console {
  readonly ends: InputEnds;
  readonly screen: Screen | undefined;
  isOpen = true;
  hasLastLine = false;
  #isMidLine = false;
  #sending = 0;
  readonly #capture: Capture | undefined;
  readonly #relay: Helper | undefined;
  readonly #cursor: Cursor | undefined;
  #size: WindowSize | undefined;
  #turn: Promise<unknown> = Promise.resolve();

  private constructor(capture: Capture | undefined, ends: InputEnds, relay: Helper | undefined, saved?: SavedConsole) {
    this.ends = ends;
    this.#relay = relay;
    this.#capture = relay && capture;
    if (!this.#capture) return;
    const [screen, plain] = [new Screen(saved?.screen), new PlainText()];
    this.screen = screen;
    this.#cursor = new Cursor(saved?.cursor ?? FIRST_SIZE, saved?.cursor?.row, saved?.cursor?.column);
    const questions = new TerminalQuestions(this.#cursor, (answer) => this.isOpen && writeAtOnce(ends, answer));
    this.#capture.convert = (chunk) => {
      screen.add(questions.read(chunk));
      return plain.convert(chunk);
    };
  }

  static open({ name, tracker, capture }: ConsoleOptions, kind: "open" | "terminal"): Console {
    if (kind === "open") return new Console(capture, openPipeInput(), undefined);
    const ends = openTerminalInput();
    const launch = {
      command: ["/bin/sh", "-c", RELAY],
      cwd: "/",
      env: { PATH: `/usr/bin:/bin:${process.env.PATH}` },
      stdin: ends.writer,
    };
    const start = (output: number | "inherit"): Helper =>
      Helper.start(tracker, name, { ...launch, output }, { timeout: FOR_EVER });
    try {
      return new Console(capture, ends, capture ? capture.withOutput(start) : start("inherit"));
    } catch (error) {
      closeInput(ends);
      throw error;
    }
  }

  static adopt({ name, tracker, capture }: ConsoleOptions, saved: SavedConsole): Console {
    const { ends, relay, isMidLine } = saved;
    const adopted = new Console(capture, ends, relay && Helper.adopt(tracker, name, relay), saved);
    adopted.#isMidLine = isMidLine;
    return adopted;
  }

  /** Returns undefined once the console is being closed. */
  save(): SavedConsole | undefined {
    return this.isOpen
      ? {
          ends: this.ends,
          relay: this.#relay?.isOver ? undefined : this.#relay?.saved,
          screen: this.screen?.save(),
          isMidLine: this.#isMidLine,
          cursor: this.#cursor && { ...this.#cursor.size, row: this.#cursor.row, column: this.#cursor.column },
        }
      : undefined;
  }

  /** Returns how many of the bytes fitted into the service's input. */
  write(bytes: Uint8Array): number {
    const taken = this.isOpen ? writeInput(this.ends, bytes) : bytes.length;
    if (taken > 0) this.#isMidLine = !/[\r\n]/.test(String.fromCharCode(bytes[taken - 1] ?? 0));
    return taken;
  }

  /** Withdraws any lines still being sent, since withdrawing them later would remove this last line as well. */
  typeLastLine(text: string): void {
    if (this.isOpen && this.#sending > 0) attempt(() => withdraw(this.ends));
    this.hasLastLine = true;
    this.write(asLine(this.ends, this.#onItsOwn(text)));
  }

  /** Types a line, and resolves with whether the service has read it. */
  send(text: string): Promise<boolean> {
    const state = () => (this.hasLastLine ? "withdrawn" : this.isOpen ? "open" : "closed");
    this.#sending++;
    const result = this.#turn.then(() => typeLine(this.ends, this.#onItsOwn(text), READ_PATIENCE, state));
    this.#turn = result.finally(() => this.#sending--);
    return result;
  }

  /** Erases any half-typed line first, so that it does not become part of `text`. */
  #onItsOwn(text: string): string {
    const erase = this.#isMidLine ? ERASE_LINE : "";
    this.#isMidLine = false;
    return erase + text;
  }

  resize(size: WindowSize): void {
    this.#size = size;
    this.#cursor?.resize(size);
    if (this.isOpen) attempt(() => setWindowSize(this.ends.writer, size.rows, size.columns));
  }

  /** Changes the window's size and back, since only a resize makes a full-screen program redraw everything. */
  async redraw(size: WindowSize): Promise<void> {
    this.resize({ rows: size.rows + 1, columns: size.columns + 1 });
    this.#size = size;
    await sleep(REDRAW_PAUSE);
    this.resize(this.#size);
  }

  /** Resolves when the last of its output is on its way to the log. */
  async close(): Promise<void> {
    this.isOpen = false;
    closeInput(this.ends);
    const relay = this.#relay;
    // A process that the service has disowned may keep the terminal open.
    if (
      relay &&
      (await within(
        RELAY_PATIENCE,
        relay.done.then(() => true),
      )) === undefined
    )
      relay.kill();
    await relay?.done;
    await this.#capture?.drain();
    if (this.#capture) this.#capture.convert = undefined;
    this.screen?.close();
  }
}
