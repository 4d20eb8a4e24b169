/** How commands write to stdout and stderr. */

import { writeSync } from "node:fs";
import { attempt, errorCode } from "../../base/errors";
import { printable } from "../../base/text";
import { fitToWindow } from "./wrap";

/** Whoever read stdout has gone, as `head` does; the command ends quietly. */
export class ReaderGone extends Error {}

function writeAll(fd: number, content: string | Uint8Array): void {
  const bytes = typeof content === "string" ? Buffer.from(content) : content;
  for (let done = 0; done < bytes.length; ) {
    try {
      done += writeSync(fd, bytes, done);
    } catch (error) {
      if (errorCode(error) === "EPIPE") throw new ReaderGone();
      if (errorCode(error) !== "EAGAIN") throw error;
      Bun.sleepSync(5);
    }
  }
}

export const write = (content: string | Uint8Array): void => writeAll(1, content);

/** For lines that are laid out already; text from outside must have been made printable. */
export const print = (...lines: string[]): void => write(lines.map((line) => `${line}\n`).join(""));

/** Prints a sentence on stdout, wrapped to the window and with any control characters escaped. */
export const say = (sentence: string): void => print(...fitted(sentence, 1));

/** A line that is indented is a command or a program's output, and is left whole. */
function fitted(text: string, fd: 1 | 2): string[] {
  return text.startsWith(" ") ? [printable(text)] : fitToWindow(printable(text), "", 2, fd);
}

export function complain(...lines: string[]): void {
  attempt(() =>
    writeAll(
      2,
      lines
        .flatMap((line) => fitted(line, 2))
        .map((line) => `${line}\n`)
        .join(""),
    ),
  );
}

/** A program's lines, set off from cronmon's own. */
export const quotedOutput = (lines: readonly string[]): string[] =>
  lines.map((line) => `  | ${Bun.stripANSI(line).replaceAll("\t", "  ")}`);
