/**
 * Divides capacity among log pipes. Node makes its stdout non-blocking, so a child that shares it fails when the pipe
 * is full. But all of a user's pipes share one allowance, beyond which the kernel gives only tiny pipes.
 */
import { readFileSync } from "node:fs";
import { pageSize, setPipeSize } from "../../native";
import { attempt } from "../base/errors";

const USUAL_PAGES = 16;
const USUAL_ALLOWANCE = 16_384;
const LARGE = 1024 * 1024;

export interface LogPipe {
  readonly fd: number;
  /** Whether a write to it fails when it is full, rather than wait. */
  isNonBlocking(): boolean;
}

const setting = (name: string): number | undefined =>
  attempt(() => Number(readFileSync(`/proc/sys/fs/${name}`, "latin1"))) || undefined;

export class PipeBudget {
  readonly #total = ((setting("pipe-user-pages-soft") ?? USUAL_ALLOWANCE) / 4) * pageSize();
  readonly #largeSize = Math.min(LARGE, setting("pipe-max-size") ?? LARGE);
  readonly #sizes = new Map<LogPipe, number>();
  /** The large pipes, the least recently needed first. */
  readonly #large = new Set<LogPipe>();
  #smallSize = USUAL_PAGES * pageSize();
  #used = 0;

  add(pipe: LogPipe, size: number): void {
    this.#sizes.set(pipe, size);
    this.#used += size;
    if (size > USUAL_PAGES * pageSize()) this.#large.add(pipe);
    // The small pipes together get at most half of the total.
    const before = this.#smallSize;
    while (this.#sizes.size * this.#smallSize > this.#total / 2 && this.#smallSize > pageSize()) this.#smallSize /= 2;
    for (const other of this.#smallSize < before ? this.#sizes.keys() : [pipe]) {
      if (!this.#large.has(other)) this.#resize(other, this.#smallSize);
    }
    this.#makeRoom(0, true);
  }

  remove(pipe: LogPipe): void {
    this.#used -= this.sizeOf(pipe);
    this.#sizes.delete(pipe);
    this.#large.delete(pipe);
  }

  sizeOf(pipe: LogPipe): number {
    return this.#sizes.get(pipe) ?? 0;
  }

  isLarge(pipe: LogPipe): boolean {
    return this.#large.has(pipe);
  }

  /** Enlarges the pipe if there is room, or if room can be taken from a pipe that needs it less. */
  favour(pipe: LogPipe): void {
    const isLarge = this.#large.delete(pipe);
    const growth = this.#largeSize - this.sizeOf(pipe);
    if (isLarge || (growth > 0 && this.#makeRoom(growth, pipe.isNonBlocking()) && this.#resize(pipe, this.#largeSize)))
      this.#large.add(pipe);
  }

  #makeRoom(needed: number, takesFromAny: boolean): boolean {
    const fits = (): boolean => this.#used + needed <= this.#total;
    for (const sparesNonBlocking of takesFromAny ? [true, false] : [true]) {
      for (const pipe of this.#large) {
        if (fits()) return true;
        if (!(sparesNonBlocking && pipe.isNonBlocking()) && this.#resize(pipe, this.#smallSize))
          this.#large.delete(pipe);
      }
    }
    return fits();
  }

  /** Returns false if the pipe holds more than `size`, or if the user's allowance is used up. */
  #resize(pipe: LogPipe, size: number): boolean {
    const actual = size === this.sizeOf(pipe) ? size : attempt(() => setPipeSize(pipe.fd, size));
    if (actual === undefined) return false;
    this.#used += actual - this.sizeOf(pipe);
    this.#sizes.set(pipe, actual);
    return true;
  }
}
