/** The pipe between a service and its log. */
import { closeSync, constants, fchmodSync, openSync, readFileSync, readSync } from "node:fs";
import { isReady, pipe, pipeSize } from "../../native";
import { nextTurn, sleep, TIME_SLICE } from "../base/clock";
import { attempt } from "../base/errors";
import type { Echo } from "./echo";
import { LogFile } from "./log-file";
import type { LogPipe, PipeBudget } from "./pipe-budget";

/** Enough turns to empty the largest pipe. The limit is for a disowned process that never stops writing. */
const DRAIN_TURNS = 256;
const LARGEST_READ = 256 * 1024;
/** A stamp makes the shortest line this many times as long. */
const MOST_GROWTH = 26;
const POLL = 100;
const FLAG_CHECK_INTERVAL = 1000;

let buffer: Buffer | undefined;

/** Opens a pipe anew, with flags of its own, by way of any descriptor that a process has for it. */
export function reopenPipe(pid: number | "self", fd: number, flags: number): number {
  return openSync(`/proc/${pid}/fd/${fd}`, flags);
}

/** Open for writing too, so that a read never meets the end of the pipe between two runs. */
export const READING = constants.O_RDWR | constants.O_NONBLOCK;

/** The sticky bit has no effect on a pipe. cronmon sets it to tell a log pipe from one that the service made. */
export const LOG_PIPE_MODE = 0o1600;

function openPipe(): number {
  const { reader, writer } = pipe();
  try {
    return reopenPipe("self", reader, READING);
  } finally {
    closeSync(reader);
    closeSync(writer);
  }
}

function hasNonBlockingOutput(pid: number | undefined): boolean {
  const info = pid === undefined ? undefined : attempt(() => readFileSync(`/proc/${pid}/fdinfo/1`, "latin1"));
  return (Number.parseInt(/^flags:\s*(\d+)/m.exec(info ?? "")?.[1] ?? "0", 8) & constants.O_NONBLOCK) !== 0;
}

/** All that another process needs in order to continue a capture. */
export interface SavedCapture {
  readonly fd: number;
  readonly isMidLine: boolean;
  readonly unechoed?: string | undefined;
}

/**
 * Carries a service's output to its log. One pipe serves all of its runs, which keeps their lines in order. Between two
 * turns of the event loop, every byte is either in the pipe or in the log, so an upgrade loses none.
 */
export class Capture {
  readonly file: LogFile;
  /** Also sees each chunk of output, which it must not keep. */
  onOutput: ((chunk: Uint8Array) => void) | undefined;
  /** Turns a chunk of output into what is logged of it. */
  convert: ((chunk: Uint8Array) => Uint8Array) | undefined;
  echo: Echo | undefined;
  readonly #closing = new AbortController();
  #fd: number | undefined;
  #waiting: { cancel(): Promise<void> } | undefined;

  readonly #budget: PipeBudget | undefined;
  #pipe: LogPipe | undefined;
  #writer: () => number | undefined = () => undefined;
  #nextFlagCheck = 0;

  constructor(path: string, warn: (message: string) => void, budget?: PipeBudget) {
    this.file = new LogFile(path, warn);
    this.#budget = budget;
  }

  /** Says which process's stdout is this pipe, now that it has started. */
  setWriter(pid: () => number | undefined): void {
    this.#writer = pid;
    this.#nextFlagCheck = 0;
  }

  /** Takes over this pipe: reads from it from now on, and closes it when the capture closes. */
  adopt({ fd, isMidLine, unechoed = "" }: SavedCapture): number {
    if (this.echo) this.echo.unfinished = unechoed;
    this.#fd = fd;
    attempt(() => fchmodSync(fd, LOG_PIPE_MODE));
    this.#pipe = { fd, isNonBlocking: () => hasNonBlockingOutput(this.#writer()) };
    this.#budget?.add(this.#pipe, attempt(() => pipeSize(fd)) ?? 0);
    if (isMidLine) this.file.continueLine();
    void this.#pump(fd);
    return fd;
  }

