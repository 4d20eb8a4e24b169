import { sleep } from "../base/clock";
import type { Instance } from "../base/instance";
import { ask, findSupervisor } from "../control/presence";
import type { Ping, UpgradeBegun } from "../control/protocol";
import { say } from "./output";

const CANNOT_HAND_OVER =
  'the running cronmon is 1.0.0, which cannot hand over; "cronmon upgrade --restart" restarts it and every service instead';

/** Resolves when the new program answers. Without `command`, that is the one at the supervisor's own path. */
export async function upgradeSupervisor(
  instance: Instance,
  running: Ping,
  command?: readonly string[],
): Promise<UpgradeBegun> {
  if (running.upgrades === undefined) throw new Error(CANNOT_HAND_OVER);
  const begun = await ask<UpgradeBegun>(instance, "/upgrade", { command });
  for (; ; await sleep(20)) {
    const presence = await findSupervisor(instance);
    const isSame = "pid" in presence && presence.pid === begun.pid;
    if (!isSame) throw new Error('cronmon ended during the upgrade; "cronmon events" may say why');
    if (presence.kind === "socketless" && presence.isSilent) continue;
    if (presence.kind !== "answering")
      throw new Error('cronmon does not answer since the upgrade; see "cronmon status"');
    if (presence.upgrades !== begun.upgrades) break;
    if (!presence.upgrading)
      throw new Error('the upgrade was given up, and the old cronmon goes on; "cronmon events" says why');
  }
  say(`cronmon ${begun.version} has taken over from ${begun.from} (pid ${begun.pid}); no service was restarted`);
  return begun;
}
