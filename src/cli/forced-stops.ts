import type { Instance } from "../base/instance";
import { eventsSince } from "../journal/reader";
import { complain } from "./output";

/** Tells of each stop since then that has ended in SIGKILL, and of the cure; for these services, if any are named. */
export function tellForcedStops({ journal }: Instance, since: Date, only?: readonly string[]): void {
  const reasons = new Map<string, string>();
  for (const { type, data } of eventsSince(journal, since)) {
    if (type === "service state" && data.state === "killed") reasons.set(data.file, data.reason);
    // This is all that a supervisor of 1.0.0 says.
    if (type === "process stopping" && data.reason.endsWith("sending SIGKILL") && !reasons.has(data.file)) {
      reasons.set(data.file, `${data.reason}; a longer "# cronmon: stop-timeout" gives it time`);
    }
  }
  for (const [name, reason] of [...reasons].reverse()) if (only?.includes(name) ?? true) complain(`${name}: ${reason}`);
}
