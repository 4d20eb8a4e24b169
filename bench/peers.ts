import { CONTENDERS, cronmon, lastRelease } from "./contenders";
import { figure, printTable } from "./measure";
import { type Result, race } from "./race";

const MEASURES: readonly (readonly [keyof Result, string])[] = [
  ["launch", "Launch until all run, ms"],
  ["restart", "`kill -9` until the successor runs, ms"],
  ["memory", "Idle PSS, MB"],
  ["cpuAfterWork", "CPU just after work, % of a core"],
  ["cpu", "Idle CPU, % of a core"],
  ["written", "Idle disk writes, bytes"],
  ["logs", "Log lines, MB/s"],
  ["status", "Status command, ms"],
];

/** `only` names the contenders to run; all of them if it is empty. */
export async function comparePeers(counts: readonly number[], only: readonly string[]): Promise<void> {
  const present = CONTENDERS.filter(({ name, needs }) => {
    if (only.length > 0 && !only.includes(name)) return false;
    const missing = needs.find((program) => !Bun.which(program));
    if (missing) console.log(`Skipping ${name}: ${missing} is not on the PATH.`);
    return !missing;
  });
  for (const count of counts) {
    const results: Result[] = [];
    for (const contender of present) {
      console.error(`${contender.name} with ${count} services…`);
      // cronmon's rarest chore comes once a minute.
      results.push(
        await race(
          contender,
          count,
          Number(process.env.IDLE ?? (contender === cronmon || contender === lastRelease ? 60 : 10)) * 1000,
        ),
      );
    }
    printTable(
      [`${count.toLocaleString("en")} services`, ...present.map(({ name }) => name)],
      MEASURES.map(([key, label]) => [label, ...results.map((result) => figure(result[key]))]),
    );
  }
}
