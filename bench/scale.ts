/** What one service's operations cost among few and among many, in today's cronmon and in the last release. */
import { readFileSync } from "node:fs";
import { Arena } from "./arena";
import { type Contender, cronmon, lastRelease } from "./contenders";
import { figure, median, medianTimes, printTable, timeCommand, until } from "./measure";

const JOB_WINDOW = 10_000;

async function statusTimes(contender: Contender, count: number): Promise<number[]> {
  await using arena = new Arena();
  for (let index = 0; index < count; index++) arena.addService(`s${index}`);
  const { status = [] } = (await arena.launch(contender)).setup;
  await arena.allStarted();
  await Bun.sleep(3000);
  const first = await timeCommand(status);
  const [all = 0, one = 0] = await medianTimes([status, [...status, "s0"]], 15);
  arena.addService("flood", `exec yes ${"x".repeat(79)}`);
  await until(() => arena.starts.has("flood"), "the flood");
  const flooded: number[] = [];
  while (flooded.length < 15) flooded.push(await timeCommand(status));
  return [first, all, one, median(flooded)];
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
  const columns: number[][] = [];
  for (const contender of [cronmon, lastRelease]) {
    const [few, many] = [await statusTimes(contender, 10), await statusTimes(contender, 1000)];
    columns.push([few[2] ?? 0, ...many, await writesPerRun(contender, 100), await writesPerRun(contender, 400)]);
  }
  const labels = [
    "`status NAME` among 10 services, ms",
    "The first `status` of 1,000, ms",
    "A later `status` of 1,000, ms",
    "`status NAME` among 1,000, ms",
    "`status` of 1,000 while one floods its log, ms",
    "Writes for one run among 100 jobs, KB",
    "Writes for one run among 400 jobs, KB",
  ];
  printTable(
    ["Measure", cronmon.name, lastRelease.name],
    labels.map((label, row) => [label, ...columns.map((column) => figure(column[row]))]),
  );
}
