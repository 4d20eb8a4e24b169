/** Starts a supervisor in the background. */
import { existsSync } from "node:fs";
import { sleep } from "../base/clock";
import { explained } from "../base/errors";
import { refreshFolder } from "../base/files";
import { findSupervisor, type Presence } from "../control/presence";
import { type Instance, instanceFlags } from "../instance/instance";
import { BACKGROUND_COMMAND, selfCommand } from "../instance/self";
import { describeExit } from "../process/exit";
import { INNER, OUTER } from "../process/mark";

const START_TIMEOUT = 30_000;

/** The variables that mark a process as part of a service. A supervisor started from a service must drop them. */
export const SERVICE_VARIABLES: readonly string[] = [OUTER.variable, INNER.variable, "CRONMON_SERVICE"];

export function isDown({ state, downMarker }: Instance): boolean {
  refreshFolder(state);
  return existsSync(downMarker);
}

/**
 * Starts a supervisor in its own session, and resolves once one is running, even if another won the race. `deaths` is
 * how many supervisors in a row have died soon after their start.
 */
export async function startInBackground(instance: Instance, deaths = 0, command = selfCommand()): Promise<Presence> {
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !SERVICE_VARIABLES.includes(name)));
  const child = explained("cannot start the supervisor", () =>
    Bun.spawn([...command, BACKGROUND_COMMAND, ...instanceFlags(instance), String(deaths)], {
      argv0: "cronmon",
      cwd: "/",
      env,
      detached: true,
      stdio: ["ignore", "ignore", "pipe"],
    }),
  );
  child.unref();

  for (const giveUp = performance.now() + START_TIMEOUT; performance.now() < giveUp; await sleep(15)) {
    const hasEnded = child.exitCode !== null || child.signalCode !== null;
    // `findSupervisor` takes the lock for an instant, so first give the new supervisor time to take it.
    if (!hasEnded && !existsSync(instance.socket) && performance.now() < giveUp - START_TIMEOUT + 500) continue;
    const presence = await findSupervisor(instance);
    if (presence.kind !== "absent" && (hasEnded || presence.kind !== "foreign")) return presence;
    if (!hasEnded) continue;
    if (child.exitCode === 0) return presence;
    const words = (await new Response(child.stderr).text()).trim().replace(/^cronmon: /, "");
    const exit = describeExit({ code: child.exitCode, signal: child.signalCode as string | null });
    // Bun's crash report begins with a separator line, so the signal is the more useful cause.
    const cause = child.signalCode === null && words.split("\n")[0];
    throw new Error(`the supervisor did not start: ${cause || `it ${exit}`}`);
  }
  throw new Error(`the supervisor (pid ${child.pid}) has not answered in ${START_TIMEOUT / 1000} s`);
}
