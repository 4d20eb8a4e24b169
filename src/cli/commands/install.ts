import { attempt, describeError, explained } from "../../base/errors";
import { shellQuote } from "../../base/shell";
import { claimHolder } from "../../control/claim";
import { request } from "../../control/client";
import { isInThisNamespace } from "../../control/presence";
import type { Ping } from "../../control/protocol";
import { jobsIn, withBlock } from "../../cron/block";
import { hasCrontabCommand, readCrontab, writeCrontab } from "../../cron/crontab";
import { cronTakesReboot } from "../../cron/dialect";
import { asInstalled } from "../../cron/installed";
import { lastingCommand } from "../../cron/lasting-command";
import { cronLines, describeTimes } from "../../cron/lines";
import { type Instance, instanceFlags } from "../../instance/instance";
import { VERSION } from "../../instance/self";
import { executableOf, readEnvironment } from "../../process/proc";
import { sharedEnvFileOf } from "../../script/environment";
import { checkDaemon } from "../doctor/cron";
import { describeLostVariables, journalFlag } from "../environment/lost-variables";
import { loginSettings, saveVariables } from "../environment/saved-variables";
import { defineCommand, UsageError } from "../parse/command";
import { scriptNames } from "../parse/known-names";
import { fetchStatus, withLiveFolder } from "../supervisor/status-source";
import { upgradeSupervisor } from "../supervisor/upgrade";
import { complain, say } from "../view/output";
import { askedTimes, EVERY_FLAG, tickTimes } from "./cron";
import { liftAndBringUp } from "./up";

function tickCommand(instance: Instance): { self: string[]; tick: string[] } {
  const { command, copy } = lastingCommand();
  if (copy) say(`This cronmon is in a cache or temp folder, so a permanent copy is at ${copy}`);
  return { self: command, tick: [...command, "tick", ...instanceFlags(instance)] };
}

function explainNoCrontab(instance: Instance): void {
  complain(
    'cronmon: there is no "crontab" command here, so nothing was installed. Instead:',
    "  - have your host's task scheduler or control panel run this at boot and every few minutes:",
    `      ${tickCommand(instance).tick.map(shellQuote).join(" ")}`,
    "  - or put that line in ~/.profile, to have it run when you log in;",
    '  - or, in a container, make "cronmon" the command that it runs.',
    `A scheduler gives programs only a short PATH, so put your own into ${sharedEnvFileOf(instance.scripts)}, as PATH=...`,
    '"cronmon up" starts it now, until the next reboot.',
  );
}

/** The variables of `--keep`. Values come from the supervisor, which is what services have, or else from this shell. */
function variablesToKeep(instance: Instance, flags: readonly (readonly [string, string])[]): Map<string, string> {
  const names = flags.flatMap(([flag, value]) => (flag === "keep" ? value.split(/[\s,]+/).filter(Boolean) : []));
  const pid = names.length > 0 ? claimHolder(instance)?.pid : undefined;
  const running = pid === undefined ? undefined : readEnvironment(pid);
  return new Map(
    names.map((name) => {
      if (!/^[A-Za-z_]\w*$/.test(name))
        throw new UsageError("--keep takes the names of variables, without their values");
      const value = running?.get(name) ?? process.env[name];
      if (value === undefined) throw new UsageError(`--keep: neither cronmon nor this shell has exported ${name}`);
      return [name, value];
    }),
  );
}

/** Returns a function that says what was saved. */
function save(scripts: string, variables: ReadonlyMap<string, string>): () => void {
  const envFile = sharedEnvFileOf(scripts);
  const saved = explained(`cannot save your PATH in ${envFile}`, () => saveVariables(scripts, variables));
  return () => saved.length > 0 && say(`Saved your ${saved.join(", ")} in ${envFile}`);
}

/** Has the cronmon that cron now starts take over from the running one, unless they are the same. */
async function upgradeIfOther(instance: Instance, running: Ping, command: readonly string[]): Promise<void> {
  if (!isInThisNamespace(instance, running.pid)) return;
  const { upgrade_pending, version } = (await fetchStatus(instance)).supervisor;
  const isElsewhere = (attempt(() => executableOf(running.pid)) ?? command[0]) !== command[0];
  if (!upgrade_pending && !isElsewhere && version === VERSION) return;
  await upgradeSupervisor(instance, running, command).catch((error: unknown) =>
    complain(`cronmon: ${describeError(error)}`),
  );
}

export const install = defineCommand({
  description: "Have cron keep cronmon running, and start it now",
  usage: "[--every MINUTES] [--keep NAME,...]",
  args: {
    every: EVERY_FLAG,
    keep: {
      type: "string",
      valueHint: "NAME,...",
      description: "Also save these variables, as services have them now",
    },
  },
  ignoresCaller: true,
  async run({ instance: asked, args, flags }) {
    const every = askedTimes(args.every);
    const kept = variablesToKeep(asked, flags);
    if (!hasCrontabCommand()) {
      if (kept.size > 0) save((await withLiveFolder(asked)).scripts, kept)();
      explainNoCrontab(asked);
      return 1;
    }
    const before = readCrontab();
    // Keep the old lines' settings unless a flag changes them, or the services in their folder would be dropped.
    const old = jobsIn(before, asked.journal);
    const instance = asInstalled(asked, before);
    const { scripts } = instance;
    const times = every ?? tickTimes(old);

    const { self, tick } = tickCommand(instance);
    const atBoot = cronTakesReboot();
    const after = withBlock(before, instance.spelledJournal, cronLines(tick, times, atBoot));
    const tellSaved = save(scripts, new Map([...loginSettings(), ...kept]));
    if (after !== before) writeCrontab(after);

    if (old.some(({ isTick }) => !isTick)) say("Replaced the old cronmon lines in your crontab");
    say(
      after === before
        ? "Your crontab is already set up"
        : atBoot
          ? `Cron now starts cronmon at boot, and checks on it ${describeTimes(times)}`
          : `Cron now checks on cronmon ${describeTimes(times)}, so it also starts cronmon after a reboot; this cron cannot take @reboot lines`,
    );
    const daemon = checkDaemon();
    if (daemon.level === "problem") say(`But ${daemon.text}. ${daemon.cure}`);
    tellSaved();
    const { presence, wasRunning } = await liftAndBringUp(instance, self);
    if (presence.kind === "absent" || presence.kind === "hung") return 1;
    if (presence.kind === "answering" && wasRunning) await upgradeIfOther(instance, presence, self);
    if (after !== before) await request(instance, "/ping?from=install", { timeout: 1000 }).catch(() => {});
    const lost =
      presence.kind === "answering" &&
      isInThisNamespace(instance, presence.pid) &&
      describeLostVariables(instance, presence.pid, journalFlag(flags, instance));
    if (lost) say(`Note: ${lost.text}`);
    if (lost) say(lost.cure);
    if (scriptNames(instance).length === 0)
      say(`Add a service with "cronmon add NAME -- COMMAND", or put an executable in ${scripts}`);
    return 0;
  },
});
