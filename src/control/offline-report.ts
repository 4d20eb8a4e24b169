/** The status as the files tell it, for when no supervisor answers. */

import { hostname } from "node:os";
import { attempt, unlessMissing } from "../base/errors";
import { isPattern } from "../base/patterns";
import { type Entry, listFolder } from "../folder/scan";
import { runsBackward, summarize } from "../history/reader";
import type { Instance } from "../instance/instance";
import { readPreviousState } from "../journal/previous-state";
import { replicaNames, splitReplicaName } from "../script/addresses";
import { readScript } from "../script/prepare";
import type { ServiceRecord } from "../service/record";
import { readAlertState } from "../supervisor/alert-state";
import { storedRecords, storedReplicas } from "../supervisor/store";
import { explainPresence, type Presence } from "./presence";
import { expandPatterns, type ServiceStatus, type Status, unknownService } from "./protocol";
import { alertFailureOf, historyStatus, idleStatus } from "./report";

/** The status as far as the files tell it, for when no supervisor answers. */
export function offlineStatus(
  instance: Instance,
  presence: Exclude<Presence, { kind: "answering" }>,
  only?: string,
): Status {
  const running = presence.kind !== "absent";
  const journalled = running ? attempt(() => readPreviousState(instance.journal)) : undefined;
  const current = journalled?.quitCleanly ? undefined : journalled;
  const stored = storedRecords(instance.state);

  const statusOf = ({ path, isExecutable }: Entry, record: ServiceRecord): ServiceStatus => {
    const { name } = record;
    const pid = current?.processes.get(name);
    if (pid !== undefined) return { ...idleStatus(instance, record, "running", { code: "from-journal" }), pid };
    if (!isExecutable) return idleStatus(instance, record, "disabled", { code: "disabled" });
    const { problem, ignored = [] } = readScript(path);
    const stop = record.isImported ? "imported" : "stopped-by-user";
    const code = record.wanted === "down" ? stop : running ? "from-journal" : "supervisor-down";
    const status = idleStatus(instance, record, problem ? "invalid" : "stopped", problem ?? { code });
    const trouble = record.wanted === "down" ? null : (problem?.text ?? status.last_failure);
    return { ...status, trouble, ignored_directives: ignored };
  };

  const entries = unlessMissing(instance.scripts, listFolder)?.entries ?? new Map<string, Entry>();
  const replicas = storedReplicas(instance.state);
  const servicesOf = (entry: Entry): ServiceStatus[] => {
    const { record } = stored(entry.name);
    const { configuration, problem } = entry.isExecutable ? readScript(entry.path) : {};
    const names = replicaNames(entry.name, problem ? 0 : configuration?.settings.replicas).filter(
      (name) => !entries.has(name),
    );
    const replicaOf = (name: string): ServiceRecord => ({
      ...stored(name).record,
      ...(!replicas.has(name) && { wanted: record.wanted, isImported: record.isImported }),
      replica: { of: entry.name, number: splitReplicaName(name)?.number ?? 0 },
    });
    return (names.length > 0 ? names.map(replicaOf) : [record]).map((one) => ({
      ...statusOf(entry, one),
      ...historyStatus(one.name, attempt(() => summarize(runsBackward(instance, one.name))) ?? {}),
    }));
  };
  const mayMatch = (name: string): boolean =>
    only === undefined || isPattern(only) || name === only || name === splitReplicaName(only)?.script;
  const all = [...entries.values()].filter(({ name }) => mayMatch(name)).flatMap(servicesOf);
  const chosen =
    only === undefined ? undefined : expandPatterns([only], [...entries.keys(), ...all.map(({ name }) => name)]);
  const services = all.filter(
    ({ name, replica_of }) => chosen?.some((one) => one === name || one === replica_of) ?? true,
  );
  if (only !== undefined && services.length === 0) throw unknownService(only, entries.keys());
  const isLocal = presence.kind === "hung" || presence.kind === "socketless";
  return {
    supervisor: {
      running,
      pid: (isLocal ? presence.pid : current?.pid) ?? null,
      host: isLocal ? hostname() : (current?.host ?? null),
      version: null,
      started_at: current?.startedAt.toISOString() ?? null,
      journal: instance.journal,
      scripts: instance.scripts,
      reachable: false,
      reason: explainPresence(instance, presence),
      upgrade_pending: false,
      problem: null,
      alert_failure: alertFailureOf(instance, readAlertState(instance.state).failure),
    },
    services,
  };
}
