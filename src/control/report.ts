/** The status as a live supervisor reports it. */

import { hostname } from "node:os";
import { nextTurn, systemClock, TIME_SLICE } from "../base/clock";
import { attempt } from "../base/errors";
import { isoTime } from "../base/units";
import type { Summary } from "../history/reader";
import { rowOf } from "../history/row";
import type { Instance } from "../instance/instance";
import { VERSION } from "../instance/self";
import { logPath } from "../logs/paths";
import { describeForcedStop } from "../process/stop-progress";
import type { Reuse } from "../process/usage-meter";
import { describeService } from "../service/describe";
import {
  hasProvedReady,
  isJob,
  isListed,
  nextRun,
  problemOf,
  runOf,
  type ServiceState,
  scriptNameOf,
} from "../service/queries";
import type { Reason } from "../service/reasons";
import { newRecord, type ServiceRecord } from "../service/record";
import { sentenceOf } from "../service/sentences";
import { troubleOf } from "../service/trouble";
import type { SendFailure } from "../supervisor/alert-state";
import { hasHook } from "../supervisor/alert-state";
import type { LinuxSupervisor } from "../supervisor/lifetime";
import { isOnOldCode } from "../supervisor/roll";
import type { SupervisorStatus } from "./protocol";
import { expandPatterns, type ServiceStatus, type Status, unknownService } from "./protocol";

/** What can be said of a service from the lasting part of its record. */
export function idleStatus(
  instance: Instance,
  record: ServiceRecord,
  state: ServiceState,
  reason: Reason | undefined,
): ServiceStatus {
  const { name, lastExit, forcedStop, failure, accepted } = record;
  return {
    name,
    state,
    pid: null,
    restarts: 0,
    reason: reason ? sentenceOf(reason) : null,
    reason_code: reason?.code ?? null,
    problem: null,
    replica_of: record.replica?.of ?? null,
    replica: record.replica?.number ?? null,
    old_code: isOnOldCode(record),
    listen: [],
    ready: false,
    trouble: null,
    ignored_directives: record.file?.ignored ?? [],
    log: logPath(instance.logs, name),
    started_at: null,
    uptime_seconds: null,
    memory_bytes: null,
    cpu_percent: null,
    processes: 0,
    disowned: [],
    last_exit: lastExit
      ? { time: isoTime(lastExit.time), exit_code: lastExit.code ?? -1, signal: lastExit.signal }
      : null,
    next_run: null,
    timezone: accepted?.settings.timezone ?? null,
    status_text: runOf(record)?.statusText ?? null,
    last_failure: isJob(accepted?.settings) && failure ? sentenceOf(failure.reason) : null,
    forced_stop: forcedStop ? { time: isoTime(forcedStop.time), reason: describeForcedStop(forcedStop) } : null,
    cpu_seconds: null,
    last_run: null,
    last_success: null,
    ping_failure: null,
  };
}

export function historyStatus(
  name: string,
  { latest, lastEnded }: Summary,
): Pick<ServiceStatus, "last_run" | "last_success"> {
  return { last_run: lastEnded ? rowOf(name, lastEnded) : null, last_success: latest?.last_success ?? null };
}

/** If the hook has been removed since it failed, the failure is no longer reported. */
export function alertFailureOf(
  { scripts }: Instance,
  failure: SendFailure | undefined,
): SupervisorStatus["alert_failure"] {
  return failure && hasHook(scripts) ? { time: isoTime(failure.time), reason: failure.reason } : null;
}

