/** Starts a supervisor unless one runs, and replaces one that hangs. */
import { sleep } from "../../base/clock";
import { listenerPid, type Presence } from "../../control/presence";
import { startInBackground } from "../../daemon/background";
import type { Instance } from "../../instance/instance";
import { sendSignal } from "../../process/proc";
import { complain } from "../view/output";
import { awaitAnswer, HUNG_AFTER } from "./hung";

/** Like `findSupervisor`, but one that listens and stays silent for 30 s is killed. */
export async function findOrKillSupervisor(instance: Instance): Promise<Exclude<Presence, { kind: "hung" }>> {
  const listener = listenerPid(instance);
  const presence = await awaitAnswer(instance);
  if (presence.kind !== "hung") return presence;
  // Kill the process only if it had the socket both before and after the silence, so that it is the one that hung.
  if (presence.pid === undefined) throw new Error("the supervisor does not answer, and cannot be signalled from here");
  if (presence.pid === listener && sendSignal(listener, "SIGKILL")) {
    complain(`cronmon: the supervisor (pid ${listener}) gave no answer for ${HUNG_AFTER / 1000} s and was killed`);
    for (let tries = 0; tries < 100 && listenerPid(instance) === listener; tries++) await sleep(20);
    if (listenerPid(instance) === listener)
      throw new Error(`SIGKILL has not ended pid ${listener}; it may be waiting for a disk or a file server`);
  }
  return findOrKillSupervisor(instance);
}

/** Makes sure that a supervisor runs. `wasRunning` is false if it had to be started. */
export async function bringUp(
  instance: Instance,
  command?: string[],
): Promise<{ presence: Presence; wasRunning: boolean }> {
  let presence = await findOrKillSupervisor(instance);
  while (presence.kind === "answering" && presence.stopping) {
    await sleep(50);
    presence = await findOrKillSupervisor(instance);
  }
  if (presence.kind !== "absent") return { presence, wasRunning: true };
  return { presence: await startInBackground(instance, 0, command), wasRunning: false };
}
