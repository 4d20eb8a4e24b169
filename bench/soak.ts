/** Whether the supervisor is back where it began after 100,000 restarts and 10 GB of logs. */
import { readdirSync } from "node:fs";
import type { Status } from "../src/control/protocol";
import { proportionalMemory } from "../src/process/usage";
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
  const look = async (when: string): Promise<string[]> => {
    await Bun.sleep(REST);
    const own = family(arena.pid).slice(0, 1);
    const descriptors = readdirSync(`/proc/${arena.pid}/fd`).length;
    return [when, ...[proportionalMemory(own) / MB, own[0]?.threads, descriptors, restarts()].map(figure)];
  };

  setAll();
  await arena.launch(cronmon);
  const rows = [await look("Before")];
  const isFlooded = (): boolean => status().services.some(({ state }) => state === "done");
  arena.addService("flood", `yes ${"x".repeat(79)} | head -c ${LOG_BYTES}`, "# cronmon: restart = never\n");
  while (!isFlooded()) await Bun.sleep(2000);
  setAll("echo last words; exit 1");
  while (restarts() < RESTARTS) await Bun.sleep(2000);
  setAll();
  await until(() => status().services.filter(({ state }) => state === "running").length === SERVICES, "calm");
  rows.push(await look(`After ${figure(LOG_BYTES / 1e9)} GB of logs`));
  printTable([`Soak, ${SERVICES} services`, "PSS, MB", "Threads", "Descriptors", "Restarts"], rows);
}
