/** The lower half of `top`'s screen. */
import { lastWords } from "../../logs/tail";

const MOST_SCROLLED = 10_000;
const MOST_SEARCHED = 100_000;

/** Which lines of a log `top` shows. */
export class LogPane {
  search = "";
  /** While it is scrolled back, new output does not move it. */
  #scrolled: { lines: string[]; back: number } | undefined;
  #height = 1;

  get caption(): string {
    const parts = [this.search && `lines with "${this.search}"`, this.#scrolled && `${this.#scrolled.back} lines back`];
    return parts.filter(Boolean).join(", ");
  }

  get isPlain(): boolean {
    return this.search === "" && !this.#scrolled;
  }

  follow(): void {
    this.#scrolled = undefined;
  }

  scroll(log: string, pages: number): void {
    const { lines, back } = this.#scrolled ?? { lines: this.#read(log, MOST_SCROLLED), back: 0 };
    const next = Math.min(lines.length - this.#height, back + pages * Math.max(1, this.#height - 1));
    this.#scrolled = next > 0 ? { lines, back: next } : undefined;
  }

  lines(log: string, height: number): string[] {
    this.#height = height;
    if (!this.#scrolled) return this.#read(log, height);
    const end = this.#scrolled.lines.length - this.#scrolled.back;
    return this.#scrolled.lines.slice(Math.max(0, end - height), end);
  }

  #read(log: string, count: number): string[] {
    const wanted = this.search.toLowerCase();
    const matches = (text: Buffer): boolean => text.toString().toLowerCase().includes(wanted);
    return lastWords(log, count, wanted ? { matches, mostRead: MOST_SEARCHED } : {}).map(({ text }) => text);
  }
}
