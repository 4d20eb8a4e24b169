/**
 * Answers a program's queries to its terminal, such as where the cursor is. cronmon always answers them itself and
 * hides them from attached terminals, so that each query gets exactly one answer.
 */
import { SequenceReader } from "../../logs/plain-text";
import type { Cursor } from "./cursor";

const CSI = "\x1b[";

function answerTo(sequence: string, { row, column, size }: Cursor): string | undefined {
  switch (sequence.slice(1)) {
    case "[5n":
      return `${CSI}0n`;
    case "[6n":
      return `${CSI}${row};${column}R`;
    case "[?6n":
      return `${CSI}?${row};${column}R`;
    // A VT100 with advanced video, as xterm's descendants say.
    case "[c":
    case "[0c":
    case "Z":
      return `${CSI}?1;2c`;
    case "[>c":
    case "[>0c":
      return `${CSI}>0;276;0c`;
    case "[18t":
      return `${CSI}8;${size.rows};${size.columns}t`;
    default:
      return undefined;
  }
}

export class TerminalQuestions {
  readonly cursor: Cursor;
  readonly #reader = new SequenceReader();
  readonly #decoder = new TextDecoder();
  readonly #answer: (text: string) => void;

  constructor(cursor: Cursor, answer: (text: string) => void) {
    this.cursor = cursor;
    this.#answer = answer;
  }

  /** Returns the output without the questions that it has answered. An unfinished sequence comes with the next chunk. */
  read(chunk: Uint8Array): Buffer {
    const answers: string[] = [];
    const onSequence = (sequence: string): string => {
      const answer = answerTo(sequence, this.cursor);
      if (answer === undefined) this.cursor.obey(sequence);
      else answers.push(answer);
      return answer === undefined ? sequence : "";
    };
    const onText = (text: string): void =>
      this.cursor.print(
        /[\x80-\xff]/.test(text) ? this.#decoder.decode(Buffer.from(text, "latin1"), { stream: true }) : text,
      );
    const rest = this.#reader.split(chunk, onSequence, onText);
    if (answers.length > 0) this.#answer(answers.join(""));
    return Buffer.from(rest, "latin1");
  }
}
