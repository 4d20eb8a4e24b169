/** The status as a live supervisor reports it. */
import { hostname } from "node:os";
import { nextTurn, systemClock, TIME_SLICE } from "../base/clock";
import { attempt } from "../base/errors";
import type { Instance } from "../base/instance";
import { VERSION } from "../base/self";
import { logPath } from "../logs/paths";
import { describeForcedStop } from "../process/stop-progress";
import { proportionalMemory } from "../process/usage";
import { describeProblem, describeService, type ServiceState } from "../service/describe";
import { isJob, isListed, nextRun, runOf } from "../service/queries";
import { newRecord, type ServiceRecord } from "../service/record";
import type { ProcessRun } from "../service/run";
import type { LiveSupervisor } from "../supervisor/live";
import { expandPatterns, type ServiceStatus, type Status, unknownService } from "./protocol";

const isoTime = (time: number): string => new Date(time).toISOString();

/** What can be said of a service from the lasting part of its record. */
export function idleStatus(
  instance: Instance,
  record: ServiceRecord,
  state: ServiceState,
  reason: string | undefined,
): ServiceStatus {
  const { name, lastExit, forcedStop, failure, accepted } = record;
  return {
    name,
    state,
    pid: null,
    restarts: 0,
    reason: reason ?? null,
    problem: null,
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
    status_text: runOf(record)?.statusText ?? null,
    last_failure: (isJob(accepted?.settings) && failure?.reason) || null,
    forced_stop: forcedStop ? { time: isoTime(forcedStop.time), reason: describeForcedStop(forcedStop) } : null,
  };
}

type Usage = Pick<ServiceStatus, "memory_bytes" | "cpu_percent" | "processes" | "disowned">;

const lastUsage = new WeakMap<ProcessRun, Usage>();

function measure(run: ProcessRun, isDaemon: boolean): Usage {
  const processes = run.processes();
  const usage = {
    memory_bytes: attempt(() => proportionalMemory(processes)) ?? null,
    cpu_percent: run.cpu.percent(processes),
    processes: processes.length,
    disowned: isDaemon ? [] : processes.filter(({ session }) => session !== run.session).map(({ pid }) => pid),
  };
  lastUsage.set(run, usage);
  return usage;
}

function serviceStatus(
  instance: Instance,
  { system }: LiveSupervisor,
  record: ServiceRecord,
  mayReuse: boolean,
): ServiceStatus {
  const { name, accepted, runs } = record;
  const now = systemClock.now();
  const { state, reason } = describeService(record, now);
  const next = nextRun(record);
  const earlier = attempt(() => system.tracker.disownedBy(name)) ?? [];
  const status: ServiceStatus = {
    ...idleStatus(instance, record, state, reason),
    restarts: isJob(accepted?.settings) ? 0 : Math.max(0, runs - 1),
    problem: describeProblem(record) ?? null,
    disowned: earlier.map(({ pid }) => pid),
    next_run: next === undefined ? null : isoTime(next),
  };
  const [info, run] = [runOf(record), system.runs.get(name)];
  if (!info || !run) return status;

  const usage = (mayReuse && lastUsage.get(run)) || measure(run, info.isDaemon);
  return {
    ...status,
    ...usage,
    pid: run.pid ?? null,
    started_at: isoTime(info.startedAt),
    uptime_seconds: Math.floor((now - info.since) / 1000),
    disowned: [...status.disowned, ...usage.disowned],
  };
}

export async function liveStatus(
  instance: Instance,
  supervisor: LiveSupervisor,
  upgradePending: boolean,
  only: string | null,
): Promise<Status> {
  const { core } = supervisor;
  const arriving = core.folder.arriving.filter(({ isExecutable }) => isExecutable);
  const names = new Set([...core.records().filter(isListed), ...arriving].map(({ name }) => name));
  const chosen = only === null ? [...names].sort() : expandPatterns([only], [...names]);
  if (only !== null && !names.has(chosen[0] ?? "")) throw unknownService(only, names);

  const services: ServiceStatus[] = [];
  // During a mass start the cores are taken, so each run is measured once, and no start comes in between.
  const mayReuse = only === null && core.scheduler.isBusy;
  core.scheduler.slowDown();
  let sliceBegan = performance.now();
  for (const name of chosen) {
    const record = core.recordOf(name) ?? newRecord(name);
    const reason = `its script is still being ${core.folder.isBeingRead(name) ? "read" : "written"}`;
    services.push(
      isListed(record)
        ? serviceStatus(instance, supervisor, record, mayReuse)
        : idleStatus(instance, record, "starting", reason),
    );
    if (mayReuse || performance.now() - sliceBegan < TIME_SLICE) continue;
    await nextTurn();
    sliceBegan = performance.now();
  }
  // What has been shown is not to be forgotten in a crash.
  core.store.flush();
  return {
    supervisor: {
      running: true,
      pid: process.pid,
      host: hostname(),
      version: VERSION,
      started_at: supervisor.startedAt.toISOString(),
      journal: instance.journal,
      scripts: instance.scripts,
      reachable: true,
      reason: core.isStopping ? "it is shutting down" : null,
      upgrade_pending: upgradePending,
    },
    services,
  };
}