function serviceStatus(
  instance: Instance,
  { system }: LinuxSupervisor,
  record: ServiceRecord,
  reuse: Reuse,
): ServiceStatus {
  const { name, accepted, runs } = record;
  const now = systemClock.now();
  const { state, reason } = describeService(record, now);
  const [next, problem, trouble] = [nextRun(record), problemOf(record), troubleOf(record)];
  const earlier = attempt(() => system.tracker.disownedBy(name)) ?? [];
  const pingFailure = system.pings.failureOf(record);
  const status: ServiceStatus = {
    ...idleStatus(instance, record, state, reason),
    ...historyStatus(name, system.history.summaryOf(name)),
    ping_failure: pingFailure ? { time: isoTime(pingFailure.time), reason: pingFailure.reason } : null,
    restarts: isJob(accepted?.settings) ? 0 : Math.max(0, runs - 1),
    problem: problem ? sentenceOf(problem) : null,
    listen: [...(system.listeners.held.get(scriptNameOf(record))?.keys() ?? [])],
    ready: hasProvedReady(record, now),
    trouble: trouble ? sentenceOf(trouble) : null,
    disowned: earlier.map(({ pid }) => pid),
    next_run: next === undefined ? null : isoTime(next),
  };
  const [info, run] = [runOf(record), system.runs.get(name)];
  if (!info || !run) return status;

  const { processes, memory, cpuPercent, cpuTime } = run.meter.measure(reuse);
  const disowned = info.isDaemon ? [] : processes.filter(({ session }) => session !== run.session);
  return {
    ...status,
    memory_bytes: memory ?? null,
    cpu_percent: cpuPercent,
    cpu_seconds: cpuTime / 1000,
    processes: processes.length,
    pid: run.pid ?? null,
    started_at: isoTime(info.startedAt),
    uptime_seconds: Math.floor((now - info.since) / 1000),
    disowned: [...status.disowned, ...disowned.map(({ pid }) => pid)],
  };
}

export interface StatusSource {
  readonly instance: Instance;
  readonly supervisor: LinuxSupervisor;
  /** On the wall clock. An upgrade does not change it. */
  readonly startedAt: number;
  isUpgradePending(): boolean;
}

/** The services to report, sorted by script name and then by replica number. */
function chosenServices(supervisor: LinuxSupervisor, only: string | null): string[] {
  const { folder, replicas } = supervisor;
  const own = only === null ? [] : replicas.listedUnder(only);
  if (own.length > 0) return own;
  const exact = only === null ? undefined : supervisor.recordOf(only);
  if (exact && isListed(exact)) return [exact.name];
  const arriving = folder.arriving.filter(({ isExecutable }) => isExecutable).map(({ name }) => name);
  const scripts = [...new Set([...supervisor.records().filter(isListed).map(scriptNameOf), ...arriving])].sort();
  const under = (name: string): string[] =>
    replicas.listedUnder(name).length > 0 ? replicas.listedUnder(name) : [name];
  const all = [...new Set(scripts.flatMap(under))];
  if (only === null) return all;
  const matching = new Set(expandPatterns([only], [...scripts, ...all]).flatMap(under));
  const chosen = all.filter((name) => matching.has(name));
  if (chosen.length === 0) throw unknownService(only, scripts);
  return chosen;
}

export async function liveStatus(source: StatusSource, only: string | null): Promise<Status> {
  const { instance, supervisor } = source;
  const chosen = chosenServices(supervisor, only);

  const services: ServiceStatus[] = [];
  // During a mass start the CPU is busy, so reuse any earlier measurement, and do not yield to the starts.
  const reuse = only !== null ? "none" : supervisor.scheduler.isBusy ? "any" : "unchanged";
  supervisor.scheduler.slowDown();
  let sliceBegan = performance.now();
  for (const name of chosen) {
    const record = supervisor.recordOf(name) ?? newRecord(name);
    const reason: Reason = { code: supervisor.folder.isBeingRead(name) ? "script-being-read" : "script-being-written" };
    services.push(
      isListed(record)
        ? serviceStatus(instance, supervisor, record, reuse)
        : idleStatus(instance, record, "starting", reason),
    );
    if (reuse === "any" || performance.now() - sliceBegan < TIME_SLICE) continue;
    await nextTurn();
    sliceBegan = performance.now();
  }
  // Save the state now, so that a crash cannot lose what the user has been shown.
  supervisor.store.flush();
  supervisor.system.history.flush();
  return {
    supervisor: {
      running: true,
      pid: process.pid,
      host: hostname(),
      version: VERSION,
      started_at: isoTime(source.startedAt),
      journal: instance.journal,
      scripts: instance.scripts,
      reachable: true,
      reason: supervisor.isStopping ? "it is shutting down" : null,
      upgrade_pending: source.isUpgradePending(),
      problem: supervisor.folder.problem ?? null,
      disk_full: supervisor.system.disk.isFull,
      alert_failure: alertFailureOf(instance, supervisor.system.notifier.failure),
    },
    services,
  };
}
