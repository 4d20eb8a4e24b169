import { writeFileSync } from "node:fs";
import { describeError } from "../../base/errors";
import { isDown } from "../../daemon/background";
import { type Instance, makeStateFolder } from "../../instance/instance";
import { defineCommand } from "../parse/command";
import { endLeftovers, endSupervisor } from "../supervisor/bring-down";
import { callingService } from "../supervisor/calling-service";
import { tellForcedStops } from "../view/forced-stops";
import { complain, say } from "../view/output";

function markDown(instance: Instance): boolean {
  try {
    makeStateFolder(instance.state);
    writeFileSync(instance.downMarker, "", { mode: 0o600 });
    return true;
  } catch (error) {
    complain(`cronmon: cannot write ${instance.downMarker}: ${describeError(error)}; cron will start cronmon again`);
    return false;
  }
}

export const down = defineCommand({
  description: 'Stop the supervisor and every service, until the next "up"',
  usage: "[--force]",
  args: { force: { type: "boolean", description: "Allow this from inside a service, which is stopped too" } },
  async run({ instance, args }) {
    if (!args.force && callingService(instance) !== undefined) {
      const ways =
        'to restart cronmon from here, run "cronmon upgrade --restart"; to stop it anyway, run "cronmon down --force"';
      throw new Error(
        `this command runs inside one of cronmon's services, so "down" would also end the script that called it, before that script could run "up"; ${ways}`,
      );
    }
    const began = new Date();
    const isMarked = markDown(instance);
    const wasRunning = await endSupervisor(instance);
    await endLeftovers(instance);
    tellForcedStops(instance, began);
    const howLong = isDown(instance) ? '; it stays down until you run "cronmon up"' : "";
    say(`cronmon ${wasRunning ? "has stopped" : "was not running"}${howLong}`);
    return isMarked ? 0 : 1;
  },
});
