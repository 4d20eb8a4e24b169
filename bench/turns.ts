/** Launches and restarts, with the supervisors taking turns, so that a slow minute of the machine slows them all alike. */
import { Arena } from "./arena";
import { CONTENDERS, type Contender, cronmon, lastRelease } from "./contenders";
import { figure, inTurns, printTable } from "./measure";
import { SETTLING, timeRestart } from "./race";

const LAUNCHES = 15;
const KILLS = 90;

async function launch(arena: Arena, contender: Contender, count: number): Promise<number> {
  for (let index = 0; index < count; index++) arena.addService(`s${index}`);
  const { time } = await arena.launch(contender);
  return (await arena.allStarted()) - time;
}

export async function compareInTurns(): Promise<void> {
  const runit = CONTENDERS.filter(({ name }) => name === "runit" && Bun.which("runsvdir"));
  const contenders = [cronmon, lastRelease, ...runit];
  const launches = await inTurns(contenders, LAUNCHES, async (contender) => {
    await using arena = new Arena();
    return await launch(arena, contender, 100);
  });

  await using running = new AsyncDisposableStack();
  const arenas: Arena[] = [];
  for (const count of [100, 1000]) {
    for (const contender of contenders) {
      const arena = running.use(new Arena());
      await launch(arena, contender, count);
      arenas.push(arena);
    }
  }
  await Bun.sleep(2 * SETTLING);
  const restarts = await inTurns(arenas, KILLS, (arena, round) => timeRestart(arena, `s${round}`));
  printTable(
    ["In turns, ms", ...contenders.map(({ name }) => name)],
    [
      ["Launch of 100", ...launches.map(figure)],
      ["Restart among 100", ...restarts.slice(0, contenders.length).map(figure)],
      ["Restart among 1,000", ...restarts.slice(contenders.length).map(figure)],
    ],
  );
}
