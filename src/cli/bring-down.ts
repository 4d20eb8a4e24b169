import { sleep } from "../base/clock";
import type { Instance } from "../base/instance";
import { request } from "../control/client";
import { explainPresence } from "../control/presence";
import { readForcedStops } from "../daemon/forced-stops";
import { findLeftovers, sweepUp } from "../daemon/recovery";
import { serviceKey } from "../process/mark";
import { sendSignal } from "../process/proc";
import { describeForcedStop } from "../process/stop-progress";
import { findOrKillSupervisor } from "./bring-up";
import { scriptNames } from "./known-names";
import { complain } from "./output";

/** A supervisor on another host looks for the marker every five seconds, and then has its services to stop. */
const FOREIGN_PATIENCE = 15_000;

/** Resolves with whether there was a supervisor, once there is none. With `spareNext`, a successor is left alone. */
export async function endSupervisor(instance: Instance, spareNext = false): Promise<boolean> {
  const giveUp = performance.now() + FOREIGN_PATIENCE;
  let first: number | undefined;
  for (let wasRunning = false; ; wasRunning = true) {
    const presence = await findOrKillSupervisor(instance);
    if (presence.kind === "absent") return wasRunning;
    if (presence.kind === "foreign") {
      const isOurKind = presence.previous?.host !== undefined && !presence.previous.quitCleanly;
      if (!isOurKind || performance.now() > giveUp) throw new Error(explainPresence(instance, presence));
      await sleep(250);
      continue;
    }
    first ??= presence.pid;
    if (spareNext && presence.pid !== first) return true;
    if (presence.kind === "socketless")
      for (const signal of ["SIGTERM", "SIGCONT"] as const) sendSignal(presence.pid, signal);
    else if (!presence.stopping) await request(instance, "/shutdown", { body: {} }).catch(() => {});
    await sleep(20);
  }
}

/** A supervisor that was killed may have left processes. */
export async function endLeftovers(instance: Instance): Promise<void> {
  const { finder, leftovers } = findLeftovers(instance);
  // Someone may have said `up` meanwhile, so only what was seen with no supervisor alive is touched.
  if (leftovers.length === 0 || (await findOrKillSupervisor(instance)).kind !== "absent") return;
  const stuck = await sweepUp(instance, finder, finder.find()).done;
  const forced = readForcedStops(instance);
  for (const name of scriptNames(instance)) {
    const stop = forced.get(serviceKey(name));
    if (stop) complain(`${name}: ${describeForcedStop(stop)}`);
  }
  if (stuck.length > 0)
    throw new Error(`SIGKILL has not ended pid ${stuck.map(({ process }) => process.pid).join(", ")}`);
}
