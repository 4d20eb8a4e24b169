/**
 * Tracks the cursor through a program's output, so that cronmon can report its position. A full terminal emulator
 * (@xterm/headless) would add 10 MB and read only 5 MB/s, so it serves only as the tests' reference.
 */
import type { WindowSize } from "../../process/input";

const TAB = 8;
const ESCAPE = "\x1b";
const CONTROL_SEQUENCE = /^.\[(\??)([\d;]*)([A-Za-z`])$/;
const PIECE = new RegExp(`[ -~]+|[^${ESCAPE}]`, "gu");

const within = (value: number, least: number, most: number): number => Math.max(least, Math.min(most, value));

export class Cursor {
  /** Both count from 1. After a character in the last column, the column is one past that, until the next one wraps. */
  row = 1;
  #column = 1;
  size: WindowSize;
  #saved = { row: 1, column: 1 };
  /** The scrolling region, where a program has set one. */
  #region: { top: number; bottom: number } | undefined;
  #wraps = true;

  constructor(size: WindowSize, row = 1, column = 1) {
    this.size = size;
    this.#moveTo(row, column);
  }

  get column(): number {
    return Math.min(this.#column, this.size.columns);
  }

  resize(size: WindowSize): void {
    if (size.rows === this.size.rows && size.columns === this.size.columns) return;
    this.size = size;
    this.#region = undefined;
    this.#moveTo(this.row, this.#column);
  }

  /** Text with no escape sequence in it. */
  print(text: string): void {
    for (const [piece] of text.matchAll(PIECE)) {
      if (piece === "\r") this.#column = 1;
      else if ("\n\v\f".includes(piece)) this.#down(1);
      else if (piece === "\b") this.#moveTo(this.row, this.column - 1);
      else if (piece === "\t")
        this.#column = Math.max(this.#column, Math.min(this.size.columns, Math.ceil(this.#column / TAB) * TAB + 1));
      else if (piece[0] !== undefined && piece[0] >= " " && piece[0] <= "~") this.#advance(piece.length);
      else this.#advanceWide(Bun.stringWidth(piece));
    }
  }

  obey(sequence: string): void {
    if (sequence.endsWith("m")) return;
    const [, isPrivate, numbers = "", final] = CONTROL_SEQUENCE.exec(sequence) ?? [];
    const values = numbers.split(";").map(Number);
    if (isPrivate) this.#setModes(values, final);
    else this.#move(final ? `[${final}` : sequence.slice(1), values[0] || 1, values[1] || undefined);
  }

  #move(command: string, count: number, second: number | undefined): void {
    const { row, column } = this;
    const { rows } = this.size;
    if (command === "[A" || command === "[F") this.#up(count);
    else if (command === "[B" || command === "[E") this.#down(count);
    else if (command === "M") this.#up(1);
    else if (command === "D" || command === "E") this.#down(1);
    else if (command === "[C" || command === "[a") this.#moveTo(row, column + count);
    else if (command === "[D") this.#moveTo(row, column - count);
    else if (command === "[G" || command === "[`") this.#moveTo(row, count);
    else if (command === "[d") this.#moveTo(count, column);
    else if (command === "[H" || command === "[f") this.#moveTo(count, second ?? 1);
    else if (command === "7" || command === "[s") this.#saved = { row, column };
    else if (command === "8" || command === "[u") this.#moveTo(this.#saved.row, this.#saved.column);
    else if (command === "c" || (command === "[r" && count < Math.min(second ?? rows, rows))) {
      this.#region = command === "c" ? undefined : { top: count, bottom: Math.min(second ?? rows, rows) };
      this.#moveTo(1, 1);
    }
    if (["[E", "[F", "E"].includes(command)) this.#column = 1;
  }

  #setModes(modes: readonly number[], final: string | undefined): void {
    if (final !== "h" && final !== "l") return;
    if (modes.includes(7)) this.#wraps = final === "h";
    if (modes.includes(1049)) this.#move(final === "h" ? "7" : "8", 1, undefined);
  }

  #moveTo(row: number, column: number): void {
    this.row = within(row, 1, this.size.rows);
    this.#column = within(column, 1, this.size.columns);
  }

  #up(count: number): void {
    const top = this.#region && this.row >= this.#region.top ? this.#region.top : 1;
    this.#moveTo(Math.max(top, this.row - count), this.#column);
  }

  #down(count: number): void {
    const bottom = this.#region && this.row <= this.#region.bottom ? this.#region.bottom : this.size.rows;
    this.#moveTo(Math.min(bottom, this.row + count), this.#column);
  }

  #advance(cells: number): void {
    const { columns } = this.size;
    const end = this.#column - 1 + cells;
    const wraps = this.#wraps ? Math.max(0, Math.ceil(end / columns) - 1) : 0;
    this.#down(wraps);
    this.#column = Math.min(columns, end - wraps * columns) + 1;
  }

  /** A wide character that does not fit goes to the next row whole. */
  #advanceWide(cells: number): void {
    if (cells > 0) this.#advance(cells + Number(cells === 2 && this.#column === this.size.columns));
  }
}
