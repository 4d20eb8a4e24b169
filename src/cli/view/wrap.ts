/** Breaks sentences between words, so that they read well in a narrow window. */
import { isatty } from "node:tty";

export const HELP_WIDTH = 80;

/** What someone may want to copy stays in one piece: a short text in quotes, and a command after a colon. */
const WORD = /(?<=: )(?:cronmon|chmod|mv|kill) .*|\S*"[^"]{1,60}"\S*|\S+/g;

/** Wraps text to `width`. The first line begins with `prefix`, and the others with `indent` spaces. */
export function wrap(text: string, width: number, prefix = "", indent = 0): string[] {
  if (Bun.stringWidth(prefix + text) <= width) return [prefix + text];
  const lines: string[] = [];
  let [line, isEmpty] = [prefix, true];
  for (const [word] of text.matchAll(WORD)) {
    if (!isEmpty && Bun.stringWidth(`${line} ${word}`) > width) {
      lines.push(line);
      [line, isEmpty] = [" ".repeat(indent), true];
    }
    line += isEmpty ? word : ` ${word}`;
    isEmpty = false;
  }
  return [...lines, line];
}

/** In a pipe there is no limit, so that each message stays one line for programs. */
export function windowWidth(fd: 1 | 2 = 1): number {
  return (isatty(fd) && (fd === 1 ? process.stdout : process.stderr).columns) || Infinity;
}

export const fitToWindow = (text: string, prefix = "", indent = 2, fd: 1 | 2 = 1): string[] =>
  wrap(text, windowWidth(fd), prefix, indent);
