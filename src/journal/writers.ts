/** Journalers that write to a stream, or to several others. */
import { attempt } from "../base/errors";
import { encodeEvent, type JournalEntry, type JournalEvent, type Journaler } from "./events";
import { formatEvent } from "./human";
import type { JournalReader } from "./reader";

/** Anything that takes text, such as `process.stderr`. */
interface TextSink {
  write(text: string): unknown;
}

/** Writes events in the journal's format, one JSON object a line. */
export class JsonLinesWriter implements Journaler {
  readonly id: string;
  readonly #sink: TextSink;

  constructor(sink: TextSink, id = "json") {
    this.id = id;
    this.#sink = sink;
  }

  write(event: JournalEvent, time: Date = new Date()): void {
    attempt(() => this.#sink.write(encodeEvent(event, time)));
  }
}

/** Writes events as lines for people. */
export class HumanWriter implements Journaler {
  readonly id: string;
  readonly #sink: TextSink;

  constructor(sink: TextSink, id = "human") {
    this.id = id;
    this.#sink = sink;
  }

  write(event: JournalEvent, time: Date = new Date()): void {
    attempt(() => this.#sink.write(`${formatEvent(event, time)}\n`));
  }
}

/** Writes each event to several journalers, and reads from the first of them that can be read. */
export class MultiWriter implements Journaler, JournalReader {
  readonly id: string;
  readonly #journalers: readonly (Journaler & Partial<JournalReader>)[];

  constructor(...journalers: Journaler[]) {
    this.id = journalers.map(({ id }) => id).join("+");
    this.#journalers = journalers;
  }

  write(event: JournalEvent, time: Date = new Date()): void {
    for (const journaler of this.#journalers) attempt(() => journaler.write(event, time));
  }

  readBackward(): Iterable<JournalEntry> {
    const entries = this.#journalers.find((journaler) => journaler.readBackward)?.readBackward?.();
    if (!entries) throw new Error(`none of the journalers (${this.id}) can be read`);
    return entries;
  }
}
