/** How a supervisor on the real machine begins, with `acquired lock`, and how it ends, with `monitor quit`. */
import { hostname } from "node:os";
import { within } from "../base/clock";
import { attempt } from "../base/errors";
import { plural } from "../base/text";
import { VERSION } from "../instance/self";
import { warning } from "../journal/events";
import { serviceKeyOfRun } from "../process/mark";
import { bootId } from "../process/proc";
import type { StopRule } from "../process/stop-progress";
import { Sweep } from "../process/sweep";
import { isStuck, runOf } from "../service/queries";
import type { ServiceRecord } from "../service/record";
import { LinuxSystem, type SavedSystem, type SystemOptions } from "./linux-system";
import { Supervisor } from "./supervisor";

const LAST_SYNC_PATIENCE = 10_000;

export type LinuxSupervisor = Supervisor<LinuxSystem>;

export interface SavedSupervisor {
  readonly records: readonly ServiceRecord[];
  readonly system: SavedSystem;
}

/** `saved` comes from before an upgrade. */
export function openSupervisor(options: SystemOptions, saved?: SavedSupervisor): LinuxSupervisor {
  const { journal, tracker } = options;
  const data = { journal_id: journal.id, pid: process.pid, host: hostname(), boot_id: bootId(), version: VERSION };
  if (!saved) journal.write({ type: "acquired lock", data });
  const supervisor = new Supervisor(new LinuxSystem(options, saved?.system), saved?.records);
  for (const record of saved?.records ?? []) {
    const settings = runOf(record)?.settings ?? record.accepted?.settings;
    if (settings) supervisor.system.logs.setRotation(record.name, settings);
  }
  tracker.endUnadopted();
  return supervisor;
}

export function saveSupervisor(supervisor: LinuxSupervisor): SavedSupervisor {
  supervisor.store.flush();
  supervisor.system.history.flush();
  return { records: supervisor.records(), system: supervisor.system.save() };
}

/** Stops every service, then every process that one disowned. */
export async function closeSupervisor(supervisor: LinuxSupervisor): Promise<void> {
  const { system, store } = supervisor;
  await supervisor.stopServices();
  system.history.flush();
  await Promise.all([system.notifier.close(), system.pings.close()]);
  // Stuck runs have already had their SIGKILL and their warning, so the sweep skips them.
  const stuckRuns = new Set(
    supervisor
      .records()
      .filter(isStuck)
      .map((record) => runOf(record)?.runId),
  );
  const find = () =>
    system.tracker.allOrphans().flatMap(({ runId, process }) => {
      return stuckRuns.has(runId) ? [] : [{ process, service: serviceKeyOfRun(runId) }];
    });
  const onKill = (service: number, rule: StopRule): void =>
    supervisor.noteKills(new Map([[service, { ...rule, time: Date.now() }]]));
  const survivors = await new Sweep(attempt(find) ?? [], { find, rules: store.stopRules, onKill }).finished;
  await supervisor.leftovers?.finished;
  if (stuckRuns.size + survivors.length > 0) {
    const what = plural(stuckRuns.size + survivors.length, "service or process", "services or processes");
    system.journal.write(
      warning(
        "process",
        `${what} did not end after SIGKILL; at its next start, cronmon waits until those processes have ended`,
      ),
    );
  }
  store.flushWhole();
  await Promise.all([system.close(), within(LAST_SYNC_PATIENCE, store.synced())]);
  system.journal.write({ type: "monitor quit", data: {} });
}
