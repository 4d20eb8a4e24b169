/** For `cronmon --echo`. */
import { printable } from "../base/text";
import type { UnblockingOutput } from "../base/unblocking-output";

const LONGEST_LINE = 64 * 1024;

/** Prints a service's output after its name, in whole lines, so that the lines of several services do not mix. */
export class Echo {
  readonly #label: string;
  readonly #output: UnblockingOutput;
  unfinished = "";

  constructor(name: string, output: UnblockingOutput) {
    this.#label = Buffer.from(`${printable(name)} | `).toString("latin1");
    this.#output = output;
  }

  write(chunk: Uint8Array): void {
    const lines = (this.unfinished + Buffer.from(chunk).toString("latin1")).split("\n");
    this.unfinished = lines.pop() ?? "";
    if (lines.length > 0)
      this.#output.write(Buffer.from(lines.map((line) => `${this.#label}${line}\n`).join(""), "latin1"));
    if (this.unfinished.length > LONGEST_LINE) this.endLine();
  }

  endLine(): void {
    if (this.unfinished !== "") this.write(Buffer.from("\n"));
  }
}
