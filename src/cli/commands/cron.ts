import { attempt } from "../../base/errors";
import { type CronJob, jobsIn } from "../../cron/block";
import { readCrontab } from "../../cron/crontab";
import { cronTakesReboot } from "../../cron/dialect";
import { asInstalled } from "../../cron/installed";
import { runsFromPassingPlace } from "../../cron/lasting-command";
import { cronLines, everyMinutes } from "../../cron/lines";
import { instanceFlags } from "../../instance/instance";
import { selfCommand } from "../../instance/self";
import { defineCommand, flagValue } from "../parse/command";
import { complain, print } from "../view/output";

export const EVERY_FLAG = {
  type: "string",
  valueHint: "MINUTES",
  description: "How often cron checks on it (1, or as installed)",
} as const;

export function askedTimes(minutes: string | undefined): string | undefined {
  return minutes && flagValue("--every", () => everyMinutes(/^\d+$/.test(minutes) ? Number(minutes) : 0));
}

export const tickTimes = (jobs: readonly CronJob[]): string | undefined =>
  jobs.find(({ times }) => times !== "@reboot")?.times;

export const cron = defineCommand({
  description: "Print the crontab lines, to paste in by hand",
  usage: "[--every MINUTES]",
  args: { every: EVERY_FLAG },
  ignoresCaller: true,
  run({ instance, args }) {
    const crontab = attempt(readCrontab) ?? "";
    const times = askedTimes(args.every) ?? tickTimes(jobsIn(crontab, instance.journal));
    print(
      ...cronLines(
        [...selfCommand(), "tick", ...instanceFlags(asInstalled(instance, crontab))],
        times,
        cronTakesReboot(),
      ),
    );
    if (runsFromPassingPlace()) {
      complain(
        'cronmon: this copy is in a cache or temp folder and may be deleted; run "cronmon install" to make a permanent copy',
      );
    }
    return 0;
  },
});
