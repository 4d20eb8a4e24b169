/** The status as the files tell it, for when no supervisor answers. */

import { hostname } from "node:os";
import { attempt, unlessMissing } from "../base/errors";
import { type Entry, listFolder } from "../folder/scan";
import type { Instance } from "../instance/instance";
import { readPreviousState } from "../journal/previous-state";
import { readScript } from "../script/prepare";
import { readAlertState } from "../supervisor/alert-state";
import { storedRecords } from "../supervisor/store";
import { explainPresence, type Presence } from "./presence";
import { expandPatterns, type ServiceStatus, type Status, unknownService } from "./protocol";
import { alertFailureOf, idleStatus } from "./report";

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

  const statusOf = ({ name, path, isExecutable }: Entry): ServiceStatus => {
    const { record } = stored(name);
    const pid = current?.processes.get(name);
    if (pid !== undefined) return { ...idleStatus(instance, record, "running", { code: "from-journal" }), pid };
    if (!isExecutable) return idleStatus(instance, record, "disabled", { code: "disabled" });
    const { problem, ignored = [] } = readScript(path);
    const code = record.wanted === "down" ? "stopped-by-user" : running ? "from-journal" : "supervisor-down";
    const status = idleStatus(instance, record, problem ? "invalid" : "stopped", problem ?? { code });
    const trouble = record.wanted === "down" ? null : (problem?.text ?? status.last_failure);
    return { ...status, trouble, ignored_directives: ignored };
  };

  const entries = unlessMissing(instance.scripts, listFolder)?.entries ?? new Map<string, Entry>();
  const chosen = only === undefined ? undefined : expandPatterns([only], [...entries.keys()]);
  if (only !== undefined && !entries.has(chosen?.[0] ?? "")) throw unknownService(only, entries.keys());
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
    services: [...entries.values()].filter(({ name }) => chosen?.includes(name) ?? true).map(statusOf),
  };
}
