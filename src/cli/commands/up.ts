import { rmSync } from "node:fs";
import { explained } from "../../base/errors";
import { explainPresence, type Presence } from "../../control/presence";
import { asInstalled } from "../../cron/installed";
import { isDown } from "../../daemon/background";
import { hostLimits } from "../../daemon/host-limits";
import { findRivals, folderConflict } from "../../daemon/rivals";
import type { Instance } from "../../instance/instance";
import { defineCommand } from "../parse/command";
import { bringUp } from "../supervisor/bring-up";
import { fetchStatus } from "../supervisor/status-source";
import { complain, say } from "../view/output";

/** Lifts a `down`, starts the supervisor if need be, and says what came of it. */
export async function liftAndBringUp(
  instance: Instance,
  command?: string[],
): Promise<{ presence: Presence; wasRunning: boolean; watchesOtherFolder?: boolean }> {
  if (isDown(instance))
    explained(`cannot remove ${instance.downMarker}`, () => rmSync(instance.downMarker, { force: true }));
  const { presence, wasRunning } = await bringUp(instance, command);
  if (presence.kind === "answering") say(`cronmon is ${wasRunning ? "already " : ""}running (pid ${presence.pid})`);
  else complain(explainPresence(instance, presence));
  if (presence.kind !== "answering") return { presence, wasRunning };

  const { scripts } = wasRunning ? (await fetchStatus(instance)).supervisor : instance;
  for (const conflict of [
    folderConflict(instance, scripts),
    ...findRivals({ ...instance, scripts }),
    ...(wasRunning ? [] : hostLimits(instance)),
  ]) {
    if (conflict) complain(`cronmon: ${conflict.text}`, conflict.cure);
  }
  return { presence, wasRunning, watchesOtherFolder: folderConflict(instance, scripts) !== undefined };
}

export const up = defineCommand({
  description: "Start the supervisor in the background",
  ignoresCaller: true,
  async run({ instance }) {
    const { presence, watchesOtherFolder } = await liftAndBringUp(asInstalled(instance));
    return ["answering", "socketless"].includes(presence.kind) && !watchesOtherFolder ? 0 : 1;
  },
});
