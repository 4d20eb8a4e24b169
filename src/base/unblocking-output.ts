/** The supervisor's own stdout and stderr. */
import { writeSync } from "node:fs";
import { isReady } from "../../native";
import { errorCode } from "./errors";

/** What a writable pipe is sure to take without blocking. */
const ATOMIC_WRITE = 4096;
const LONGEST_BACKLOG = 256 * 1024;

/** Writes without ever failing or waiting, since a reader that is gone or stalled must not stop the services. */
export class UnblockingOutput {
  readonly #fd: number;
  #backlog: Buffer = Buffer.alloc(0);
  #dropped = 0;
  #retry: Timer | undefined;

  constructor(fd: number) {
    this.#fd = fd;
  }

  /** Callers must pass whole lines. */
  write(lines: string | Buffer): void {
    const bytes = typeof lines === "string" ? Buffer.from(lines) : lines;
    if (this.#backlog.length < LONGEST_BACKLOG && this.#dropped === 0)
      this.#backlog = Buffer.concat([this.#backlog, bytes]);
    else this.#dropped += bytes.length;
    this.#flush();
  }

  #flush(): void {
    clearTimeout(this.#retry);
    try {
      while (this.#backlog.length > 0 && isReady(this.#fd, "write")) {
        this.#backlog = this.#backlog.subarray(writeSync(this.#fd, this.#backlog.subarray(0, ATOMIC_WRITE)));
        if (this.#backlog.length > 0 || this.#dropped === 0) continue;
        this.#backlog = Buffer.from(
          `[cronmon] ${this.#dropped} bytes are left out here, since they were not read in time\n`,
        );
        this.#dropped = 0;
      }
    } catch (error) {
      if (errorCode(error) !== "EAGAIN") [this.#backlog, this.#dropped] = [Buffer.alloc(0), 0];
    }
    if (this.#backlog.length > 0) this.#retry = setTimeout(() => this.#flush(), 20).unref();
  }
}

const stderr = new UnblockingOutput(2);

export const writeStderrNow = (text: string): void => stderr.write(text);
