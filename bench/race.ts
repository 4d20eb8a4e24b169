/** One supervisor, with so many services, through every measure that all of them can be put to. */
import { fstatSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { attempt } from "../src/base/errors";
import { readAt, withFile } from "../src/base/files";
import { type ProcessInfo, sendSignal } from "../src/process/proc";
import { proportionalMemory } from "../src/process/usage";
import { Arena } from "./arena";
import type { Contender, Setup } from "./contenders";
import { bytesWritten, cpuTimes, family, MB, median, medianTimes, until } from "./measure";

const LINE = `${"x".repeat(79)}\n`;
const FLOOD_LINES = 2_500_000;
const KILLS = 30;
const LAUNCHES = 5;
/** Longer than the second for which runit, s6 and supervisord hold back a young service. */
export const SETTLING = 5000;

export interface Result {
  readonly launch: number;
  readonly restart: number;
  readonly memory: number;
  readonly cpuAfterWork: number;
  readonly cpu: number;
  readonly written: number;
  readonly status: number | undefined;
  readonly logs: number;
}

function ownProcesses(arena: Arena): ProcessInfo[] {
  const services = new Set(arena.starts.values().map(({ pid }) => pid));
  return family(arena.pid).filter(({ pid }) => !services.has(pid));
}

async function idle(arena: Arena, window: number): Promise<Pick<Result, "memory" | "cpu" | "written">> {
  const processes = ownProcesses(arena);
  const [cpuBefore, writtenBefore] = [cpuTimes(processes), bytesWritten(processes)];
  const memories: number[] = [];
  const began = performance.now();
  for (let sample = 0; sample < 5; sample++) {
    await Bun.sleep(window / 5);
    memories.push(proportionalMemory(processes) / MB);
  }
  const used = [...cpuTimes(processes)].reduce((sum, [thread, time]) => sum + time - (cpuBefore.get(thread) ?? 0), 0);
  const cpu = (100 * used) / 1e6 / (performance.now() - began);
  return { memory: median(memories), cpu, written: bytesWritten(processes) - writtenBefore };
}

/** Kills a service, and resolves with the milliseconds until its new process runs. */
export async function timeRestart(arena: Arena, name: string): Promise<number> {
  const pid = arena.starts.get(name)?.pid ?? 0;
  const began = performance.now();
  sendSignal(pid, "SIGKILL");
  // The successor's time is taken when it reports, so there is no need to compete for a core meanwhile.
  while (arena.starts.get(name)?.pid === pid) await Bun.sleep(100);
  return (arena.starts.get(name)?.time ?? Number.NaN) - began;
}

async function restartTime(arena: Arena): Promise<number> {
  const times: number[] = [];
  for (const name of [...arena.starts.keys()].filter((one) => one !== "flood").slice(0, KILLS))
    times.push(await timeRestart(arena, name));
  return median(times);
}

async function logRate(arena: Arena, log: string): Promise<number> {
  const tail = (fd: number): Buffer => readAt(fd, Math.max(0, fstatSync(fd).size - 10), 10);
  const began = performance.now();
  writeFileSync(join(arena.folder, "go"), "\n");
  await until(() => attempt(() => withFile(log, "r", tail).includes("END\n")) ?? false, "the last line");
  return (FLOOD_LINES * LINE.length) / MB / ((performance.now() - began) / 1000);
}

async function launchAll(arena: Arena, contender: Contender, count: number): Promise<{ setup: Setup; time: number }> {
  const { folder } = arena;
  arena.addService("flood", `read go < ${folder}/go; cat ${folder}/lines; exec sleep 100000`);
  for (let index = 1; index < count; index++) arena.addService(`s${index}`);
  const { setup, time } = await arena.launch(contender);
  return { setup, time: (await arena.allStarted()) - time };
}

export async function race(contender: Contender, count: number, idleWindow: number): Promise<Result> {
  const launches: number[] = [];
  while (count <= 100 && launches.length < LAUNCHES - 1) {
    await using trial = new Arena();
    launches.push((await launchAll(trial, contender, count)).time);
  }
  await using arena = new Arena();
  writeFileSync(join(arena.folder, "lines"), `${LINE.repeat(FLOOD_LINES)}END\n`);
  const { setup, time } = await launchAll(arena, contender, count);
  const launch = median([...launches, time]);
  await Bun.sleep(SETTLING + count * 10);
  const restart = await restartTime(arena);
  await Bun.sleep(SETTLING / 2);
  const [status] = await medianTimes(setup.status ? [setup.status] : [], count > 100 ? 5 : 15, arena.env);
  // After the restarts and the commands, so that the memory that they need is counted.
  await Bun.sleep(SETTLING);
  const first = await idle(arena, idleWindow);
  const second = await idle(arena, idleWindow);
  return {
    launch,
    restart,
    status,
    memory: Math.max(first.memory, second.memory),
    cpuAfterWork: first.cpu,
    cpu: second.cpu,
    written: first.written + second.written,
    logs: await logRate(arena, setup.logOf("flood")),
  };
}
