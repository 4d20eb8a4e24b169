/** Tells the user how far a rolling restart has got, while a command waits for it. */
import { within } from "../../base/clock";
import type { ServiceStatus } from "../../control/protocol";
import type { Instance } from "../../instance/instance";
import { say } from "../view/output";
import { fetchStatus } from "./status-source";

const LOOK = 150;

/** Undefined if no roll is under way among these replicas of one script. */
export function describeRoll(script: string, replicas: readonly ServiceStatus[]): string | undefined {
  const wanted = replicas.filter(({ state }) => state !== "stopped");
  const current = wanted.find(({ ready, old_code }) => !ready && !old_code);
  if (!current || wanted.some(({ reason_code }) => reason_code === "roll-halted")) return undefined;
  const done = wanted.filter(({ ready, old_code }) => ready && !old_code).length;
  return `${script}: replacing ${current.name} (${done + 1} of ${wanted.length})`;
}

/** Resolves when `end` has settled, or as soon as it is clear that these names have no roll. */
export async function showRolls(instance: Instance, words: readonly string[], end: Promise<unknown>): Promise<void> {
  const isOver = end.then(
    () => true,
    () => true,
  );
  const [said, rolling] = [new Set<string>(), new Set<string>()];
  while (!(await within(LOOK, isOver))) {
    const reports = await Promise.all(
      (words.length > 0 ? words : [undefined]).map((name) => fetchStatus(instance, { name }).catch(() => undefined)),
    );
    const replicas = reports
      .flatMap((report) => report?.services ?? [])
      .filter(({ replica_of }) => replica_of !== null);
    if (replicas.length === 0) return;
    for (const [script, group] of Map.groupBy(replicas, ({ replica_of }) => replica_of ?? "")) {
      if (group.some(({ old_code }) => old_code)) rolling.add(script);
      const line = rolling.has(script) ? describeRoll(script, group) : undefined;
      if (line && !said.has(line)) say(line);
      if (line) said.add(line);
    }
  }
}
