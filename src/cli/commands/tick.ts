import { existsSync } from "node:fs";
import { NoAnswer, request } from "../../control/client";
import { defineCommand } from "../command";

const FIRST_TRY = 1000;

export const tick = defineCommand({
  description: 'What cron runs: like "up", but silent, and not after "down"',
  async run({ instance }) {
    if (existsSync(instance.downMarker)) return 0;
    try {
      await request(instance, "/ping", { timeout: FIRST_TRY });
    } catch (error) {
      if (!(error instanceof NoAnswer)) throw error;
      await (await import("../bring-up")).bringUp(instance);
    }
    return 0;
  },
});
