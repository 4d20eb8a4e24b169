/** What one service's operations cost among few and among many, in today's cronmon and in the last release. */
import { readFileSync } from "node:fs";
import { sendSignal } from "../src/process/proc";
import { Arena } from "./arena";
import { type Contender, cronmon, lastRelease } from "./contenders";
import { figure, median, medianTimes, printTable, timeCommand, until } from "./measure";

const JOB_WINDOW = 10_000;

/** Makes a sleeping process run for an instant, as a busy one does. */
function wake(pid: number): void {
  sendSignal(pid, "SIGSTOP");
  sendSignal(pid, "SIGCONT");
}

async function commandTimes(contender: Contender, count: number) {
  await using arena = new Arena();
  for (let index = 0; index < count; index++) arena.addService(`s${index}`);
  const { status = [] } = (await arena.launch(contender)).setup;
  await arena.allStarted();
  await Bun.sleep(3000);
  const first = await timeCommand(status);
  const [all = 0, one = 0] = await medianTimes([status, [...status, "s0"]], 15);
  const [woken, stops]: [number[], number[]] = [[], []];
  for (let round = 0; round < 15; round++) {
    for (const { pid } of arena.starts.values()) wake(pid);
    await Bun.sleep(500);
    woken.push(await timeCommand(status));
  }
  for (let index = 0; index < 9; index++) stops.push(await timeCommand([...status.slice(0, -1), "stop", `s${index}`]));
  arena.addService("flood", `exec yes ${"x".repeat(79)}`);
  await until(() => arena.starts.has("flood"), "the flood");
  const flooded: number[] = [];
  while (flooded.length < 15) flooded.push(await timeCommand(status));
  return { first, all, one, woken: median(woken), stop: median(stops), flooded: median(flooded) };
}

/** In kilobytes, by what the supervisor itself passes to write(2): the state, the history and the journal. */
async function writesPerRun(contender: Contender, count: number): Promise<number> {
  await using arena = new Arena();
  for (let index = 0; index < count; index++) arena.addService(`j${index}`, "true", "# cronmon: schedule = every 5s\n");
  await arena.launch(contender);
  await arena.allStarted();
  const journal = `${arena.folder}/journal.json`;
  const look = (): [bytes: number, runs: number] => [
    Number(/^wchar: (\d+)/m.exec(readFileSync(`/proc/${arena.pid}/task/${arena.pid}/io`, "utf8"))?.[1]),
    readFileSync(journal, "utf8").split("process spawned").length,
  ];
  const [bytesBefore, runsBefore] = look();
  await Bun.sleep(JOB_WINDOW);
  const [bytes, runs] = look();
  return (bytes - bytesBefore) / (runs - runsBefore) / 1000;
}

export async function compareScales(): Promise<void> {
  const columns: [label: string, value: number][][] = [];
  for (const contender of [cronmon, lastRelease]) {
    const [few, many] = [await commandTimes(contender, 10), await commandTimes(contender, 1000)];
    columns.push([
      ["`status NAME` among 10 services, ms", few.one],
      ["`status NAME` among 1,000, ms", many.one],
      ["`stop NAME` among 10 services, ms", few.stop],
      ["`stop NAME` among 1,000, ms", many.stop],
      ["The first `status` of 1,000, ms", many.first],
      ["A later `status` of 1,000 that sleep, ms", many.all],
      ["A later `status` of 1,000 that have all run since, ms", many.woken],
      ["`status` of 1,000 while one floods its log, ms", many.flooded],
      ["Writes for one run among 100 jobs, KB", await writesPerRun(contender, 100)],
      ["Writes for one run among 400 jobs, KB", await writesPerRun(contender, 400)],
    ]);
  }
  printTable(
    ["Measure", cronmon.name, lastRelease.name],
    (columns[0] ?? []).map(([label], row) => [label, ...columns.map((column) => figure(column[row]?.[1]))]),
  );
}
