/** Telling a supervisor that hangs from one that waits for a disk or a server, which a kill would not help. */
import { statfsSync } from "node:fs";
import { attempt } from "../../base/errors";
import { findSupervisor, type Presence } from "../../control/presence";
import type { Instance } from "../../instance/instance";
import { isWaitingForDisk } from "../../process/proc";

export const HUNG_AFTER = 30_000;
const ROUND = 3000;
const LONGEST_EXCUSE = 10 * 60_000;

/**
 * Resolves with "hung" only after 30 s of silence in which nothing else stalled: neither this process, nor the disk, nor
 * the supervisor in a system call.
 */
export async function awaitAnswer(instance: Instance): Promise<Presence> {
  const giveUp = performance.now() + LONGEST_EXCUSE;
  for (let silentSince = performance.now(); ; ) {
    const began = performance.now();
    // Unlike most calls, this one always goes to an NFS server.
    attempt(() => statfsSync(instance.state));
    const presence = await findSupervisor(instance, ROUND);
    if (presence.kind !== "hung") return presence;
    const isWaiting = presence.pid !== undefined && isWaitingForDisk(presence.pid);
    if (isWaiting && performance.now() > giveUp) {
      throw new Error(
        `the supervisor (pid ${presence.pid}) is waiting for a disk or a file server, so cronmon does not replace it`,
      );
    }
    if (isWaiting || performance.now() - began > 2 * ROUND) silentSince = performance.now();
    else if (performance.now() - silentSince >= HUNG_AFTER) return presence;
  }
}
