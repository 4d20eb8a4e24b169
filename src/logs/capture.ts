import { closeSync, constants, openSync } from "node:fs";
import { isReady, pipe } from "../../native";
import { nextTurn, sleep, TIME_SLICE } from "../base/clock";
import { LogFile } from "./log-file";

interface Reader {
  read(): Promise<{ value?: Uint8Array | undefined }>;
  cancel(): Promise<void>;
}

/** Enough turns to empty the largest pipe, yet an end if a disowned process never stops writing. */
const DRAIN_TURNS = 32;

/** Opens a pipe anew, with flags of its own, by way of any descriptor that a process has for it. */
export function reopenPipe(pid: number | "self", fd: number, flags: number): number {
  return openSync(`/proc/${pid}/fd/${fd}`, constants.O_RDWR | flags);
}

function openPipe(): number {
  const { reader, writer } = pipe();
  try {
    return reopenPipe("self", reader, constants.O_NONBLOCK);
  } finally {
    closeSync(reader);
    closeSync(writer);
  }
}

/** Carries a service's output to its log. One pipe serves all of its runs, which keeps their lines in order. */
export class Capture {
  readonly file: LogFile;
  /** Also sees each chunk of output. */
  onOutput: ((chunk: Uint8Array) => void) | undefined;
  readonly #closing = new AbortController();
  #fd: number | undefined;
  #reader: Reader | undefined;
  #isWaiting = false;
  #isMidChunk = false;

  constructor(path: string, warn: (message: string) => void) {
    this.file = new LogFile(path, warn);
  }

  /** Reads from this pipe from now on, and closes it in the end. */
  adopt(fd: number): number {
    this.#fd = fd;
    void this.#pump(fd);
    return fd;
  }

  /**
   * Lends `spawn` a descriptor for a process's stdout and stderr. It is open for reading too, so the pipe never lacks
   * a reader: a service that outlives the supervisor gets no SIGPIPE.
   */
  withOutput<T>(spawn: (fd: number) => T): T {
    const fd = reopenPipe("self", this.#fd ?? this.adopt(openPipe()), 0);
    try {
      return spawn(fd);
    } finally {
      closeSync(fd);
    }
  }

  /** Resolves when what has been printed so far is in the log, the last line included. */
  async drain(): Promise<void> {
    for (let turn = 0; turn < DRAIN_TURNS; turn++) {
      do await nextTurn();
      while (this.#isMidChunk);
      if (this.#fd === undefined || (this.#isWaiting && !isReady(this.#fd, "read"))) break;
    }
    this.file.endLine();
  }

  async close(): Promise<void> {
    await this.drain();
    this.#closing.abort();
    await this.#reader?.cancel().catch(() => {});
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
    this.file.close();
  }

  async #pump(fd: number): Promise<void> {
    const { signal } = this.#closing;
    while (!signal.aborted) {
      try {
        this.#reader = Bun.file(fd).stream().getReader();
        await this.#copy(this.#reader);
      } catch {
        // The stream needs a descriptor of its own, and there may be none to spare for a while.
      }
      await sleep(500, signal);
    }
  }

  /** With a tiny log-size, one chunk is hundreds of rotations, which must not hold up all else. */
  async #write(chunk: Uint8Array): Promise<void> {
    // A stamp makes the shortest line 26 times as long.
    const piece = Math.ceil(this.file.rotation.size / 26);
    this.#isMidChunk = true;
    for (let start = 0, began = performance.now(); start < chunk.length; start += piece) {
      if (performance.now() - began > TIME_SLICE) {
        await nextTurn();
        began = performance.now();
      }
      this.file.write(chunk.subarray(start, start + piece));
    }
    this.#isMidChunk = false;
  }

  async #copy(reader: Reader): Promise<void> {
    for (;;) {
      this.#isWaiting = true;
      const { value } = await reader.read();
      this.#isWaiting = false;
      if (!value || this.#closing.signal.aborted) return;
      await this.#write(value);
      this.onOutput?.(value);
      // A busy stream resolves its reads at once, and would keep the event loop from ever turning.
      await nextTurn();
    }
  }
}
