/** Asks the supervisor to hand over, and waits for the new program to answer. */
import { sleep } from "../../base/clock";
import { CANNOT_HAND_OVER, canHandOver } from "../../control/older-releases";
import { ask, findSupervisor } from "../../control/presence";
import type { Ping, UpgradeBegun } from "../../control/protocol";
import type { Instance } from "../../instance/instance";
import { say } from "../view/output";

const UNSEEN_PATIENCE = 30_000;

/** Resolves when the new program answers. Without `command`, that is the one at the supervisor's own path. */
export async function upgradeSupervisor(
  instance: Instance,
  running: Ping,
  command?: readonly string[],
): Promise<UpgradeBegun> {
  if (!canHandOver(running)) throw new Error(CANNOT_HAND_OVER);
  const begun = await ask<UpgradeBegun>(instance, "/upgrade", { command });
  for (const giveUp = performance.now() + UNSEEN_PATIENCE; ; await sleep(20)) {
    const presence = await findSupervisor(instance);
    // From another PID namespace, only the supervisor's lock is visible until its socket is back.
    if (presence.kind === "foreign" && performance.now() < giveUp) continue;
    const isSame = "pid" in presence && presence.pid === begun.pid;
    if (!isSame) throw new Error('cronmon ended during the upgrade; "cronmon events" may say why');
    if (presence.kind === "socketless" && presence.isSilent) continue;
    if (presence.kind !== "answering")
      throw new Error('cronmon does not answer since the upgrade; see "cronmon status"');
    if (presence.upgrades !== begun.upgrades) break;
    if (!presence.upgrading)
      throw new Error('the upgrade failed, and the old cronmon goes on; "cronmon events" says why');
  }
  say(`cronmon ${begun.version} has taken over from ${begun.from} (pid ${begun.pid}); no service was restarted`);
  return begun;
}
