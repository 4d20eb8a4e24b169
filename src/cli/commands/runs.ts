import { lastRows, namesWithHistory } from "../../history/reader";
import { isFailure, type StoredRun } from "../../history/row";
import { defineCommand, flagValue, lineCount } from "../parse/command";
import { knownNames, withReplicas } from "../parse/known-names";
import { parseMoment, printZone } from "../parse/times";
import { historiesOf } from "../supervisor/history-source";
import { withLiveFolder } from "../supervisor/status-source";
import { complain, print } from "../view/output";
import { runTable } from "../view/run-table";

/** The runs that were still going at `since`, or began after it. */
function* runsSince(backward: Iterable<StoredRun>, since: number): Generator<StoredRun> {
  for (const run of backward) {
    if (run.result === "running" || Date.parse(run.ended_at ?? run.started_at) >= since) yield run;
    else if (run.run !== null) return;
  }
}

export const runs = defineCommand({
  description: "List past runs, and how each one ended",
  usage: "[NAME...] [--failed] [-n N] [--since WHEN] [--json]",
  remarks: ['"cronmon logs NAME --run N" shows what one of them printed.'],
  examples: ["cronmon runs backup", "cronmon runs --failed --since yesterday"],
  args: {
    failed: { type: "boolean", description: "Only runs that failed or were interrupted" },
    count: { type: "string", alias: "n", valueHint: "N", description: 'How many, or "all" (20; all with --since)' },
    since: { type: "string", valueHint: "WHEN", description: 'Only since then: 2h, yesterday, or "2026-01-31 14:00"' },
    json: { type: "boolean", description: "Print a JSON object for each run, on a line of its own" },
  },
  operands: [0, Infinity],
  takesNames: true,
  async run({ instance: asked, args, operands }) {
    const { since: moment } = args;
    const since = moment === undefined ? -Infinity : flagValue("--since", () => parseMoment(moment));
    const count = lineCount(args.count ?? (moment === undefined ? "20" : "all"), "runs");
    const instance = await withLiveFolder(asked);
    const known = [...new Set([...knownNames(instance), ...namesWithHistory(instance.state)])].sort();
    const { names } = withReplicas(instance, operands, known);
    const histories = await historiesOf(instance, names);
    const all = names.flatMap((name, index) => {
      const chosen = runsSince(histories[index] ?? [], since).filter((run) => !args.failed || isFailure(run));
      return lastRows(name, chosen, count);
    });
    // One service's runs keep their order, even if the clock has stepped.
    if (names.length > 1) all.sort((a, b) => Date.parse(a.started_at) - Date.parse(b.started_at));
    const rows = all.slice(Math.max(0, all.length - count));
    if (args.json) for (const row of rows) print(JSON.stringify(row));
    else if (rows.length > 0) {
      printZone();
      for (const line of runTable(rows, true)) print(line);
    } else if (count > 0) complain(args.failed || moment ? "No run matches." : "No run has been recorded yet.");
    return 0;
  },
});
