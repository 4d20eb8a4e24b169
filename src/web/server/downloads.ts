/** Sends a service's whole log, no faster than the browser takes it. */
import { nextTurn } from "../../base/clock";
import { logPath } from "../../logs/paths";
import { allLines, openLog } from "../../logs/tail";
import { Refusal } from "./responses";

const MOST_DOWNLOADS = 4;
const CHUNK = 256 * 1024;
const NEWLINE = Buffer.from("\n");

export class Downloads {
  #count = 0;

  /** It holds the lines that were there when it began, so it ends even during a flood. */
  open(folder: string, services: readonly string[], isStillAllowed: () => boolean): ReadableStream<Uint8Array> {
    if (this.#count >= MOST_DOWNLOADS)
      throw new Refusal("busy", `${MOST_DOWNLOADS} downloads are under way; try again when one has ended`);
    using opening = new DisposableStack();
    const readers = new Map(services.map((name) => [name, opening.use(openLog(logPath(folder, name)))]));
    const lines = allLines(readers, { until: new Date().toISOString() }, false);
    this.#count++;
    opening.defer(() => void this.#count--);
    const held = opening.move();

    const nextChunk = (): Buffer => {
      const parts: Buffer[] = [];
      for (let size = 0; size < CHUNK; ) {
        const line = lines.next();
        if (line.done) break;
        const { stamp, service, text } = line.value;
        const label = Buffer.from(`${stamp && `${stamp} `}${services.length > 1 ? `${service} | ` : ""}`);
        parts.push(label, text, NEWLINE);
        size += label.length + text.length + 1;
      }
      return Buffer.concat(parts);
    };
    return new ReadableStream({
      async pull(stream) {
        try {
          await nextTurn();
          if (held.disposed) return;
          const chunk = isStillAllowed() ? nextChunk() : undefined;
          if (chunk && chunk.length > 0) return stream.enqueue(chunk);
          // A download that is cut off must not look whole.
          if (chunk) stream.close();
          else stream.error();
        } catch (error) {
          stream.error(error);
        }
        held.dispose();
      },
      cancel: () => held.dispose(),
    });
  }
}
