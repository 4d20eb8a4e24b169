/** Keeps what `attach` needs of a service's terminal: its latest output, and the modes that the service has set. */
import { SequenceReader } from "../../logs/plain-text";

const KEPT = 256 * 1024;
/** How much earlier output of a line-based console is shown on attaching. */
const CONTEXT = 2048;
const FULL_SCREEN = ["47", "1047", "1049"];
const ON_BY_DEFAULT = ["7", "25"];
/** The terminal modes that affect what keys and the mouse send, the cursor, and wrapping. */
const TRACKED = new Set([...FULL_SCREEN, ...ON_BY_DEFAULT, "1", "1000", "1002", "1003", "1004", "1006", "2004"]);

export interface SavedScreen {
  readonly end: number;
  readonly modes: readonly [string, string][];
  readonly recent: string;
}

export class Screen {
  /** How many bytes of output there have been in total. */
  end: number;
  /** Whether the output has ended. */
  isClosed = false;
  readonly #reader = new SequenceReader();
  /** For each mode, the sequence that set it last. */
  readonly #modes: Map<string, string>;
  #chunks: Buffer[];
  #length: number;
  #news: PromiseWithResolvers<void> | undefined;

  constructor(saved?: SavedScreen) {
    this.end = saved?.end ?? 0;
    this.#modes = new Map(saved?.modes);
    this.#chunks = [Buffer.from(saved?.recent ?? "", "base64")];
    this.#length = this.#chunks[0]?.length ?? 0;
  }

  save(): SavedScreen {
    return { end: this.end, modes: [...this.#modes], recent: this.#last(CONTEXT).toString("base64") };
  }

  add(chunk: Uint8Array): void {
    this.#reader.read(chunk, (sequence) => this.#noteMode(sequence));
    this.#chunks.push(Buffer.from(chunk));
    this.end += chunk.length;
    this.#length += chunk.length;
    if (this.#length > 2 * KEPT || this.#chunks.length > 1000) {
      this.#chunks = [this.#last(KEPT)];
      this.#length = Math.min(this.#length, KEPT);
    }
    this.#wake();
  }

  /** The output from `position` on, or undefined if it is no longer kept. */
  since(position: number): Buffer | undefined {
    return position <= this.end && this.end - position <= this.#length ? this.#last(this.end - position) : undefined;
  }

  /** What to send a newly attached terminal. For a full-screen program, only the modes: it must redraw itself. */
  opening(): Buffer {
    const modes = Buffer.from([...this.#modes.values()].join(""), "latin1");
    if (FULL_SCREEN.some((mode) => this.#modes.get(mode)?.endsWith("h"))) return modes;
    const recent = this.#last(CONTEXT);
    // Keep only colours and line erasures, so that the new terminal does not answer old queries.
    const text = new SequenceReader().read(
      recent.subarray(recent.length < CONTEXT ? 0 : recent.indexOf("\n") + 1),
      (sequence) => (/[mK]$/.test(sequence) ? sequence : ""),
    );
    return Buffer.concat([Buffer.from(text, "latin1"), modes]);
  }

  /** The sequences that reset an attached terminal to the state that a shell expects. */
  closing(): string {
    const isSet = (mode: string): boolean => this.#modes.get(mode)?.endsWith("h") ?? false;
    const resets = [...TRACKED].filter((mode) => isSet(mode) && !ON_BY_DEFAULT.includes(mode)).reverse();
    // Colours, character set, keypad, extended keys, the cursor's shape, and the scrolling region, which moves the cursor.
    const plain = "\x1b[m\x1b(B\x0f\x1b>\x1b[>4m\x1b[0 q\x1b7\x1b[r\x1b8";
    return (
      plain +
      [...resets.map((mode) => `${mode}l`), ...ON_BY_DEFAULT.map((mode) => `${mode}h`)]
        .map((one) => `\x1b[?${one}`)
        .join("")
    );
  }

  news(): Promise<void> {
    this.#news ??= Promise.withResolvers();
    return this.#news.promise;
  }

  close(): void {
    this.isClosed = true;
    this.#wake();
  }

  #wake(): void {
    this.#news?.resolve();
    this.#news = undefined;
  }

  #last(length: number): Buffer {
    let [first, total] = [this.#chunks.length, 0];
    while (first > 0 && total < length) total += this.#chunks[--first]?.length ?? 0;
    return Buffer.concat(this.#chunks.slice(first)).subarray(Math.max(0, total - length));
  }

  #noteMode(sequence: string): string {
    const [, numbers = "", state] = /^.\[\?([\d;]+)([hl])$/.exec(sequence) ?? [];
    for (const mode of numbers.split(";")) if (TRACKED.has(mode)) this.#modes.set(mode, `\x1b[?${mode}${state}`);
    if (/^.[=>]$/.test(sequence)) this.#modes.set("keypad", sequence);
    return "";
  }
}
