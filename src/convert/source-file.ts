/** Reads a file that is to be imported, and names places in it. */
import { constants, fstatSync, readSync } from "node:fs";
import { describeError } from "../base/errors";
import { withFile } from "../base/files";
import { decodeText } from "../base/text";

const LARGEST = 1024 * 1024;

export interface SourceFile {
  /** Absolute, or `-` for stdin. */
  readonly path: string;
  readonly text: string;
}

/** Where something stands in a source. */
export interface Place {
  readonly path: string;
  readonly line: number;
}

export class SourceError extends Error {
  readonly path: string;

  constructor({ path, line }: Place, cause: string) {
    super(`${path === "-" ? "stdin" : path}, line ${line}: ${cause}`);
    this.path = path;
  }
}

/** Has a failure of `read` name the place. */
export function at<T>(place: Place, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof SourceError ? error : new SourceError(place, describeError(error));
  }
}

function readLimited(fd: number): string {
  const buffer = Buffer.alloc(LARGEST + 1);
  let length = 0;
  for (let more = 1; more > 0 && length <= LARGEST; length += more)
    more = readSync(fd, buffer, length, buffer.length - length, null);
  if (length > LARGEST) throw new Error("it is over the limit of 1 MiB");
  return decodeText(buffer.subarray(0, length));
}

export function readSource(path: string): SourceFile {
  if (path === "-") return { path, text: readLimited(0) };
  // A shell's <(...) is a pipe with a writer. Any other might never get one.
  const mayBePipe = /^\/(dev|proc\/self)\/(fd\/\d+|stdin)$/.test(path);
  return withFile(path, constants.O_RDONLY | (mayBePipe ? 0 : constants.O_NONBLOCK), (fd) => {
    if (!mayBePipe && !fstatSync(fd).isFile()) throw new Error("it is not a regular file");
    return { path, text: readLimited(fd) };
  });
}

/** Throws at a line that could not arrive byte for byte, unless it is a comment. */
export function linesOf({ path, text }: SourceFile): (Place & { readonly text: string })[] {
  return text.split("\n").map((content, index) => {
    const place = { path, line: index + 1 };
    if (/[\0\ufffd]/.test(content) && !/^\s*([#;]|\/\/)/.test(content))
      throw new SourceError(place, "it is not UTF-8 text; save the file as UTF-8");
    return { ...place, text: content };
  });
}

/** Unlike `trim`, it leaves spaces outside ASCII, as the old managers do. */
export const trimBlanks = (text: string): string => text.replace(/^[ \t]+|(?<![ \t])[ \t]+$/g, "");
