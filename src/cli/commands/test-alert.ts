import { describeMissingHook } from "../../control/history-routes";
import { ask } from "../../control/presence";
import type { AlertTest } from "../../control/protocol";
import { HOOK_NAME } from "../../script/names";
import { hasHook } from "../../supervisor/alert-state";
import { defineCommand } from "../parse/command";
import { withLiveFolder } from "../supervisor/status-source";
import { complain, quotedOutput, say } from "../view/output";

export const testAlert = defineCommand({
  description: "Send a test alert, to see that alerts reach you",
  remarks: [
    `The supervisor runs ${HOOK_NAME} with the event "test", just as it does for a real alert. If the hook fails, this shows its output and exits 1.`,
  ],
  async run({ instance }) {
    const { scripts } = await withLiveFolder(instance);
    if (!hasHook(scripts)) throw new Error(describeMissingHook(scripts));
    const { ok, reason, output } = await ask<AlertTest>(instance, "/test-alert", {});
    if (ok) say(`${HOOK_NAME} ran with no error. Now check that the test alert has reached you.`);
    else complain(`${HOOK_NAME} failed on the test alert: ${reason}`, ...quotedOutput(output));
    return ok ? 0 : 1;
  },
});
