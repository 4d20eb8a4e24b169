/** Gets the history of runs from the files, or from the supervisor when that knows more than they do. */

import { tryRequest } from "../../control/client";
import type { Ping, Runs } from "../../control/protocol";
import { namesWithHistory, runsBackward } from "../../history/reader";
import type { StoredRun } from "../../history/row";
import type { Instance } from "../../instance/instance";

const BRIEFLY = { timeout: 2000 };

/** Resolves with each service's runs, newest first. */
export async function historiesOf(instance: Instance, names: readonly string[]): Promise<Iterable<StoredRun>[]> {
  // A script that was renamed a moment ago gets its history when the supervisor has seen it.
  const mayBeRenamed = new Set(names).difference(new Set(namesWithHistory(instance.state))).size > 0;
  const ping = await (mayBeRenamed
    ? tryRequest<Ping>(instance, "/rescan", { ...BRIEFLY, body: {} })
    : tryRequest<Ping>(instance, "/ping", BRIEFLY));
  const histories: Iterable<StoredRun>[] = [];
  for (const name of names) {
    // On a full disk, the latest runs are only in the supervisor's memory.
    const live = ping?.disk_full
      ? await tryRequest<Runs>(instance, `/runs?name=${encodeURIComponent(name)}&n=999999`, BRIEFLY)
      : undefined;
    histories.push(live?.runs.filter((run) => run.name === name).reverse() ?? runsBackward(instance, name));
  }
  return histories;
}
