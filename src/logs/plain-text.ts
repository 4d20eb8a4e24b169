/** Takes the escape sequences out of a terminal's output. */

const ESCAPE = "\x1b";
const BELL = "\x07";
/** A control sequence, a string such as a window's title, or a short escape. */
const SEQUENCE = new RegExp(
  `${ESCAPE}(?:\\[[0-?]*[ -/]*[@-~]|[\\]PX^_][^${BELL}${ESCAPE}]*(?:${BELL}|${ESCAPE}\\\\)|[ -/]*[0-OQ-WYZ\\\\\`-~])`,
  "g",
);
const UNFINISHED = new RegExp(`(?:${ESCAPE}(?:\\[[0-?]*[ -/]*|[\\]PX^_][^${BELL}${ESCAPE}]*${ESCAPE}?|[ -/]*)|\\r+)$`);
const LONGEST_SEQUENCE = 4096;
const CONTROLS = new RegExp(`[${"\x00-\x08\x0b\x0c\x0e-\x1f\x7f"}]`, "g");

/** Replaces each complete escape sequence in a terminal's output with what a callback returns for it. */
export class SequenceReader {
  #carried = "";

  /** The text has one character for each byte. */
  read(chunk: Uint8Array, replace: (sequence: string) => string): string {
    const text = this.#carried + Buffer.from(chunk).toString("latin1");
    this.#carried = UNFINISHED.exec(text.slice(-LONGEST_SEQUENCE))?.[0] ?? "";
    return text.slice(0, text.length - this.#carried.length).replace(SEQUENCE, replace);
  }

  /** Like `read`, but also passes the text between sequences to `onText`, and does not hold back a final CR. */
  split(chunk: Uint8Array, replace: (sequence: string) => string, onText: (text: string) => void): string {
    const whole = this.#carried + Buffer.from(chunk).toString("latin1");
    const unfinished = UNFINISHED.exec(whole.slice(-LONGEST_SEQUENCE))?.[0] ?? "";
    this.#carried = unfinished.startsWith(ESCAPE) ? unfinished : "";
    const text = whole.slice(0, whole.length - this.#carried.length);
    let position = 0;
    const rest = text.replace(SEQUENCE, (sequence: string, start: number) => {
      onText(text.slice(position, start));
      position = start + sequence.length;
      return replace(sequence);
    });
    onText(text.slice(position));
    return rest;
  }
}

/** Turns what a program draws on a terminal into lines of text, for its log. */
export class PlainText {
  readonly #reader = new SequenceReader();
  #isMidLine = false;

  convert(chunk: Uint8Array): Buffer {
    // A form feed stands for a move to another row, which ends a line only if one has been begun.
    const moved = this.#reader.read(chunk, (sequence) =>
      /^.(\[[\d;]*[ABEFHfd]|[DEM8])$/.test(sequence) ? "\f" : /^.\[\d*[CG`]$/.test(sequence) ? " " : "",
    );
    const pieces = moved
      .replace(/\r+\n/g, "\n")
      .split("\f")
      .map((piece, index) => {
        const text = piece.replace(CONTROLS, "");
        if (index > 0 && text.trim() === "" && !text.includes("\n") && !this.#isMidLine) return "";
        const whole = `${index > 0 && this.#isMidLine ? "\n" : ""}${index > 0 && /^[ \r]*$/.test(text) ? "" : text}`;
        if (whole !== "") this.#isMidLine = !whole.endsWith("\n");
        return whole;
      });
    return Buffer.from(pieces.join(""), "latin1");
  }
}
