import type { Instance } from "../../base/instance";
import type { RotatingReader } from "../../base/lines";
import { printable } from "../../base/text";
import { formatLocalTime } from "../../base/zone";
import { unknownService } from "../../control/protocol";
import { newestFrame } from "../../logs/frames";
import { logPath } from "../../logs/paths";
import { type LogLine, lastLines, openLog, parseLogLine } from "../../logs/tail";
import { defineCommand, lineCount } from "../command";
import { follow } from "../follow";
import { knownNames } from "../known-names";
import { complain, write } from "../output";
import { withLiveFolder } from "../status-source";
import { harmlessOutput, isTerminal, paint, type Style } from "../terminal";
import { printZone } from "../times";

const LABEL_STYLES: readonly Style[] = ["cyan", "green", "yellow", "magenta", "blue"];
const LINES_PER_WRITE = 1000;
const DISCOVERY_INTERVAL = 1000;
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

function printLines(lines: readonly LogLine[], labelled: readonly string[]): void {
  const render = renderer(labelled);
  for (let start = 0; start < lines.length; start += LINES_PER_WRITE) {
    write(Buffer.concat(lines.slice(start, start + LINES_PER_WRITE).flatMap(render)));
  }
}

let drawn = "";

/** Keeps a line that has no end yet, such as a progress bar, below the others, in place of the last such line. */
function drawUnfinished(text: string): void {
  if (text !== drawn) write(`\r\x1b[K${Bun.sliceAnsi(text, 0, (process.stdout.columns || 80) - 1)}`);
  drawn = text;
}

function newestUnfinished(readers: ReadonlyMap<string, RotatingReader>, labelled: readonly string[]): string {
  const lines = [...readers].flatMap(([name, { unfinished }]) =>
    unfinished.length > 0 ? parseLogLine(name, unfinished) : [],
  );
  const [newest] = lines.sort((a, b) => Number(a.stamp < b.stamp) - Number(a.stamp > b.stamp));
  return newest ? Buffer.concat(renderer(labelled)(newest)).toString().trimEnd().replaceAll("\t", " ") : "";
}

/** Adds a reader for each service that has appeared, from the start of its log. */
function discover(instance: Instance, readers: Map<string, RotatingReader>): void {
  for (const name of knownNames(instance)) {
    if (!readers.has(name)) readers.set(name, openLog(logPath(instance.logs, name)).rewind());
  }
}

export const logs = defineCommand({
  description: "Show what services have printed",
  usage: "[NAME...] [-n N] [-f]",
  args: {
    lines: { type: "string", alias: "n", valueHint: "N", default: "20", description: 'How many lines, or "all"' },
    follow: { type: "boolean", alias: "f", description: "Go on printing as more arrives" },
  },
  operands: [0, Infinity],
  takesNames: true,
  async run({ instance: asked, args, operands }) {
    const instance = await withLiveFolder(asked);
    const count = lineCount(args.lines);
    const known = knownNames(instance);
    for (const name of operands) if (!known.includes(name)) throw unknownService(name, known);
    const names = operands.length > 0 ? [...new Set(operands)] : known;
    const readers = new Map(names.map((name) => [name, openLog(logPath(instance.logs, name), args.follow)]));
    const labelled = (): string[] => (operands.length === 1 ? [] : [...readers.keys()]);

    const last = lastLines(readers, count);
    if (last.length > 0 || args.follow) printZone();
    printLines(last, labelled());
    if (!args.follow) {
      if (last.length === 0 && count > 0 && isTerminal) complain("Nothing has been printed yet.");
      return 0;
    }
    let nextDiscovery = 0;
    await follow(() => {
      if (operands.length === 0 && performance.now() > nextDiscovery) {
        discover(instance, readers);
        nextDiscovery = performance.now() + DISCOVERY_INTERVAL;
      }
      const batches = [...readers].map(([name, reader]) => reader.onward().map((line) => parseLogLine(name, line)));
      const lines = batches.flat();
      if (batches.filter((batch) => batch.length > 0).length > 1)
        lines.sort((a, b) => Number(a.stamp > b.stamp) - Number(a.stamp < b.stamp));
      if (lines.length > 0) {
        drawUnfinished("");
        printLines(lines, labelled());
      }
      if (isTerminal) drawUnfinished(newestUnfinished(readers, labelled()));
      return lines.length > 0;
    });
    return 0;
  },
});
