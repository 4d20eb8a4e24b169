import { damagedFiles } from "../../base/generation";
import type { RotatingReader } from "../../base/lines";
import { matchNames } from "../../base/patterns";
import { formatSize } from "../../base/units";
import { namesWithHistory } from "../../history/reader";
import type { Instance } from "../../instance/instance";
import { logPath } from "../../logs/paths";
import { clearLog } from "../../logs/room";
import { allLines, isSelected, lastLines, openLog, parseLogLine, type Selection } from "../../logs/tail";
import { defineCommand, flagValue, lineCount, UsageError } from "../parse/command";
import { knownNames, withReplicas } from "../parse/known-names";
import { parseMoment, printZone } from "../parse/times";
import { withLiveFolder } from "../supervisor/status-source";
import { follow } from "../view/follow";
import { drawUnfinished, newestUnfinished, printLines } from "../view/log-lines";
import { complain, say } from "../view/output";
import { printRun } from "../view/run-log";
import { isTerminal } from "../view/terminal";

const DISCOVERY_INTERVAL = 1000;
const ESCAPE = 27;

/** Adds a reader for each service that has appeared, from the start of its log. */
function discover(instance: Instance, patterns: readonly string[], readers: Map<string, RotatingReader>): void {
  const known = knownNames(instance);
  for (const name of patterns.flatMap((pattern) => matchNames(pattern, known))) {
    if (!readers.has(name)) readers.set(name, openLog(logPath(instance.logs, name)).rewind());
  }
}

function stampOf(flag: string, text: string | undefined): string | undefined {
  return text && flagValue(flag, () => new Date(parseMoment(text)).toISOString());
}

function matcherOf(pattern: string | undefined): Selection["matches"] {
  if (pattern === undefined) return undefined;
  const hasCapital = /\p{Lu}/u.test(pattern.replace(/\\./g, ""));
  const expression = flagValue("--grep", () => new RegExp(pattern, hasCapital ? "" : "i"));
  return (text) => expression.test(text.includes(ESCAPE) ? Bun.stripANSI(text.toString()) : text.toString());
}

function clearLogs(instance: Instance, names: readonly string[]): number {
  for (const name of names)
    say(`${name}: its log is cleared, which has freed ${formatSize(clearLog(logPath(instance.logs, name)))}`);
  return 0;
}

function runNumber(text: string): number | "last" {
  if (/^\d+$/.test(text)) return Number(text);
  if (text === "last") return text;
  throw new UsageError(`--run takes a run's number or "last", not "${text}"; "cronmon runs" lists them`);
}

export const logs = defineCommand({
  description: "Show what services have printed",
  usage: "[NAME...] [-n N] [-f] [--since WHEN] [--until WHEN] [--grep REGEX] [--run N] [--clear]",
  args: {
    lines: {
      type: "string",
      alias: "n",
      valueHint: "N",
      description: 'How many lines, or "all" (20; all with --since, --grep or --run)',
    },
    follow: { type: "boolean", alias: "f", description: "Go on printing as more arrives" },
    since: { type: "string", valueHint: "WHEN", description: 'Only since then: 2h, yesterday, or "2026-01-31 14:00"' },
    until: { type: "string", valueHint: "WHEN", description: "Only up to then" },
    grep: { type: "string", valueHint: "REGEX", description: "Only lines that match; case counts if it has a capital" },
    run: { type: "string", valueHint: "N", description: 'Only the output of that run, or of the "last" one' },
    clear: { type: "boolean", description: "Delete the logs of these services, which go on running" },
  },
  operands: [0, Infinity],
  takesNames: true,
  async run({ instance: asked, args, operands }) {
    const selection = {
      since: stampOf("--since", args.since),
      until: stampOf("--until", args.until),
      matches: matcherOf(args.grep),
    };
    const { since, until, matches } = selection;
    if (since && until && until < since) throw new UsageError("--until is earlier than --since");
    const count = lineCount(args.lines ?? (since || matches || args.run ? "all" : "20"));
    const which = args.run === undefined ? undefined : runNumber(args.run);
    if (args.clear && (operands.length === 0 || args.lines || args.follow || args.run || since || until || matches))
      throw new UsageError("--clear takes the names of services, or '*' for all, and no other flag");
    const instance = await withLiveFolder(asked);
    process.once("exit", () => {
      for (const path of damagedFiles) complain(`cronmon: ${path} is damaged, so some of its lines are left out`);
    });
    const began = Date.now();
    const known = knownNames(instance);
    const { names, replicated } = withReplicas(
      instance,
      operands,
      which === undefined ? known : [...new Set([...known, ...namesWithHistory(instance.state)])],
    );
    if (args.clear) return clearLogs(instance, names);
    if (which !== undefined) {
      const [name] = names;
      if (name === undefined || names.length > 1 || operands.length === 0)
        throw new UsageError(
          `--run takes the name of one service${replicated[0] ? `, such as ${replicated[0]}@1` : ""}`,
        );
      return printRun(instance, name, which, count, selection, Boolean(args.follow));
    }
    const patterns =
      operands.length > 0
        ? [...operands.filter((word) => !known.includes(word)), ...replicated.map((script) => `${script}@[1-9]*`)]
        : ["*"];
    const readers = new Map(names.map((name) => [name, openLog(logPath(instance.logs, name), args.follow)]));
    const labelled = (): string[] => (names.length === 1 && patterns.length === 0 ? [] : [...readers.keys()]);

    const past =
      count === Infinity
        ? allLines(readers, selection, Boolean(args.follow))
        : lastLines(readers, count, selection).values();
    const first = past.next().value;
    if (first || args.follow) printZone();
    if (first) for (const lines of [[first], past]) printLines(lines, labelled());
    if (!args.follow) {
      const isNarrowed = since || until || matches;
      if (!first && count > 0 && isTerminal)
        complain(isNarrowed ? "No line of the log matches." : "Nothing has been printed yet.");
      return 0;
    }
    if (until && Date.parse(until) < began) return 0;
    let nextDiscovery = 0;
    const printMore = (): boolean => {
      if (patterns.length > 0 && performance.now() > nextDiscovery) {
        discover(instance, patterns, readers);
        nextDiscovery = performance.now() + DISCOVERY_INTERVAL;
      }
      const batches = [...readers].map(([name, reader]) => reader.onward().map((line) => parseLogLine(name, line)));
      const active = batches.filter((batch) => batch.length > 0).length;
      const lines = batches.flat().filter((line) => isSelected(line, selection));
      if (active > 1) lines.sort((a, b) => Number(a.stamp > b.stamp) - Number(a.stamp < b.stamp));
      if (lines.length > 0) {
        drawUnfinished("");
        printLines(lines, labelled());
      }
      if (isTerminal && !matches && !until) drawUnfinished(newestUnfinished(readers, labelled()));
      return active > 0;
    };
    await follow(printMore, until ? Date.parse(until) : undefined);
    return 0;
  },
});