  save(): SavedCapture | undefined {
    return this.#fd === undefined
      ? undefined
      : { fd: this.#fd, isMidLine: this.file.isMidLine, unechoed: this.echo?.unfinished };
  }

  /** The reading end, if the pipe has been made. */
  get fd(): number | undefined {
    return this.#fd;
  }

  open(): number {
    return this.#fd ?? this.adopt({ fd: openPipe(), isMidLine: false });
  }

  /** Lends `spawn` a descriptor for a process's stdout and stderr. Python's asyncio needs it to be write-only. */
  withOutput<T>(spawn: (fd: number) => T): T {
    const fd = reopenPipe("self", this.open(), constants.O_WRONLY);
    if (this.#pipe) this.#budget?.favour(this.#pipe);
    try {
      return spawn(fd);
    } finally {
      closeSync(fd);
    }
  }

  /** Resolves when what has been printed so far is in the log, the last line included. */
  async drain(): Promise<void> {
    for (let turn = 0; turn < DRAIN_TURNS; turn++) {
      await nextTurn();
      if (this.#fd === undefined || !isReady(this.#fd, "read")) break;
      if (!this.#waiting) this.#copy(this.#fd);
    }
    this.file.endLine();
    this.echo?.endLine();
  }

  async close(): Promise<void> {
    await this.drain();
    this.#closing.abort();
    await this.#waiting?.cancel().catch(() => {});
    if (this.#pipe) this.#budget?.remove(this.#pipe);
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
    this.file.close();
  }

  async #pump(fd: number): Promise<void> {
    const { signal } = this.#closing;
    while (!signal.aborted) {
      const first = await this.#firstByte(fd);
      // The stream needs a descriptor of its own, and there may be none to spare for a while.
      if (!first) await sleep(POLL, signal);
      for (let byte = first; !signal.aborted && this.#copy(fd, byte); byte = undefined) await nextTurn();
    }
  }

  /**
   * Waits for output by reading one byte. A longer stream would read ahead, and buffer bytes that others cannot reach.
   */
  async #firstByte(fd: number): Promise<Uint8Array | undefined> {
    try {
      const reader = Bun.file(fd).slice(0, 1).stream().getReader();
      this.#waiting = reader;
      return (await reader.read()).value;
    } catch {
      return undefined;
    } finally {
      this.#waiting = undefined;
    }
  }

  /** Copies output for at most one time slice, and returns whether there was any. */
  #copy(fd: number, first?: Uint8Array): boolean {
    buffer ??= Buffer.allocUnsafeSlow(LARGEST_READ);
    // With a tiny log-size, one large read would be hundreds of rotations.
    const room = buffer.subarray(0, Math.ceil(this.file.rotation.size / MOST_GROWTH));
    const began = performance.now();
    let total = 0;
    if (first) room.set(first);
    for (let length = first?.length ?? 0; ; length = 0) {
      if (isReady(fd, "read")) length += attempt(() => readSync(fd, room, length, room.length - length, null)) ?? 0;
      if (length === 0) break;
      total += length;
      const output = this.convert?.(room.subarray(0, length)) ?? room.subarray(0, length);
      this.file.write(output);
      this.echo?.write(output);
      this.onOutput?.(output);
      if (total >= LARGEST_READ || performance.now() - began > TIME_SLICE) break;
    }
    if (total > 0) this.#claimRoom(total);
    return total > 0;
  }

  #claimRoom(copied: number): void {
    const [budget, pipe] = [this.#budget, this.#pipe];
    if (!budget || !pipe) return;
    if (budget.isLarge(pipe) || copied >= budget.sizeOf(pipe)) budget.favour(pipe);
    else if (performance.now() >= this.#nextFlagCheck) {
      this.#nextFlagCheck = performance.now() + FLAG_CHECK_INTERVAL;
      if (pipe.isNonBlocking()) budget.favour(pipe);
    }
  }
}
