import { readdirSync } from "node:fs";
import { childrenOf, type ProcessInfo, readProcess, readProcFile, sendSignal } from "../src/process/proc";

export const MB = 1e6;

export function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)] ?? Number.NaN;
}

export async function until(isMet: () => boolean, what: string, patience = 300_000): Promise<void> {
  for (const giveUp = performance.now() + patience; !isMet(); await Bun.sleep(2)) {
    if (performance.now() > giveUp) throw new Error(`gave up waiting for ${what}`);
  }
}

/** Milliseconds from launching a command until it has succeeded. */
export async function timeCommand(command: readonly string[], env?: Record<string, string>): Promise<number> {
  const began = performance.now();
  const code = await Bun.spawn([...command], { env, stdio: ["ignore", "ignore", "inherit"] }).exited;
  if (code !== 0) throw new Error(`${command.slice(0, 6).join(" ")} exited with ${code}`);
  return performance.now() - began;
}

/** The median of each subject's times. They take turns, so that all meet the same noise. */
export async function inTurns<T>(
  subjects: readonly T[],
  rounds: number,
  measure: (subject: T, round: number) => Promise<number>,
): Promise<number[]> {
  const times = subjects.map((): number[] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, subject] of subjects.entries()) times[index]?.push(await measure(subject, round));
  }
  return times.map(median);
}

/** The median time of each command. */
export function medianTimes(
  commands: readonly (readonly string[])[],
  runs: number,
  env?: Record<string, string>,
): Promise<number[]> {
  return inTurns(commands, runs, (command) => timeCommand(command, env));
}

export function family(pid: number): ProcessInfo[] {
  const info = readProcess(pid);
  return info ? [info, ...childrenOf(pid, info.threads).flatMap(family)] : [];
}

/** Freezes a whole family, so that none of it can restart another, and then kills it. */
export async function endFamily(pid: number): Promise<void> {
  const frozen = new Set<number>();
  for (let size = -1; size !== frozen.size; await Bun.sleep(50)) {
    size = frozen.size;
    for (const member of family(pid)) if (sendSignal(member.pid, "SIGSTOP")) frozen.add(member.pid);
  }
  for (const member of [...frozen].reverse()) sendSignal(member, "SIGKILL");
  await until(() => frozen.values().every((member) => !readProcess(member)), "the processes to end");
}

/** Nanoseconds on a CPU, by thread. */
export function cpuTimes(processes: readonly ProcessInfo[]): Map<string, number> {
  return new Map(
    processes.flatMap(({ pid }) =>
      readdirSync(`/proc/${pid}/task`).map((thread): [string, number] => [
        thread,
        Number.parseInt(readProcFile(pid, `task/${thread}/schedstat`) ?? "0", 10),
      ]),
    ),
  );
}

export function bytesWritten(processes: readonly ProcessInfo[]): number {
  const of = (pid: number): number => Number(/^write_bytes: (\d+)/m.exec(readProcFile(pid, "io") ?? "")?.[1]);
  return processes.reduce((sum, { pid }) => sum + of(pid), 0);
}

export function figure(value: number | undefined): string {
  if (value === undefined) return "-";
  return value >= 100 ? Math.round(value).toLocaleString("en") : String(Number(value.toPrecision(value >= 1 ? 3 : 2)));
}

export function printTable(header: readonly string[], rows: readonly (readonly string[])[]): void {
  const lines = [header, header.map(() => "---"), ...rows].map((cells) => `| ${cells.join(" | ")} |`);
  console.log(`\n${lines.join("\n")}`);
}
