import { writeFileSync } from "node:fs";
import { sleep } from "../base/clock";
import { attempt } from "../base/errors";
import type { Instance } from "../base/instance";
import { selfCommand } from "../base/self";
import { claimHolder } from "../control/claim";
import { hiddenLeftovers } from "../process/hidden";
import { LeftoverFinder } from "../process/leftovers";
import { isSameSupervisor, type Mark } from "../process/mark";
import { isDown, startInBackground } from "./background";
import { hiddenListOf, sweepUp } from "./recovery";

/** The guard's order for a foreground supervisor. Any other order is the number of young deaths so far. */
export const SWEEP_ONLY = "sweep";

const REVIVAL_DELAYS = [0, 0, 250, 500, 1000, 2000, 5000, 15_000, 60_000];
const MOST_FAILED_REVIVALS = 4;

/** The name that `ps` and `top` show. */
export function nameProcess(name: string): void {
  attempt(() => writeFileSync("/proc/self/comm", name));
}

async function revive(instance: Instance, deaths: number, installed: string): Promise<void> {
  for (let failures = 0; failures < MOST_FAILED_REVIVALS; failures++) {
    const due = performance.now() + (REVIVAL_DELAYS[deaths + failures] ?? REVIVAL_DELAYS.at(-1) ?? 0);
    do {
      if (isDown(instance) || claimHolder(instance) !== undefined) return;
      await sleep(Math.min(250, due - performance.now()));
    } while (performance.now() < due);
    // The version on disk is tried first; if that is gone or broken, this one serves.
    const command = selfCommand(failures === 0 ? installed : "/proc/self/exe");
    if (await startInBackground(instance, deaths + failures + 1, command).catch(() => undefined)) return;
  }
}

/** What the guard runs when its supervisor has died. It touches that supervisor's processes and no others. */
export async function guardDuty(
  instance: Instance,
  dead: Omit<Mark, "owner">,
  installed: string,
  order: string,
): Promise<void> {
  nameProcess("cronmon-guard");
  const finder = new LeftoverFinder(
    (mark) => isSameSupervisor(mark, dead),
    hiddenLeftovers(hiddenListOf(instance), true),
  );
  const { done } = sweepUp(instance, finder, finder.find());
  await Promise.all([done, order === SWEEP_ONLY || revive(instance, Number(order), installed)]);
}
