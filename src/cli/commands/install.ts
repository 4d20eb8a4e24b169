import { attempt, describeError, explained } from "../../base/errors";
import { type Instance, instanceFlags } from "../../base/instance";
import { VERSION } from "../../base/self";
import { shellQuote } from "../../base/shell";
import type { Ping } from "../../control/protocol";
import { jobsIn, withBlock } from "../../cron/block";
import { hasCrontabCommand, readCrontab, writeCrontab } from "../../cron/crontab";
import { asInstalled } from "../../cron/installed";
import { lastingCommand } from "../../cron/lasting-command";
import { cronLines, describeTimes, everyMinutes } from "../../cron/lines";
import { executableOf } from "../../process/proc";
import { sharedEnvFileOf } from "../../script/environment";
import { defineCommand, flagValue } from "../command";
import { checkDaemon } from "../doctor/cron";
import { scriptNames } from "../known-names";
import { complain, say } from "../output";
import { saveEnvironment } from "../save-environment";
import { fetchStatus } from "../status-source";
import { upgradeSupervisor } from "../upgrade-supervisor";
import { liftAndBringUp } from "./up";

function tickCommand(instance: Instance): { self: string[]; tick: string[] } {
  const { command, copy } = lastingCommand();
  if (copy) say(`This cronmon is in a cache or temp folder, so a lasting copy is at ${copy}`);
  return { self: command, tick: [...command, "tick", ...instanceFlags(instance)] };
}

function explainNoCrontab(instance: Instance): void {
  complain(
    'cronmon: there is no "crontab" command here, so nothing was installed. Instead:',
    "  - have your host's task scheduler or control panel run this at boot and every few minutes:",
    `      ${tickCommand(instance).tick.map(shellQuote).join(" ")}`,
    "  - or put that line in ~/.profile, to have it run when you log in;",
    '  - or, in a container, make "cronmon" the command that it runs.',
    `A scheduler's PATH is bare, so put yours into ${sharedEnvFileOf(instance.scripts)}, as PATH=...`,
    '"cronmon up" starts it now, until the next reboot.',
  );
}

/** Has the cronmon that cron now starts take over from the running one, unless they are the same. */
async function upgradeIfOther(instance: Instance, running: Ping, command: readonly string[]): Promise<void> {
  const { upgrade_pending, version } = (await fetchStatus(instance)).supervisor;
  const isElsewhere = (attempt(() => executableOf(running.pid)) ?? command[0]) !== command[0];
  if (!upgrade_pending && !isElsewhere && version === VERSION) return;
  await upgradeSupervisor(instance, running, command).catch((error: unknown) =>
    complain(`cronmon: ${describeError(error)}`),
  );
}

export const install = defineCommand({
  description: "Have cron keep cronmon running, and start it now",
  usage: "[--every MINUTES]",
  args: { every: { type: "string", valueHint: "MINUTES", description: "How often cron checks on it (1)" } },
  async run({ instance: asked, args }) {
    const every =
      args.every && flagValue("--every", () => everyMinutes(/^\d+$/.test(args.every ?? "") ? Number(args.every) : 0));
    if (!hasCrontabCommand()) {
      explainNoCrontab(asked);
      return 1;
    }
    const before = readCrontab();
    // What is not asked for anew stays as the old lines had it, or their services would be dropped.
    const old = jobsIn(before, asked.journal);
    const instance = asInstalled(asked, before);
    const { scripts } = instance;
    const times = every || old.find((job) => job.times !== "@reboot")?.times;

    const { self, tick } = tickCommand(instance);
    const after = withBlock(before, instance.journal, cronLines(tick, times));
    const envFile = sharedEnvFileOf(scripts);
    const saved = explained(`cannot save your PATH in ${envFile}`, () => saveEnvironment(scripts));
    if (after !== before) writeCrontab(after);

    if (old.some(({ isTick }) => !isTick)) say("Replaced the old cronmon lines in your crontab");
    say(
      after === before
        ? "Your crontab is already set up"
        : `Cron now starts cronmon at boot, and checks on it ${describeTimes(times)}`,
    );
    const daemon = checkDaemon();
    if (daemon.level === "problem") say(`But ${daemon.text}. ${daemon.cure}`);
    if (saved.length > 0) say(`Saved your ${saved.join(", ")} in ${envFile}`);
    const { presence, wasRunning } = await liftAndBringUp(instance, self);
    if (presence.kind === "absent" || presence.kind === "hung") return 1;
    if (presence.kind === "answering" && wasRunning) await upgradeIfOther(instance, presence, self);
    if (scriptNames(instance).length === 0)
      say(`Add a service with "cronmon add NAME -- COMMAND", or put an executable in ${scripts}`);
    return 0;
  },
});
