/** Stamps a service's output, appends it to its log, and rotates that. */

import { closeSync, fstatSync, openSync, renameSync, rmSync, type Stats, writeSync } from "node:fs";
import { dirname } from "node:path";
import { softLimit } from "../../native";
import { attempt, describeError } from "../base/errors";
import { isSameFile, makePrivateFolder, readAt, statIfExists } from "../base/files";
import { GZIP_SUFFIX } from "../base/gzip-blocks";
import { makeStateFolder } from "../instance/instance";
import { mayWrite } from "../instance/write-check";
import { compressRotated } from "./compress";
import { logTarget, numberedFrom } from "./paths";
import type { Rotation } from "./rotation";
import { DEFAULT_ROTATION } from "./rotation";

const NEWLINE = 10;
const STAMP_LENGTH = "2000-01-01T00:00:00.000Z ".length;
const BATCH = 256 * 1024;
/** Room kept for the rest of a line whose end has not arrived. */
const LINE_RESERVE = 64 * 1024;
/** How far a single line may take a file past its size before it is broken. */
const LONGEST_OVERRUN = 1024 * 1024;

/** Stamped output is built in the first half from input copied to the second, since copyWithin is the fastest copy. */
let workspace: Buffer | undefined;

/** One service's log. Output goes straight to the file, so no line, however long, is held in memory. */
export class LogFile {
  rotation: Rotation = DEFAULT_ROTATION;
  /** Called for each write that fails. */
  onFault: ((path: string, error: unknown) => void) | undefined;
  #onNextLine: ((stamp: string) => void) | undefined;
  readonly #path: string;
  readonly #warn: (message: string) => void;
  #file: { fd: number; stats: Stats } | undefined;
  #size = 0;
  #midLine = false;
  /** The size that `ulimit -f` allows a file, less one byte for the end of a line. */
  #largest = Infinity;
  #outage: { cause: string; dropped: number } | undefined;

  constructor(path: string, warn: (message: string) => void) {
    this.#path = path;
    this.#warn = warn;
  }

