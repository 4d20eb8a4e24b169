/** `start --wait`: runs a job, shows its output as it comes, and reports how the run ended. */

import { join } from "node:path";
import { sleep, within } from "../../base/clock";
import { describeError } from "../../base/errors";
import { shellQuote } from "../../base/shell";
import { formatDuration } from "../../base/units";
import { ask } from "../../control/presence";
import type { Outcome, Outcomes, Runs } from "../../control/protocol";
import type { RunRow } from "../../history/row";
import type { RunOutput } from "../../history/run-output";
import type { Instance } from "../../instance/instance";
import { newestFrame } from "../../logs/frames";
import { logPath } from "../../logs/paths";
import { openLog, parseLogLine } from "../../logs/tail";
import { readScript } from "../../script/prepare";
import { restartRule } from "../../service/queries";
import { oneName } from "../parse/known-names";
import { complain, ReaderGone, write } from "../view/output";
import { harmlessOutput, isTerminal } from "../view/terminal";
import { withLiveFolder } from "./status-source";

const POLL = 100;
const LONGEST_ANSWER = 200;
const INTERRUPTED = 130;

async function runsOf(instance: Instance, name: string): Promise<RunRow[]> {
  const { runs } = await ask<Runs>(instance, `/runs?name=${encodeURIComponent(name)}&n=200`);
  return runs.filter(({ run }) => run !== null);
}

/** Each call prints the lines of the run that have arrived since the last one. */
function outputPrinter(log: string, since: string): (until: string | null) => void {
  const reader = openLog(log, true).seek((start) => parseLogLine("", start).stamp < since);
  let isRead = true;
  return (until) => {
    for (let batch = reader.onward(); isRead && batch.length > 0; batch = reader.onward()) {
      const texts = batch
        .map((line) => parseLogLine("", line))
        .filter(({ stamp }) => stamp >= since && stamp <= (until ?? "~"));
      const shown = texts.map(({ text }) =>
        isTerminal ? Buffer.from(harmlessOutput(newestFrame(text).toString())) : text,
      );
      try {
        write(Buffer.concat(shown.flatMap((text) => [text, Buffer.from("\n")])));
      } catch (error) {
        // If the reader of stdout has gone, stop printing but keep waiting, so that the exit code is still the job's.
        if (!(error instanceof ReaderGone)) throw error;
        isRead = false;
      }
    }
  };
}

export async function startAndWait(asked: Instance, word: string): Promise<number> {
  const instance = await withLiveFolder(asked);
  const name = oneName(instance, word);
  const settings = readScript(join(instance.scripts, name)).configuration?.settings;
  if (settings && (restartRule(settings) === "always" || settings.replicas))
    throw new Error(`--wait is for a job, and ${name} is a service, which does not end; leave --wait out`);
  process.once("SIGINT", () => {
    complain(`${name}: it keeps running; "cronmon stop ${shellQuote(name)}" stops it`);
    process.exit(INTERRUPTED);
  });

  await ask(instance, "/rescan", {});
  const before = (await runsOf(instance, name)).at(-1);
  const started = ask<Outcomes>(instance, "/start", { names: [name] });
  // For a one-off step, the supervisor answers only when the run ends, so do not hold the output back for that.
  let answer: Pick<Outcome, "ok" | "message"> | undefined;
  const answered = started.then(
    ({ results }) => results[0],
    (error: unknown) => ({ ok: false, message: describeError(error) }),
  );
  await within(
    LONGEST_ANSWER,
    answered.then((outcome) => {
      answer = outcome;
    }),
  );

  let [wanted, printOutput]: [RunRow | undefined, ReturnType<typeof outputPrinter> | undefined] = [
    undefined,
    undefined,
  ];
  for (; ; await sleep(POLL)) {
    const [known, runs] = [answer, await runsOf(instance, name)];
    const newer = runs.filter(({ run }) => (run ?? 0) > (before?.run ?? 0));
    // Wait for the run that was already going, unless it ended before the start command arrived.
    const joined = before?.result === "running" && newer[0]?.cause !== "user" ? before : undefined;
    const number: number | null | undefined = (wanted ?? joined ?? newer[0])?.run;
    wanted = runs.find(({ run }) => run === number);
    if (!wanted && known && (!known.ok || number !== undefined)) {
      complain(`${name}: ${known.message}`);
      return 1;
    }
    if (!wanted) continue;
    printOutput ??= outputPrinter(logPath(instance.logs, name), wanted.started_at);
    printOutput(wanted.ended_at);
    if (wanted.result === "running") continue;
    const { run, result, reason, duration_seconds: seconds } = wanted;
    const { lost } = await ask<Pick<RunOutput, "lost">>(
      instance,
      `/run-output?name=${encodeURIComponent(name)}&run=${run}&n=0`,
    );
    if (lost !== "none")
      complain(`${name}: its log has not kept all of this output, so some lines may be missing above`);
    const how =
      { success: "succeeded", failure: "failed", stopped: "was stopped" }[result as string] ?? `was ${result}`;
    const time = seconds === null ? "" : ` after ${formatDuration(Math.round(seconds * 1000))}`;
    complain(`${name}: run ${run} ${how}${time}${result === "success" ? "" : `: ${reason}`}`);
    return result === "success" ? 0 : 1;
  }
}
