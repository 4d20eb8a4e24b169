import { writeFileSync } from "node:fs";
import { sleep } from "../../base/clock";
import { describeError } from "../../base/errors";
import { type Instance, makeStateFolder } from "../../base/instance";
import { request } from "../../control/client";
import { explainPresence } from "../../control/presence";
import { isDown } from "../../daemon/background";
import { leftoverFinder, sweepUp } from "../../daemon/recovery";
import { sendSignal } from "../../process/proc";
import { findOrKillSupervisor } from "../bring-up";
import { defineCommand } from "../command";
import { complain, say } from "../output";

/** A supervisor on another host looks for the marker every five seconds, and then has its services to stop. */
const FOREIGN_PATIENCE = 15_000;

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

/** Resolves with whether there was a supervisor, once there is none. */
async function endSupervisor(instance: Instance): Promise<boolean> {
  const giveUp = performance.now() + FOREIGN_PATIENCE;
  for (let wasRunning = false; ; wasRunning = true) {
    const presence = await findOrKillSupervisor(instance);
    if (presence.kind === "absent") return wasRunning;
    if (presence.kind === "socketless")
      for (const signal of ["SIGTERM", "SIGCONT"] as const) sendSignal(presence.pid, signal);
    else if (presence.kind === "foreign") {
      const isOurKind = presence.previous?.host !== undefined && !presence.previous.quitCleanly;
      if (!isOurKind || performance.now() > giveUp) throw new Error(explainPresence(instance, presence));
    } else if (!presence.stopping) await request(instance, "/shutdown", { body: {} }).catch(() => {});
    await sleep(presence.kind === "foreign" ? 250 : 20);
  }
}

/** A supervisor that was killed may have left processes. */
async function endLeftovers(instance: Instance): Promise<void> {
  const found = leftoverFinder(instance, () => true).find();
  // Someone may have said `up` meanwhile, so only generations that were seen with no supervisor alive are touched.
  if (found.length === 0 || (await findOrKillSupervisor(instance)).kind !== "absent") return;
  const dead = new Set(found.map(({ generation }) => generation));
  const finder = leftoverFinder(instance, (generation) => dead.has(generation));
  const stuck = await sweepUp(instance, finder, finder.find()).done;
  if (stuck.length > 0)
    throw new Error(`SIGKILL has not ended pid ${stuck.map(({ process }) => process.pid).join(", ")}`);
}

export const down = defineCommand({
  description: 'Stop the supervisor and every service, until the next "up"',
  async run({ instance }) {
    const isHeld = markDown(instance);
    const wasRunning = await endSupervisor(instance);
    await endLeftovers(instance);
    const hold = isDown(instance) ? '; it stays down until "cronmon up"' : "";
    say(`cronmon ${wasRunning ? "has stopped" : "was not running"}${hold}`);
    return isHeld ? 0 : 1;
  },
});