  setRotation(rotation: Rotation): void {
    // The last supervisor may have ended before it had compressed them all.
    if (rotation.compresses && !this.rotation.compresses) compressRotated(this.#path, this.#warn);
    this.rotation = rotation;
  }

  /** Has `listener` called once, with the stamp of the next output. */
  onNextLine(listener: (stamp: string) => void): void {
    this.#onNextLine = listener;
  }

  write(output: Uint8Array): void {
    if (!mayWrite()) return;
    const progress = { written: 0 };
    try {
      this.#attach();
      this.#reportDropped();
      while (progress.written < output.length) {
        this.#writeBatch(output.subarray(progress.written, progress.written + BATCH), progress);
      }
    } catch (error) {
      this.close();
      const cause = describeError(error);
      if (!this.#outage) this.#warn(`cannot write ${this.#path}: ${cause}; its output is dropped meanwhile`);
      this.#outage ??= { cause, dropped: 0 };
      this.#outage.dropped += output.length - progress.written;
      this.onFault?.(this.#path, error);
    }
  }

  /** Makes the file exist, and ends an outage if it can. */
  repair(): void {
    this.write(new Uint8Array(0));
  }

  get isMidLine(): boolean {
    return this.#midLine;
  }

  /** Keeps the file's unfinished last line open, so that the next output continues it. */
  continueLine(): void {
    attempt(() => this.#attach(true));
  }

  get isFailing(): boolean {
    return this.#outage !== undefined;
  }

  /** Closes a line left unfinished, so that the next run's output begins on its own. */
  endLine(): void {
    // Opening the file ends its last line.
    if (!this.#midLine) return;
    this.close();
    this.repair();
  }

  close(): void {
    const file = this.#file;
    this.#file = undefined;
    if (file) attempt(() => closeSync(file.fd));
  }

  #attach(continuesLine = false): void {
    const stats = statIfExists(this.#path);
    if (isSameFile(stats, this.#file?.stats) && stats?.size === this.#size) return;
    this.close();
    if (!stats) {
      makeStateFolder(dirname(dirname(this.#path)));
      makePrivateFolder(dirname(this.#path));
    }
    const fd = openSync(this.#path, "a+", 0o600);
    this.#file = { fd, stats: fstatSync(fd) };
    this.#size = this.#file.stats.size;
    this.#largest = softLimit("fileSize") - 1;
    this.#midLine = false;
    if (this.#size > 0 && this.#size > this.#largest - STAMP_LENGTH) {
      this.#rotate();
      return;
    }
    if (this.#size === 0 || readAt(fd, this.#size - 1, 1)[0] === NEWLINE) return;
    if (continuesLine) this.#midLine = true;
    else this.#append(Buffer.of(NEWLINE));
  }

  #reportDropped(): void {
    if (this.#outage?.dropped) {
      const message = `${this.#outage.dropped} bytes of output were dropped: ${this.#outage.cause}`;
      this.#append(Buffer.from(`${new Date().toISOString()} [cronmon] ${message}\n`));
      this.#warn(message);
    }
    this.#outage = undefined;
  }

  /** Stamps and writes as much of `input` as belongs in the current file, and rotates if that is full. */
  #writeBatch(input: Uint8Array, progress: { written: number }): void {
    const inputStart = 2 * BATCH;
    workspace ??= Buffer.allocUnsafeSlow(inputStart + BATCH);
    workspace.set(input, inputStart);
    const stamp = Buffer.from(`${new Date().toISOString()} `, "latin1");
    const size = Math.min(this.rotation.size, this.#largest);
    const room = size - this.#size;
    const reserve = Math.min(LINE_RESERVE, size / 4);
    let midLine = this.#midLine;
    let isFull = midLine && room < -LONGEST_OVERRUN;
    let taken = 0;
    let length = 0;

    while (!isFull && taken < input.length && length < BATCH - STAMP_LENGTH) {
      const newline = input.indexOf(NEWLINE, taken);
      const end = newline < 0 ? input.length : newline + 1;
      if (!midLine) {
        const needed = STAMP_LENGTH + end - taken + (newline < 0 ? reserve : 0);
        isFull = length + needed > room && this.#size + length > 0;
        if (isFull) break;
        workspace.set(stamp, length);
        length += STAMP_LENGTH;
      }
      const fitting = Math.min(end, taken + Math.max(0, this.#largest - this.#size - length));
      workspace.copyWithin(length, inputStart + taken, inputStart + fitting);
      length += fitting - taken;
      taken = fitting;
      isFull = fitting < end;
      midLine = newline < 0 || isFull;
    }

    this.#append(workspace.subarray(0, length));
    this.#midLine = midLine;
    progress.written += taken;
    if (taken > 0) {
      this.#onNextLine?.(stamp.toString("latin1").trimEnd());
      this.#onNextLine = undefined;
    }
    if (isFull) this.#rotate();
  }

  #append(bytes: Uint8Array): void {
    if (!mayWrite()) return;
    for (let done = 0; this.#file && done < bytes.length; ) done += writeSync(this.#file.fd, bytes, done);
    this.#size += bytes.length;
  }

  #rotate(): void {
    if (this.#midLine) this.#append(Buffer.of(NEWLINE));
    const target = logTarget(this.#path);
    // A log may be a link to /dev/null.
    for (const [age, path] of this.#file?.stats.isFile() ? [...numberedFrom(target).entries()].reverse() : []) {
      for (const suffix of age === 0 ? [""] : ["", GZIP_SUFFIX]) {
        if (age >= this.rotation.keep) rmSync(path + suffix, { force: true });
        else if (statIfExists(path + suffix)) renameSync(path + suffix, `${target}.${age + 1}${suffix}`);
      }
    }
    if (this.rotation.compresses) compressRotated(this.#path, this.#warn);
    this.#attach();
  }
}
