/** Stops a supervisor, on this host or another, and ends what a dead one has left. */

import { sleep } from "../../base/clock";
import { attempt } from "../../base/errors";
import { request } from "../../control/client";
import { describeOtherHost, heartbeatOf, isSilent } from "../../control/other-host";
import { explainPresence } from "../../control/presence";
import { readForcedStops } from "../../daemon/forced-stops";
import { describeSurvivors, findLeftovers, sweepUp } from "../../daemon/recovery";
import type { Instance } from "../../instance/instance";
import { isLocked } from "../../journal/lock";
import type { PreviousState } from "../../journal/previous-state";
import { readPreviousState } from "../../journal/previous-state";
import { serviceKey } from "../../process/mark";
import { sendSignal } from "../../process/proc";
import { describeForcedStop } from "../../process/stop-progress";
import { serviceNames } from "../parse/known-names";
import { complain, say } from "../view/output";
import { findOrKillSupervisor } from "./bring-up";

/** A supervisor of 1.0.0 may not see the marker until its host's cache of the folder is a minute old. */
const NOTICE_TIME = 75_000;
const LONGEST_GAP = 30_000;

/** A supervisor on another host looks for the marker every five seconds, and then has its services to stop. */
async function awaitOtherHost(instance: Instance, holder: PreviousState): Promise<void> {
  let last = heartbeatOf(instance, holder);
  const stays = `It stops when it sees ${instance.downMarker}, unless it runs in the foreground`;
  if (isSilent(last)) throw new Error(`${describeOtherHost(instance, holder)}. ${stays}`);
  say(`Waiting for cronmon on ${holder.host} (pid ${holder.pid}) to stop`);
  for (let giveUp = performance.now() + NOTICE_TIME; isLocked(instance.journal); await sleep(250)) {
    const heartbeat = heartbeatOf(instance, holder);
    if (heartbeat?.stopping && heartbeat.time !== last?.time) giveUp = performance.now() + LONGEST_GAP;
    last = heartbeat;
    const now = readPreviousState(instance.journal);
    if (now?.pid !== holder.pid || now?.quitCleanly) return;
    if (performance.now() < giveUp) continue;
    const what = last?.stopping ? "began to stop, but no longer shows any activity" : "has not stopped yet";
    throw new Error(`cronmon on ${holder.host} (pid ${holder.pid}) ${what}. ${stays}`);
  }
}

/** Resolves with whether there was a supervisor, once there is none. With `spareNext`, a successor is left alone. */
export async function endSupervisor(instance: Instance, spareNext = false): Promise<boolean> {
  let first: number | undefined;
  /** How long to wait for the lock of a supervisor that has written `monitor quit`, which it holds a moment longer. */
  let leaveBy = 0;
  for (let wasRunning = false; ; wasRunning = true) {
    const presence = await findOrKillSupervisor(instance);
    if (presence.kind === "absent") return wasRunning;
    if (presence.kind === "foreign") {
      const { previous } = presence;
      const isLeaving = wasRunning && previous?.quitCleanly && performance.now() < leaveBy;
      if (previous?.host !== undefined && !previous.quitCleanly) await awaitOtherHost(instance, previous);
      else if (!isLeaving) throw new Error(explainPresence(instance, presence));
      if (!isLeaving) leaveBy = performance.now() + LONGEST_GAP;
      await sleep(100);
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
  // Someone may have run `up` meanwhile, so stop the leftovers only if there is still no supervisor.
  if (leftovers.length === 0 || (await findOrKillSupervisor(instance)).kind !== "absent") return;
  const stuck = await sweepUp(instance, finder, finder.find()).done;
  const forced = readForcedStops(instance);
  for (const name of attempt(() => serviceNames(instance)) ?? []) {
    const stop = forced.get(serviceKey(name));
    if (stop) complain(`${name}: ${describeForcedStop(stop)}`);
  }
  if (stuck.length > 0) throw new Error(describeSurvivors(stuck));
}
