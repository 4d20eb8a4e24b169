/** The measures that only cronmon has, and the baselines to read them against. */
import { appendFileSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { encodeEvent } from "../src/journal/events";
import { sendSignal } from "../src/process/proc";
import { Arena } from "./arena";
import { cronmon, cronmonCommand, lastReleaseCommand } from "./contenders";
import { figure, MB, median, medianTimes, printTable, timeCommand, until } from "./measure";

type Row = [label: string, milliseconds: number | undefined];

function arenaOf(count: number): Arena {
  const arena = new Arena();
  for (let index = 0; index < count; index++) arena.addService(`s${index}`);
  return arena;
}

async function tickAndEdits(): Promise<Row[]> {
  await using arena = arenaOf(100);
  const empty = join(arena.folder, "empty");
  writeFileSync(`${empty}.ts`, "");
  Bun.spawnSync([process.execPath, "build", "--compile", `${empty}.ts`, "--outfile", empty], { cwd: arena.folder });
  await arena.launch(cronmon);
  await arena.allStarted();
  const ticks = [cronmonCommand, lastReleaseCommand].map((command) => command(arena.folder, "tick"));
  const [tick, oldTick, baseline] = await medianTimes([...ticks, [empty]], 100);
  const reactions: number[] = [];
  for (let index = 0; index < 10; index++) {
    const began = performance.now();
    arena.addService(`new${index}`);
    await until(() => arena.starts.has(`new${index}`), "a new service");
    reactions.push(performance.now() - began);
  }
  return [
    ["`tick`, 100 services", tick],
    ["The same by 1.1.0", oldTick],
    ["An empty compiled Bun program", baseline],
    ["Saving a script until it runs, 100 services", median(reactions)],
  ];
}

/** What the machine itself needs to start the services, with nothing to supervise them. */
async function launchFloor(): Promise<Row[]> {
  const timeLoop = async (prefix: string): Promise<number> => {
    await using arena = arenaOf(100);
    const launch = ["/bin/sh", "-c", `for script in scripts/*; do ${prefix} "$script" & done; wait`];
    const { time } = await arena.launch({ setUp: () => ({ launch, logOf: () => "" }) });
    return (await arena.allStarted()) - time;
  };
  const rows: Row[] = [];
  for (const [label, prefix] of [
    ["A bare `sh` loop that starts 100 services", ""],
    ["The same loop through `setpriv --pdeathsig`", "setpriv --pdeathsig TERM"],
  ] as const) {
    const times: number[] = [];
    for (let round = 0; round < 5; round++) times.push(await timeLoop(prefix));
    rows.push([label, median(times)]);
  }
  return rows;
}

async function statusUnderLoad(): Promise<Row[]> {
  await using arena = arenaOf(999);
  const slowest = async (goesOn: () => boolean): Promise<number> => {
    const times: number[] = [];
    while (goesOn()) times.push(await timeCommand(cronmonCommand(arena.folder, "status")));
    return Math.max(...times);
  };
  await arena.launch(cronmon);
  await until(() => arena.starts.size > 0, "the first service");
  const starting = await slowest(() => arena.starts.size < 999);
  arena.addService("flood", `exec yes ${"x".repeat(79)}`);
  await until(() => arena.starts.has("flood"), "the flood");
  const end = performance.now() + 5000;
  return [
    ["Slowest `status` while 1,000 services start", starting],
    ["Slowest `status` while one of 1,000 floods its log", await slowest(() => performance.now() < end)],
  ];
}

async function upgrades(): Promise<Row[]> {
  await using arena = arenaOf(100);
  await arena.launch(cronmon);
  await arena.allStarted();
  const times: number[] = [];
  for (let round = 0; round < 10; round++) {
    const upgrade = Bun.spawn(cronmonCommand(arena.folder, "upgrade"), { stdout: "ignore" });
    while (upgrade.exitCode === null) times.push(await timeCommand(cronmonCommand(arena.folder, "status", "s0")));
    if (upgrade.exitCode !== 0) throw new Error("the upgrade failed");
  }
  return [["Slowest `status NAME` during ten upgrades, 100 services", Math.max(...times)]];
}

async function revival(): Promise<Row[]> {
  await using arena = arenaOf(1);
  const run = (...words: string[]): string => Bun.spawnSync(cronmonCommand(arena.folder, ...words)).stdout.toString();
  const times: number[] = [];
  try {
    for (let round = 0; round < 5; round++) {
      arena.starts.clear();
      const pid = Number(/pid (\d+)/.exec(run("up"))?.[1]);
      await until(() => arena.starts.size > 0, "the service");
      arena.starts.clear();
      const began = performance.now();
      sendSignal(pid, "SIGKILL");
      await until(() => arena.starts.size > 0, "the service's return");
      times.push(performance.now() - began);
      run("down");
    }
  } finally {
    run("down");
  }
  return [["`kill -9` of the supervisor until its service runs again", median(times)]];
}

async function tails(): Promise<Row[]> {
  await using small = new Arena();
  await using large = new Arena();
  const fill = (path: string, line: string, size: number): void => writeFileSync(path, line.repeat(size / line.length));
  for (const [{ folder }, size] of [
    [small, 10 * MB],
    [large, 100 * MB],
  ] as const) {
    const logs = join(folder, "journal.json.d", "logs");
    mkdirSync(logs, { recursive: true });
    fill(join(logs, "a.log"), `${new Date().toISOString()} ${"x".repeat(79)}\n`, size);
    fill(
      join(folder, "journal.json"),
      encodeEvent({ type: "process spawned", data: { file: "a", pid: 2 } }, new Date()),
      size,
    );
  }
  const rows: Row[] = [];
  for (const command of ["logs", "events"]) {
    const times = await medianTimes(
      [small, large].map(({ folder }) => cronmonCommand(folder, command, "-n", "20")),
      30,
    );
    rows.push([`\`${command} -n 20\` on 10 MB`, times[0]], [`\`${command} -n 20\` on 100 MB`, times[1]]);
  }
  return rows;
}

/** Each log has a line for every 10 ms, in one file or in files of the default size. */
async function timeSearches(): Promise<Row[]> {
  const rows: Row[] = [];
  for (const [label, files, linesEach] of [
    ["10 MB", 1, 1e5],
    ["1 GB", 1, 1e7],
    ["1 GB in 100 files", 100, 1e5],
  ] as const) {
    await using arena = new Arena();
    const logs = join(arena.folder, "journal.json.d", "logs");
    mkdirSync(logs, { recursive: true });
    const stamp = (line: number): string => new Date(line * 10).toISOString();
    for (let first = 0; first < files * linesEach; first += 1e5) {
      const age = files - 1 - Math.floor(first / linesEach);
      const lines = Array.from({ length: 1e5 }, (_, index) => `${stamp(first + index)} ${"x".repeat(74)}\n`);
      appendFileSync(join(logs, age > 0 ? `a.log.${age}` : "a.log"), lines.join(""));
    }
    const at = (files * linesEach) / 3;
    const [time] = await medianTimes(
      [cronmonCommand(arena.folder, "logs", "--since", stamp(at), "--until", stamp(at + 20))],
      30,
    );
    rows.push([`\`logs --since --until\` on ${label}`, time]);
  }
  return rows;
}

export async function timeCommands(): Promise<void> {
  const rows: Row[] = [];
  for (const measure of [launchFloor, tickAndEdits, revival, upgrades, statusUnderLoad, tails, timeSearches])
    rows.push(...(await measure()));
  printTable(
    ["Measure", "ms"],
    rows.map(([label, time]) => [label, figure(time)]),
  );
}
