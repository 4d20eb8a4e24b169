import { claimHolder } from "../../control/claim";
import { withBlock } from "../../cron/block";
import { hasCrontabCommand, readCrontab, writeCrontab } from "../../cron/crontab";
import { defineCommand } from "../parse/command";
import { say } from "../view/output";

export const uninstall = defineCommand({
  description: "Take cronmon out of your crontab",
  run({ instance }) {
    const before = hasCrontabCommand() ? readCrontab() : "";
    const after = withBlock(before, instance.journal, []);
    if (after !== before) writeCrontab(after);
    say(
      after === before
        ? "cronmon was not in your crontab"
        : "Removed cronmon from your crontab; scripts and logs are kept",
    );
    if (claimHolder(instance) !== undefined) say('It is still running; "cronmon down" stops it and every service');
    return 0;
  },
});
