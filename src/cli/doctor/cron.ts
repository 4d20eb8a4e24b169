import { existsSync } from "node:fs";
import { describeError } from "../../base/errors";
import { canonicalPath } from "../../base/files";
import type { Instance } from "../../base/instance";
import { type CronJob, jobsIn } from "../../cron/block";
import { hasCrontabCommand, readCrontab } from "../../cron/crontab";
import { mayVanish } from "../../cron/lasting-command";
import { readProcFile, visitAllProcesses } from "../../process/proc";
import { caution, type Finding, ok, problem } from "./finding";

const INSTALL = 'Run "cronmon install".';
const CRON_PATH = "/usr/bin:/bin";

function* checkJobs(jobs: readonly CronJob[], instance: Instance): Generator<Finding> {
  if (!jobs.some(({ times }) => times === "@reboot"))
    yield caution("the crontab has no @reboot line for cronmon", INSTALL);
  if (jobs.every(({ times }) => times === "@reboot")) yield problem("cron starts cronmon only at boot", INSTALL);
  if (jobs.some(({ isTick }) => !isTick))
    yield caution('the crontab has old lines without "tick", which ignore "down"', INSTALL);
  for (const scripts of new Set(jobs.map((job) => job.scripts))) {
    if (canonicalPath(scripts) === canonicalPath(instance.scripts)) continue;
    yield problem(
      `cron starts cronmon on another scripts folder, ${scripts}`,
      'Run "cronmon install -s FOLDER" with the right one.',
    );
  }
  for (const [binary = "", ...rest] of new Map(jobs.map(({ program }) => [program.join("\0"), program])).values()) {
    const files = [binary, ...rest.filter((word) => word.startsWith("/"))];
    const missing = Bun.which(binary, { PATH: CRON_PATH }) ? files.slice(1).find((file) => !existsSync(file)) : binary;
    const passing = files.find(mayVanish);
    if (missing !== undefined)
      yield problem(`the crontab runs ${missing}, which is missing or not executable`, INSTALL);
    else if (passing !== undefined)
      yield problem(`the crontab runs ${passing}, which is in a cache or temp folder`, INSTALL);
    else yield ok(`the crontab runs ${files.at(-1)}`);
  }
}

export function checkDaemon(): Finding {
  let daemon: string | undefined;
  visitAllProcesses((pid) => {
    const name = readProcFile(pid, "comm")?.trim() ?? "";
    const isBusyBox = name === "busybox" && readProcFile(pid, "cmdline")?.split("\0").includes("crond");
    if (/^(cron|crond|cronie|fcron|dcron|mcron)$/.test(name) || isBusyBox) daemon ??= `${name}, pid ${pid}`;
  });
  if (daemon) return ok(`a cron daemon is running (${daemon})`);
  if (!readProcFile(1, "comm")) {
    return caution(
      "other users' processes are hidden, so no cron daemon can be seen",
      "Ask your host whether cron jobs run here.",
    );
  }
  return problem(
    "no cron daemon is running",
    'Start cron, or ask your host to; until then, run "cronmon up" after each reboot.',
  );
}

export function* checkCron(instance: Instance): Generator<Finding> {
  if (!hasCrontabCommand()) {
    yield problem('there is no "crontab" command', 'Run "cronmon install" to see the alternatives.');
    return;
  }
  try {
    const jobs = jobsIn(readCrontab(), instance.journal);
    if (jobs.length > 0) yield* checkJobs(jobs, instance);
    else yield problem("cronmon is not in your crontab, so it will not start after a reboot", INSTALL);
  } catch (error) {
    yield problem(describeError(error), "Ask your host to let you use cron.");
  }
  yield checkDaemon();
}
