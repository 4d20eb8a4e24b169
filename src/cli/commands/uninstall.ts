import { claimHolder } from "../../control/claim";
import { request } from "../../control/client";
import { withBlock } from "../../cron/block";
import { hasCrontabCommand, readCrontab, writeCrontab } from "../../cron/crontab";
import { defineCommand } from "../parse/command";
import { say } from "../view/output";

export const uninstall = defineCommand({
  description: "Take cronmon out of your crontab",
  ignoresCaller: true,
  async run({ instance }) {
    const before = hasCrontabCommand() ? readCrontab() : "";
    const after = withBlock(before, instance.journal, []);
    if (after !== before) writeCrontab(after);
    // Reset the expected ticks, so that `doctor` does not take cron's earlier ticks for another scheduler's.
    if (after !== before) await request(instance, "/ping?from=install", { timeout: 1000 }).catch(() => {});
    say(
      after === before
        ? "cronmon was not in your crontab"
        : "Removed cronmon from your crontab; scripts and logs are kept",
    );
    if (claimHolder(instance) !== undefined) say('It is still running; "cronmon down" stops it and every service');
    return 0;
  },
});
