/** Prints the lines of logs. */

import type { RotatingReader } from "../../base/lines";
import { printable } from "../../base/text";
import { formatLocalTime } from "../../base/zone";
import { newestFrame } from "../../logs/frames";
import { type LogLine, parseLogLine } from "../../logs/tail";
import { write } from "./output";
import { harmlessOutput, isTerminal, paint, type Style } from "./terminal";

const LABEL_STYLES: readonly Style[] = ["cyan", "green", "yellow", "magenta", "blue"];
const LINES_PER_WRITE = 1000;
const NEWLINE = Buffer.from("\n");

/** In a pipe the bytes pass as they were logged; on a terminal the time is local and the text harmless. */
function renderer(labelled: readonly string[]): (line: LogLine) => Buffer[] {
  const width = Math.max(0, ...labelled.map((name) => Bun.stringWidth(printable(name))));
  const labels = new Map(
    labelled.map((name, index) => {
      const padded = printable(name) + " ".repeat(width - Bun.stringWidth(printable(name)));
      return [name, `${paint(LABEL_STYLES[index % LABEL_STYLES.length] ?? "cyan", `${padded} |`)} `];
    }),
  );
  return ({ service, stamp, text }) => {
    const label = labels.get(service) ?? "";
    if (!isTerminal) return [Buffer.from(`${stamp && `${stamp} `}${label}`), text, NEWLINE];
    const time = Number.isNaN(Date.parse(stamp)) ? "" : `${paint("dim", formatLocalTime(new Date(stamp)))} `;
    return [Buffer.from(`${time}${label}${harmlessOutput(newestFrame(text).toString())}\n`)];
  };
}

export function printLines(lines: Iterable<LogLine>, labelled: readonly string[]): void {
  const render = renderer(labelled);
  let [batch, count]: [Buffer[], number] = [[], 0];
  for (const line of lines) {
    batch.push(...render(line));
    if (++count % LINES_PER_WRITE > 0) continue;
    write(Buffer.concat(batch));
    batch = [];
  }
  write(Buffer.concat(batch));
}

let drawn = "";

/** Keeps a line that has no end yet, such as a progress bar, below the others, in place of the last such line. */
export function drawUnfinished(text: string): void {
  if (text !== drawn) write(`\r\x1b[K${Bun.sliceAnsi(text, 0, (process.stdout.columns || 80) - 1)}`);
  drawn = text;
}

export function newestUnfinished(readers: ReadonlyMap<string, RotatingReader>, labelled: readonly string[]): string {
  const lines = [...readers].flatMap(([name, { unfinished }]) =>
    unfinished.length > 0 ? parseLogLine(name, unfinished) : [],
  );
  const [newest] = lines.sort((a, b) => Number(a.stamp < b.stamp) - Number(a.stamp > b.stamp));
  return newest ? Buffer.concat(renderer(labelled)(newest)).toString().trimEnd().replaceAll("\t", " ") : "";
}
