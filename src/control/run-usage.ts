/** Measures the runs for a status, without reading /proc again for those that have been asleep since the last one. */

import { cpuClockOf } from "../../native";
import { attempt } from "../base/errors";
import type { ProcessInfo } from "../process/proc";
import { proportionalMemory } from "../process/usage";
import type { ProcessRun } from "../service/run/process-run";
import type { ServiceStatus } from "./protocol";

/** The memory of a process that sleeps can still change, as the kernel takes pages away or others stop sharing them. */
const LONGEST_KEPT = 300_000;

type RunUsage = Pick<ServiceStatus, "memory_bytes" | "cpu_percent" | "cpu_seconds" | "processes" | "disowned">;

/** `any` reuses the last measurement, `asleep` reuses it if no process has run since, and `none` measures anew. */
export type Reuse = "any" | "asleep" | "none";

interface Measurement {
  readonly time: number;
  readonly usage: RunUsage;
  readonly processes: readonly ProcessInfo[];
  /**
   * Each PID's CPU clock just before the measurement. A process that has not run since has neither forked nor grown.
   */
  readonly clocks: ReadonlyMap<number, number | undefined>;
}

const measurements = new WeakMap<ProcessRun, Measurement>();

function hasSleptSince({ time, processes, clocks }: Measurement): boolean {
  const hasSlept = ({ pid }: ProcessInfo): boolean =>
    clocks.get(pid) !== undefined && clocks.get(pid) === cpuClockOf(pid);
  return performance.now() - time < LONGEST_KEPT && processes.length > 0 && processes.every(hasSlept);
}

export function usageOf(run: ProcessRun, isDaemon: boolean, reuse: Reuse): RunUsage {
  const last = measurements.get(run);
  if (last && reuse === "any") return last.usage;
  if (last && reuse === "asleep" && hasSleptSince(last))
    return { ...last.usage, cpu_percent: run.cpu.percent(last.processes) };

  const expected = last?.processes.map(({ pid }) => pid) ?? [run.session];
  const clocks = new Map(expected.map((pid) => [pid, cpuClockOf(pid)]));
  const processes = run.processes();
  const usage = {
    memory_bytes: attempt(() => proportionalMemory(processes)) ?? null,
    cpu_percent: run.cpu.percent(processes),
    cpu_seconds: run.noteCpuTime(processes) / 1000,
    processes: processes.length,
    disowned: isDaemon ? [] : processes.filter(({ session }) => session !== run.session).map(({ pid }) => pid),
  };
  measurements.set(run, { time: performance.now(), usage, processes, clocks });
  return usage;
}
