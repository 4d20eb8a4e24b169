/** Whether the supervisor is back where it began after 100,000 restarts and 10 GB of logs. */
import { readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import type { Status } from "../src/control/protocol";
import { anonymousMemory, proportionalMemory } from "../src/process/usage";
import { Arena } from "./arena";
import { cronmon, cronmonCommand } from "./contenders";
import { family, figure, MB, printTable, until } from "./measure";

const SERVICES = 100;
const RESTARTS = Number(process.env.RESTARTS ?? 100_000);
const LOG_BYTES = RESTARTS * 100_000;
const REST = 45_000;

export async function soak(): Promise<void> {
  await using arena = new Arena();
  const status = (): Status =>
    JSON.parse(Bun.spawnSync(cronmonCommand(arena.folder, "status", "--json")).stdout.toString());
  const restarts = (): number => status().services.reduce((sum, service) => sum + service.restarts, 0);
  const setAll = (body?: string): void => {
    for (let index = 0; index < SERVICES; index++) arena.addService(`s${index}`, body, "# cronmon: backoff = 0s\n");
  };
  const look = async (logBytes: number): Promise<string[]> => {
    await Bun.sleep(REST);
    const own = family(arena.pid).slice(0, 1);
    const descriptors = readdirSync(`/proc/${arena.pid}/fd`).length;
    const memory = [proportionalMemory(own) / MB, anonymousMemory(arena.pid) / MB];
    return [restarts(), logBytes / 1e9, ...memory, own[0]?.threads, descriptors].map(figure);
  };

  setAll();
  await arena.launch(cronmon);
  const rows = [await look(0)];
  let done = 0;
  // A leak would show as growth from one stage to the next, where warming up shows only in the first.
  for (const share of [0.1, 0.5, 1]) {
    const bytes = Math.round((share - done) * LOG_BYTES);
    arena.addService("flood", `yes ${"x".repeat(79)} | head -c ${bytes}`, "# cronmon: restart = never\n");
    while (!status().services.some(({ state }) => state === "done")) await Bun.sleep(2000);
    rmSync(join(arena.folder, "scripts", "flood"));
    setAll("echo last words; exit 1");
    while (restarts() < share * RESTARTS) await Bun.sleep(2000);
    setAll();
    await until(() => status().services.every(({ state }) => state === "running"), "calm");
    rows.push(await look(share * LOG_BYTES));
    done = share;
  }
  printTable(["Restarts", "Logs, GB", "PSS, MB", "Of that anonymous, MB", "Threads", "Descriptors"], rows);
}
