/** Reads the lines of a growing, rotated file from either end, without loading the whole of it. */
import { type Content, type Generation, identityAt, isSameGeneration, openGeneration } from "./generation";

const NEWLINE = 10;
const BLOCK = 64 * 1024;
const LINE_START = 64;
/** Readers cut a longer line off at this length. */
const LONGEST_LINE = 16 * 1024 * 1024;

/** The offset after the last newline before `end`, or 0. */
export function startOfLastLine(file: Content, end: number): number {
  for (let position = end; position > 0; position -= BLOCK) {
    const start = Math.max(0, position - BLOCK);
    const index = file.read(start, position - start).lastIndexOf(NEWLINE);
    if (index >= 0) return start + index + 1;
  }
  return 0;
}

/** The non-empty lines before `end`, last first, without their newlines. */
function* linesBackward(file: Content, end: number): Generator<Buffer> {
  let lineEnd = end;
  for (let position = end; position > 0; position -= BLOCK) {
    const start = Math.max(0, position - BLOCK);
    const block = file.read(start, position - start);
    const lineFrom = (from: number): Buffer =>
      lineEnd <= position
        ? block.subarray(from - start, lineEnd - start)
        : file.read(from, Math.min(lineEnd - from, LONGEST_LINE));
    for (let index = block.length; index > 0; ) {
      index = block.lastIndexOf(NEWLINE, index - 1);
      if (index < 0) break;
      if (start + index + 1 < lineEnd) yield lineFrom(start + index + 1);
      lineEnd = start + index;
    }
    if (start === 0 && lineEnd > 0) yield lineFrom(0);
  }
}

function firstLineAfter(file: Content, end: number, isEarlier: (start: Buffer) => boolean): number {
  let [low, high] = [0, end > 0 && isEarlier(file.read(0, LINE_START)) ? end : 0];
  while (low < high) {
    const middle = Math.floor((low + high) / 2);
    const start = startOfLastLine(file, middle);
    if (isEarlier(file.read(start, LINE_START))) low = middle + 1;
    else high = start;
  }
  return high;
}

const modifiedAt = (path: string): number => identityAt(path)?.mtimeMs ?? -Infinity;

/** Reads a file that is appended to and rotated: backwards from where it ended when opened, and onwards from there. */
export class RotatingReader implements Disposable {
  readonly #paths: () => readonly string[];
  readonly #lastWriteAtOpening: number;
  #file: Generation | undefined;
  #position = 0;
  #unfinished: Buffer = Buffer.alloc(0);

  /**
   * @param paths the current file, then the older ones, newest first
   * @param following leaves an unfinished last line to `onward`, which waits for its end
   * @param own a descriptor to use for the current file, in place of a new one
   */
  constructor(paths: () => readonly string[], following = false, own?: number) {
    this.#paths = paths;
    this.#file = openGeneration(paths()[0], own);
    this.#lastWriteAtOpening = this.#file ? 0 : Math.max(...paths().slice(1).map(modifiedAt));
    if (this.#file) this.#position = following ? startOfLastLine(this.#file, this.#file.size()) : this.#file.size();
  }

  *backward(): Generator<Buffer> {
    if (this.#file) yield* linesBackward(this.#file, this.#position);
    // A rotation meanwhile shifts files that were read already onto the older names.
    const seen = [this.#file?.identity()];
    const paths = this.#paths();
    const own = paths.findIndex((path) => isSameGeneration(identityAt(path), seen[0]));
    for (const path of paths.slice(Math.max(0, own) + 1)) {
      const older = openGeneration(path);
      if (!older) continue;
      try {
        const identity = older.identity();
        if (!seen.some((one) => isSameGeneration(one, identity))) yield* linesBackward(older, older.size());
        seen.push(identity);
      } finally {
        older.close();
      }
    }
  }

  /** The start of a line that `onward` has read, and whose end has yet to come. */
  get unfinished(): Buffer {
    return this.#unfinished;
  }

  /** Has `onward` begin at the start of the current file. */
  rewind(): this {
    this.#position = 0;
    return this;
  }

  /** Finds by binary search the first line that is not `isEarlier`. The callback gets only the start of each line. */
  seek(isEarlier: (start: Buffer) => boolean): this {
    for (const [age, path] of this.#paths().entries()) {
      const file = age === 0 ? this.#file : openGeneration(path);
      if (!file) continue;
      if (age > 0) this[Symbol.dispose]();
      const end = age === 0 ? this.#position : file.size();
      [this.#file, this.#position] = [file, firstLineAfter(file, end, isEarlier)];
      if (this.#position > 0) break;
    }
    return this;
  }

  /** Some of the whole lines added since the last call; none once it has caught up. */
  onward(): Buffer[] {
    for (;;) {
      // Look for a successor before reading: if there is one, nothing more is written to the old file after the read.
      const successor = this.#successor();
      const chunk = this.#read();
      if (chunk.length > 0) {
        const lines = this.#split(chunk);
        if (lines.length > 0) return lines;
        continue;
      }
      if (successor === undefined) return [];
      const next = this.#openSuccessor();
      if (!next) return [];
      this[Symbol.dispose]();
      [this.#file, this.#position] = [next, 0];
      if (this.#unfinished.length > 0) return this.#split(Buffer.of(NEWLINE));
    }
  }

  #successor(): string | undefined {
    const own = this.#file?.identity();
    let newer: string | undefined;
    const paths = this.#paths();
    for (const path of paths) {
      if (isSameGeneration(own, identityAt(path))) return newer;
      newer = path;
    }
    // The file was deleted, or none was open, so continue with the oldest file that has been written since.
    const lastRead = own?.mtimeMs ?? this.#lastWriteAtOpening;
    return paths.findLast((path) => modifiedAt(path) > lastRead) ?? paths[0];
  }

  #openSuccessor(): Generation | undefined {
    const path = this.#successor();
    const next = openGeneration(path);
    if (!next || path === this.#successor()) return next;
    next.close();
    return undefined;
  }

  #read(): Buffer {
    if (!this.#file) return Buffer.alloc(0);
    const size = this.#file.size();
    if (size < this.#position) this.#position = 0;
    const chunk = this.#file.read(this.#position, Math.min(size - this.#position, 16 * BLOCK));
    this.#position += chunk.length;
    return chunk;
  }

  #split(chunk: Buffer): Buffer[] {
    const bytes = Buffer.concat([this.#unfinished, chunk]);
    const lines: Buffer[] = [];
    let start = 0;
    for (let end = bytes.indexOf(NEWLINE); end >= 0; end = bytes.indexOf(NEWLINE, start)) {
      if (end > start) lines.push(bytes.subarray(start, end));
      start = end + 1;
    }
    this.#unfinished = bytes.subarray(start, start + LONGEST_LINE);
    return lines;
  }

  [Symbol.dispose](): void {
    this.#file?.close();
    this.#file = undefined;
  }
}
