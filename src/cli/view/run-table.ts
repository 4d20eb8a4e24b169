/** The table of runs, as `runs`, `status NAME` and `top` show it. */

import { printable } from "../../base/text";
import { formatDuration, formatSize } from "../../base/units";
import { formatLocalTime } from "../../base/zone";
import type { RunRow } from "../../history/row";
import type { RunResult } from "../../service/run-notes";
import { alignColumns, paint, type Style } from "./terminal";

export const RESULT_STYLES: Record<RunResult, Style> = {
  running: "cyan",
  success: "green",
  failure: "red",
  interrupted: "red",
  stopped: "dim",
  skipped: "yellow",
};

const lengthOf = (seconds: number | null): string =>
  seconds === null ? "-" : formatDuration(Math.round(seconds * 1000));

function endingOf({ result, reason, exit_code }: RunRow): string {
  const needsNoReason = reason === null || (result === "success" && exit_code === 0);
  return `${paint(RESULT_STYLES[result], result)}${needsNoReason ? "" : `: ${printable(reason)}`}`;
}

/** The header, then a line for each run. */
export function runTable(runs: readonly RunRow[], hasNames: boolean): string[] {
  const rows = runs.map((run) => [
    printable(run.name),
    String(run.run ?? "-"),
    formatLocalTime(new Date(run.started_at)),
    lengthOf(run.duration_seconds),
    run.cause ?? "-",
    run.peak_memory_bytes === null ? "-" : formatSize(run.peak_memory_bytes),
    lengthOf(run.cpu_seconds),
    endingOf(run),
  ]);
  const header = ["NAME", "RUN", "STARTED", "TOOK", "CAUSE", "MEMORY", "CPU", "RESULT"];
  const first = hasNames ? 0 : 1;
  const [heading = "", ...lines] = alignColumns(
    [header, ...rows].map((row) => row.slice(first)),
    [1, 3, 5, 6].map((column) => column - first),
  );
  return [paint("bold", heading), ...lines];
}
