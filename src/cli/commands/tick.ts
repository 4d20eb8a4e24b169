import { existsSync } from "node:fs";
import { isatty } from "node:tty";
import { NoAnswer, request } from "../../control/client";
import { defineCommand } from "../parse/command";

const FIRST_TRY = 1000;

export const tick = defineCommand({
  description: 'Start the supervisor, unless you ran "down"; cron runs this',
  ignoresCaller: true,
  async run({ instance }) {
    if (existsSync(instance.downMarker)) return 0;
    // A tick that is typed at a terminal does not show that cron works, so it is not recorded.
    const ping = (): Promise<unknown> =>
      request(instance, isatty(0) ? "/ping" : "/ping?from=tick", { timeout: FIRST_TRY });
    try {
      await ping();
    } catch (error) {
      if (!(error instanceof NoAnswer)) throw error;
      await (await import("../supervisor/bring-up")).bringUp(instance);
      await ping().catch(() => {});
    }
    return 0;
  },
});
