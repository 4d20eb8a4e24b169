import { explained } from "../../base/errors";
import { matchNames } from "../../base/patterns";
import { plural } from "../../base/text";
import { decodeEvent, encodeEvent, isBadNews, type JournalEntry, serviceOf } from "../../journal/events";
import { formatEvent } from "../../journal/human";
import { openJournalLines } from "../../journal/reader";
import { defineCommand, flagValue, lineCount } from "../parse/command";
import { chosenNames, isReplicaOf, knownNames, scriptNames } from "../parse/known-names";
import { parseMoment, printZone } from "../parse/times";
import { withLiveFolder } from "../supervisor/status-source";
import { follow } from "../view/follow";
import { complain, write } from "../view/output";
import { isTerminal, paint } from "../view/terminal";

const DEFAULT_COUNT = 20;

function forPeople(entry: JournalEntry): string {
  const line = formatEvent(entry, entry.time);
  return `${isBadNews(entry) ? paint(entry.type === "warning" ? "yellow" : "red", line) : line}\n`;
}

export const events = defineCommand({
  description: "Show the journal: starts, exits, warnings and their reasons",
  usage: "[NAME] [-n N] [-f] [--since 2h] [--failed] [--json]",
  args: {
    lines: {
      type: "string",
      alias: "n",
      valueHint: "N",
      description: 'How many events, or "all" (20; all with --since)',
    },
    follow: { type: "boolean", alias: "f", description: "Go on printing as more happen" },
    since: { type: "string", valueHint: "WHEN", description: 'Only since then: 2h, yesterday, or "2026-01-31 14:00"' },
    failed: { type: "boolean", description: "Only what went wrong: failures, forced stops and warnings" },
    json: { type: "boolean", description: "Print one JSON object a line" },
  },
  operands: [0, 1],
  takesNames: true,
  async run({ instance, args, operands: [name] }) {
    const { lines, since: sinceText } = args;
    const since = sinceText === undefined ? -Infinity : flagValue("--since", () => parseMoment(sinceText));
    const count =
      lines === undefined ? (sinceText === undefined ? DEFAULT_COUNT : Infinity) : lineCount(lines, "events");
    const live = name === undefined ? undefined : await withLiveFolder(instance);
    const [known, scripts] = live ? [knownNames(live), scriptNames(live)] : [[], []];
    // The journal may mention services that no longer have a script or a log.
    const isNamed = (one: string): boolean =>
      known.includes(name ?? "")
        ? one === name || isReplicaOf(name ?? "", one, scripts)
        : one !== "" && matchNames(name ?? "", [one]).length > 0;
    const isWanted = (entry: JournalEntry | undefined): entry is JournalEntry =>
      entry !== undefined &&
      (!args.failed || isBadNews(entry)) &&
      (name === undefined || isNamed(serviceOf(entry) ?? ""));
    const show = (entries: readonly JournalEntry[]): void =>
      write(entries.map((entry) => (args.json ? encodeEvent(entry, entry.time) : forPeople(entry))).join(""));

    using reader = explained(`cannot read ${instance.journal}`, () => openJournalLines(instance.journal, args.follow));
    const last: JournalEntry[] = [];
    let unreadable = 0;
    for (const line of count > 0 ? reader.backward() : []) {
      const entry = decodeEvent(line.toString());
      if (!entry && line.toString().trim() !== "") unreadable++;
      if (entry && entry.time.getTime() < since) break;
      if (isWanted(entry) && last.push(entry) >= count) break;
    }
    if (name !== undefined && last.length === 0 && count > 0 && since === -Infinity) chosenNames([name], known);
    if (!args.json && (last.length > 0 || args.follow)) printZone();
    show(last.reverse());
    if (unreadable > 0)
      complain(`cronmon: skipped ${plural(unreadable, "line")}: damaged, not UTF-8, or of an unknown type`);
    if (!args.follow) {
      if (last.length === 0 && count > 0 && isTerminal) complain("No events.");
      return 0;
    }
    await follow(() => {
      const fresh = reader.onward();
      show(fresh.map((line) => decodeEvent(line.toString())).filter(isWanted));
      return fresh.length > 0;
    });
    return 0;
  },
});
