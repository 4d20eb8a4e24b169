/** Tells the user of stops that ended in SIGKILL. */

import { oldForcedStop } from "../../control/older-releases";
import type { Instance } from "../../instance/instance";
import { eventsSince } from "../../journal/reader";
import { splitReplicaName } from "../../script/addresses";
import { complain } from "./output";

/** Reports each stop after `since` that ended in SIGKILL, with advice. `only` limits that to the named services. */
export function tellForcedStops({ journal }: Instance, since: Date, only?: readonly string[]): void {
  const reasons = new Map<string, string>();
  for (const event of eventsSince(journal, since)) {
    const { type, data } = event;
    if (type === "service state" && data.state === "killed") reasons.set(data.file, data.reason);
    const old = oldForcedStop(event);
    if (old && !reasons.has(old.name)) reasons.set(old.name, old.reason);
  }
  for (const [name, reason] of [...reasons].reverse())
    if (only?.some((one) => one === name || one === splitReplicaName(name)?.script) ?? true)
      complain(`${name}: ${reason}`);
}
