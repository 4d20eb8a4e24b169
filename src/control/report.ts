/** The status as a live supervisor reports it. */
import { hostname } from "node:os";
import { nextTurn, TIME_SLICE } from "../base/clock";
import { attempt } from "../base/errors";
import type { Instance } from "../base/instance";
import { VERSION } from "../base/self";
import { readEntry } from "../folder/scan";
import { logPath } from "../logs/paths";
import { proportionalMemory } from "../process/usage";
import { describeService, type ServiceState } from "../service/describe";
import type { ScriptService } from "../supervisor/script-service";
import type { Supervisor } from "../supervisor/supervisor";
import { type ServiceStatus, type Status, unknownService } from "./protocol";

export function idleStatus(
  instance: Instance,
  name: string,
  state: ServiceState,
  reason: string | undefined,
): ServiceStatus {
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
    last_exit: null,
    next_run: null,
  };
}

function serviceStatus(instance: Instance, supervisor: Supervisor, service: ScriptService): ServiceStatus {
  const { name, nextRun, restarts, problem } = service;
  const { run, lastExit, state } = service.driver;
  const described = describeService(service);
  const earlier = attempt(() => supervisor.context.tracker.disownedBy(name)) ?? [];
  const status: ServiceStatus = {
    ...idleStatus(instance, name, described.state, described.reason),
    restarts,
    problem: problem ?? null,
    disowned: earlier.map(({ pid }) => pid),
    last_exit: lastExit
      ? { time: lastExit.time.toISOString(), exit_code: lastExit.code ?? -1, signal: lastExit.signal }
      : null,
    next_run: nextRun === undefined || nextRun === Infinity ? null : new Date(nextRun).toISOString(),
  };
  if (!run || !("run" in state.phase)) return status;

  const processes = run.processes();
  const disowned = state.phase.run.isDaemon ? [] : processes.filter(({ session }) => session !== run.session);
  return {
    ...status,
    pid: run.pid,
    started_at: run.startedAt.toISOString(),
    uptime_seconds: Math.floor((performance.now() - state.phase.run.since) / 1000),
    memory_bytes: attempt(() => proportionalMemory(processes)) ?? null,
    cpu_percent: run.cpu.percent(processes),
    processes: processes.length,
    disowned: [...status.disowned, ...disowned.map(({ pid }) => pid)],
  };
}

/** A removed service shows until its processes are gone. */
export const isListed = ({ script, driver }: ScriptService): boolean =>
  script !== undefined || driver.run !== undefined;

export async function liveStatus(
  instance: Instance,
  supervisor: Supervisor,
  upgradePending: boolean,
  only: string | null,
): Promise<Status> {
  const { folder } = supervisor;
  const arriving = folder.arriving.filter((name) => attempt(() => readEntry(folder.path, name))?.isExecutable);
  const names = new Set([...[...supervisor.services.values()].filter(isListed).map(({ name }) => name), ...arriving]);
  if (only !== null && !names.has(only)) throw unknownService(only, names);

  const services: ServiceStatus[] = [];
  let sliceBegan = performance.now();
  for (const name of only === null ? [...names].sort() : [only]) {
    const service = supervisor.services.get(name);
    if (service && isListed(service)) services.push(serviceStatus(instance, supervisor, service));
    else services.push(idleStatus(instance, name, "starting", "its script is still being written"));
    if (performance.now() - sliceBegan < TIME_SLICE) continue;
    await nextTurn();
    sliceBegan = performance.now();
  }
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
      reason: supervisor.isStopping ? "it is shutting down" : null,
      upgrade_pending: upgradePending,
    },
    services,
  };
}
