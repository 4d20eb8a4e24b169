/** What `logs --run` prints. */

import { isHungUp } from "../../../native";
import { sleep } from "../../base/clock";
import { runsBackward } from "../../history/reader";
import { findRun } from "../../history/run-output";
import type { Instance } from "../../instance/instance";
import { allLines, isSelected, lastLines, openLog, parseLogLine, type Selection } from "../../logs/tail";
import { printZone } from "../parse/times";
import { printLines } from "./log-lines";
import { complain } from "./output";
import { isTerminal } from "./terminal";

const POLL = 100;

/** Prints one run's output, as far as `selection` and `count` leave it. */
export async function printRun(
  instance: Instance,
  name: string,
  which: number | "last",
  count: number,
  selection: Selection,
  follows: boolean,
): Promise<number> {
  const find = (number: number | "last") => findRun(instance.logs, name, runsBackward(instance, name), number);
  const { run, log, lost, selection: own } = find(which);
  if (lost !== "none") {
    const part = lost === "all" ? "the output" : "the start of the output";
    complain(
      `${name}: ${part} of run ${run.run} has been rotated away or cleared, or the disk was full; to keep more output, raise "log-size" or "log-keep"`,
    );
  }
  if (lost === "all" && run.result !== "running") return 1;
  const narrowed = ({ since, until }: Selection): Selection => ({
    matches: selection.matches,
    since: [since, selection.since].filter(Boolean).sort().at(-1),
    until: [until, selection.until].filter(Boolean).sort().at(0),
  });
  let isOver = !follows || run.result !== "running";
  const reader = openLog(log, !isOver);
  const readers = new Map([[name, reader]]);
  printZone();
  printLines(
    count === Infinity ? allLines(readers, narrowed(own), !isOver) : lastLines(readers, count, narrowed(own)),
    [],
  );
  if (isOver && !run.first_output && isTerminal) complain(`Run ${run.run} has printed nothing.`);
  while (!isOver && !isHungUp(1)) {
    await sleep(POLL);
    const now = find(run.run ?? which);
    isOver = now.run.result !== "running";
    for (let batch = reader.onward(); batch.length > 0; batch = reader.onward())
      printLines(
        batch.map((line) => parseLogLine(name, line)).filter((line) => isSelected(line, narrowed(now.selection))),
        [],
      );
  }
  return 0;
}
