import { rmSync } from "node:fs";
import { explained } from "../../base/errors";
import type { Instance } from "../../base/instance";
import { explainPresence, type Presence } from "../../control/presence";
import { asInstalled } from "../../cron/installed";
import { isDown } from "../../daemon/background";
import { bringUp } from "../bring-up";
import { defineCommand } from "../command";
import { complain, say } from "../output";

/** Lifts a `down`, starts the supervisor if need be, and says what came of it. */
export async function liftAndBringUp(instance: Instance, command?: string[]): Promise<Presence["kind"]> {
  if (isDown(instance))
    explained(`cannot remove ${instance.downMarker}`, () => rmSync(instance.downMarker, { force: true }));
  const { presence, wasRunning } = await bringUp(instance, command);
  if (presence.kind === "answering") say(`cronmon is ${wasRunning ? "already " : ""}running (pid ${presence.pid})`);
  else complain(explainPresence(instance, presence));
  return presence.kind;
}

export const up = defineCommand({
  description: "Start the supervisor in the background",
  run: async ({ instance }) =>
    ["answering", "socketless"].includes(await liftAndBringUp(asInstalled(instance))) ? 0 : 1,
});
