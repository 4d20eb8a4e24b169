/** A service's runs and their output, from the files, so that they are there with the supervisor down. */
import { readRuns } from "../../history/reader";
import type { RunRow } from "../../history/row";
import { outputOfRun } from "../../history/run-output";
import type { Instance } from "../../instance/instance";
import type { RunOutput } from "../protocol";
import { shownText } from "./log-pages";

const MOST_RUNS = 50;
const MOST_LINES = 1000;

/** Oldest first. */
export function latestRuns(instance: Instance, names: readonly string[]): RunRow[] {
  const runs = names.flatMap((name) => readRuns(instance, name, MOST_RUNS));
  // One service's runs keep their order, even if the clock has stepped.
  if (names.length > 1) runs.sort((a, b) => Date.parse(a.started_at) - Date.parse(b.started_at));
  return runs.slice(-MOST_RUNS);
}

export function shownOutput(instance: Instance, name: string, run: number): RunOutput {
  const { lines, lost } = outputOfRun(instance, name, run, MOST_LINES + 1);
  return {
    lines: lines.slice(-MOST_LINES).map(({ stamp, text }) => ({ stamp, text: shownText(text) })),
    has_more: lines.length > MOST_LINES,
    lost,
  };
}
