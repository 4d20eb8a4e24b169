/** What `doctor` checks of the crontab, the cron daemon and its ticks. */
import { existsSync } from "node:fs";
import { attempt, describeError } from "../../base/errors";
import { canonicalPath } from "../../base/files";
import { formatDuration } from "../../base/units";
import { localZone } from "../../base/zone";
import type { Ping } from "../../control/protocol";
import { type CronJob, jobsIn } from "../../cron/block";
import { hasCrontabCommand, readCrontab } from "../../cron/crontab";
import { cronTakesReboot } from "../../cron/dialect";
import { mayVanish } from "../../cron/lasting-command";
import type { Instance } from "../../instance/instance";
import { readProcFile, visitAllProcesses } from "../../process/proc";
import { nextTime } from "../../script/cron-times";
import { caution, type Finding, ok, problem } from "./finding";

const INSTALL = 'Run "cronmon install".';
const TICK_DELAY = 20_000;
const CRON_PATH = "/usr/bin:/bin";
const LONGEST_OUTSIDE_PAUSE = 25 * 60 * 60_000;

const ago = (time: number): string => formatDuration(Math.max(1000, Date.now() - time));

function* checkJobs(jobs: readonly CronJob[], instance: Instance): Generator<Finding> {
  const [hasReboot, takesReboot] = [jobs.some(({ times }) => times === "@reboot"), cronTakesReboot()];
  if (takesReboot && !hasReboot) yield caution("the crontab has no @reboot line for cronmon", INSTALL);
  if (hasReboot && !takesReboot) {
    yield problem(
      "the crontab has a @reboot line, which crashes this BusyBox's crond",
      'Run "cronmon install", which removes that line, and then start crond again.',
    );
  }
  if (jobs.every(({ times }) => times === "@reboot")) yield problem("cron starts cronmon only at boot", INSTALL);
  if (jobs.some(({ isTick }) => !isTick))
    yield caution('the crontab has old lines without "tick", which start cronmon even after "cronmon down"', INSTALL);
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
      "other users' processes are hidden, so cronmon cannot see whether a cron daemon is running",
      "Ask your host whether cron jobs run here.",
    );
  }
  return problem(
    "no cron daemon is running",
    'Start cron, or ask your host to; until then, run "cronmon up" after each reboot.',
  );
}

/** Undefined if it is too early to tell. */
function checkTicks(jobs: readonly CronJob[], { last_tick, ticks_expected_since }: Ping): Finding | undefined {
  const times = jobs.find(({ times, isTick }) => isTick && times !== "@reboot")?.times;
  if (!times || !ticks_expected_since) return undefined;
  const last = last_tick ? Date.parse(last_tick) : undefined;
  const since = Math.max(last ?? 0, Date.parse(ticks_expected_since));
  // Allow for one missed tick, which can happen by chance, as when the clock jumps.
  const next = (after: number): number => attempt(() => nextTime(times, after, localZone)) ?? Infinity;

  if (Date.now() < next(next(since)) + TICK_DELAY)
    return last === undefined ? undefined : ok(`cron's last tick came ${ago(last)} ago`);
  return problem(
    `cron is not running cronmon: ${last === undefined ? `no tick has come in ${ago(since)}` : `its last tick came ${ago(last)} ago`}`,
    "Check that cron is running, and that your account may use it: cron.allow or an expired password can prevent that. Cron's log or mail may say more.",
  );
}

/** A control panel's scheduler may run `tick` instead of cron. Its interval is unknown, so one tick a day is enough. */
function outsideTicks(instance: Instance, ping: Ping | undefined): Finding | undefined {
  const last = Date.parse(ping?.last_tick ?? "");
  const isRecent = last >= Date.parse(ping?.ticks_expected_since ?? "") && Date.now() - last < LONGEST_OUTSIDE_PAUSE;
  if (!isRecent || attempt(() => jobsIn(readCrontab(), instance.journal).length)) return undefined;
  return ok(`a scheduler other than your crontab runs "cronmon tick"; the last came ${ago(last)} ago`);
}

export function* checkCron(instance: Instance, ping: Ping | undefined): Generator<Finding> {
  const outside = outsideTicks(instance, ping);
  if (outside) {
    yield outside;
    return;
  }
  if (!hasCrontabCommand()) {
    yield problem('there is no "crontab" command', 'Run "cronmon install" to see the alternatives.');
    return;
  }
  let jobs: CronJob[] = [];
  try {
    jobs = jobsIn(readCrontab(), instance.journal);
    if (jobs.length > 0) yield* checkJobs(jobs, instance);
    else yield problem("cronmon is not in your crontab, so it will not start after a reboot", INSTALL);
  } catch (error) {
    yield problem(describeError(error), "Ask your host to let you use cron.");
  }
  const ticks = ping && checkTicks(jobs, ping);
  if (ticks) yield ticks;
  if (ticks?.level !== "ok") yield checkDaemon();
}
