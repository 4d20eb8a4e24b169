/** What the guard does once its supervisor has died: it ends the services, and starts another supervisor. */
import { writeFileSync } from "node:fs";
import { sleep } from "../base/clock";
import { attempt } from "../base/errors";
import { claimHolder } from "../control/claim";
import type { Instance } from "../instance/instance";
import { selfCommand } from "../instance/self";
import { isLocked } from "../journal/lock";
import { hiddenLeftovers } from "../process/hidden";
import { LeftoverFinder } from "../process/leftovers";
import { isSameSupervisor, type Mark } from "../process/mark";
import { isDown, startInBackground } from "./background";
import { hiddenListOf, sweepUp } from "./recovery";

/** The instruction for a foreground supervisor's guard. Any other instruction counts the early deaths in a row. */
export const SWEEP_ONLY = "sweep";

/** A guard of 1.0.0 that runs a newer package gives no PID. */
type DeadSupervisor = Omit<Mark, "runId"> & { readonly pid: number | undefined };

const REVIVAL_DELAYS = [0, 0, 250, 500, 1000, 2000, 5000, 15_000, 60_000];
const MOST_FAILED_REVIVALS = 4;
const RELEASE_PATIENCE = 60_000;

/** The name that `ps` and `top` show. */
export function nameProcess(name: string): void {
  attempt(() => writeFileSync("/proc/self/comm", name));
}

/** Waits for the dead supervisor's locks. They may close later than its pipe, and be mistaken for a successor's. */
async function awaitRelease(instance: Instance, deadPid: number | undefined): Promise<void> {
  const giveUp = performance.now() + RELEASE_PATIENCE;
  for (let pause = 5; performance.now() < giveUp && !isDown(instance); pause = Math.min(2 * pause, 250)) {
    const holder = claimHolder(instance);
    if (holder ? holder.pid !== deadPid : !isLocked(instance.journal)) return;
    await sleep(pause);
  }
}

async function revive(instance: Instance, dead: DeadSupervisor, deaths: number, installed: string): Promise<void> {
  await awaitRelease(instance, dead.pid);
  for (let failures = 0; failures < MOST_FAILED_REVIVALS; failures++) {
    const due = performance.now() + (REVIVAL_DELAYS[deaths + failures] ?? REVIVAL_DELAYS.at(-1) ?? 0);
    do {
      if (isDown(instance) || claimHolder(instance) !== undefined) return;
      await sleep(Math.min(250, due - performance.now()));
    } while (performance.now() < due);
    // Try the version on disk first. If that is gone or broken, use the version that is running now.
    const command = selfCommand(failures === 0 ? installed : "/proc/self/exe");
    const presence = await startInBackground(instance, deaths + failures + 1, command).catch(() => undefined);
    if (presence && presence.kind !== "absent") return;
  }
}

/** What the guard runs when its supervisor has died. It touches that supervisor's processes and no others. */
export async function guardDuty(
  instance: Instance,
  dead: DeadSupervisor,
  installed: string,
  instruction: string,
): Promise<void> {
  nameProcess("cronmon-guard");
  const finder = new LeftoverFinder(
    (mark) => isSameSupervisor(mark, dead),
    hiddenLeftovers(hiddenListOf(instance), true),
  );
  const { done } = sweepUp(instance, finder, finder.find(), { isGuard: true });
  await Promise.all([done, instruction === SWEEP_ONLY || revive(instance, dead, Number(instruction), installed)]);
}
