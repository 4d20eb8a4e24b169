/** Setting and lifting the user's stop of a service, whether or not a supervisor runs. */
import { closeSync } from "node:fs";
import { sleep } from "../../base/clock";
import { ask, explainPresence, findSupervisor } from "../../control/presence";
import { RequestError } from "../../control/protocol";
import type { Instance } from "../../instance/instance";
import { JournalLockedError, lockFile } from "../../journal/lock";
import { storeUserStops } from "../../supervisor/store";

/** False if a supervisor has started meanwhile. The lock keeps one from doing so during the change. */
function changeOffline(instance: Instance, names: readonly string[], isStopped: boolean): boolean {
  let fd: number | undefined;
  try {
    fd = lockFile(instance.journal).fd;
    storeUserStops(instance.state, names, isStopped);
    return true;
  } catch (error) {
    if (error instanceof JournalLockedError) return false;
    throw error;
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

async function change(
  instance: Instance,
  names: readonly string[],
  route: "/stop" | "/start" | "/forget",
): Promise<void> {
  for (; names.length > 0; await sleep(50)) {
    const presence = await findSupervisor(instance);
    if (presence.kind === "answering") return void (await ask(instance, route, { names, on_schedule: true }));
    if (presence.kind !== "absent") throw new Error(explainPresence(instance, presence));
    if (changeOffline(instance, names, route === "/stop")) return;
  }
}

/** Each must have a file in the scripts folder, executable or not. */
export const stopAsUser = (instance: Instance, names: readonly string[]): Promise<void> =>
  change(instance, names, "/stop");

/** A job keeps to its schedule. */
export const liftStops = (instance: Instance, names: readonly string[]): Promise<void> =>
  change(instance, names, "/start");

/** For services whose files are gone. A supervisor of 1.0.0 has no such route, and keeps the stop. */
export async function forgetStops(instance: Instance, names: readonly string[]): Promise<void> {
  await change(instance, names, "/forget").catch((error: unknown) => {
    if (!(error instanceof RequestError)) throw error;
  });
}
