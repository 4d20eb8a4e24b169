/** A small Node server, restarted under load by cronmon and by pm2's cluster reload, and then given a broken version. */
import { readFileSync, writeFileSync } from "node:fs";
import { get } from "node:http";
import { join } from "node:path";
import { Arena } from "./arena";
import type { Contender } from "./contenders";
import { figure, printTable, until } from "./measure";

const CRONMON = join(import.meta.dir, "..", "dist", "cronmon");
const PORT = 18_080;
const CLIENTS = 4;
const ROLLS = 10;
const SERVER = `require("http").createServer((_, response) => setTimeout(() => response.end("ok"), 5)).listen(${PORT});\n`;

interface Deployer extends Pick<Contender, "name" | "setUp"> {
  readonly roll: readonly string[];
}

const cronmonWith = (replicas: number): Deployer => ({
  name: replicas > 1 ? `cronmon, ${replicas} replicas` : "cronmon, one process",
  roll: [CRONMON, "-j", "journal.json", "restart", "web"],
  setUp(folder) {
    const directives = [`listen = ${PORT}`, "ready = tcp $PORT", ...(replicas > 1 ? [`replicas = ${replicas}`] : [])];
    const script = `#!/bin/sh\n${directives.map((line) => `# cronmon: ${line}\n`).join("")}exec node server.js\n`;
    writeFileSync(join(folder, "scripts", "web"), script, { mode: 0o755 });
    return { launch: [CRONMON, "-j", "journal.json", "-s", "scripts"], logOf: () => "" };
  },
});

const pm2: Deployer = {
  name: "pm2, 2 instances",
  roll: ["pm2", "reload", "web"],
  setUp: (folder) => ({
    launch: ["pm2", "start", "server.js", "--name", "web", "-i", "2"],
    env: { PM2_HOME: join(folder, "pm2"), PM2_DISABLE_VERSION_CHECK: "1", PM2_DISCRETE_MODE: "true" },
    daemonPid: () => Number(readFileSync(join(folder, "pm2", "pm2.pid"), "utf8")),
    logOf: () => "",
  }),
};

/** Resolves with how long the answer took, or with undefined if none came in five seconds. */
function request(): Promise<number | undefined> {
  const began = performance.now();
  return new Promise((resolve) => {
    const pending = get({ host: "127.0.0.1", port: PORT, agent: false }, (response) => {
      response
        .resume()
        .on("end", () => resolve(performance.now() - began))
        .on("error", () => resolve(undefined));
    });
    pending.on("error", () => resolve(undefined));
    setTimeout(() => resolve(undefined), 5000).unref();
  });
}

async function underLoad<T>(work: () => Promise<T>): Promise<{ result: T; times: number[]; failed: number }> {
  const answers: (number | undefined)[] = [];
  let isOver = false;
  const client = async (): Promise<void> => {
    for (; !isOver; await Bun.sleep(10)) answers.push(await request());
  };
  const clients = Promise.all(Array.from({ length: CLIENTS }, client));
  const result = await work().finally(() => {
    isOver = true;
  });
  await clients;
  const times = answers.filter((time) => time !== undefined);
  return { result, times, failed: answers.length - times.length };
}

async function measure(deployer: Deployer): Promise<string[]> {
  await using arena = new Arena();
  const server = join(arena.folder, "server.js");
  writeFileSync(server, SERVER);
  await arena.launch(deployer);
  let isUp = false;
  void (async () => {
    for (let tries = 0; tries < 300 && !isUp; tries++, await Bun.sleep(100)) isUp = (await request()) !== undefined;
  })();
  await until(() => isUp, "the server to answer");
  await Bun.sleep(2000);
  const roll = async (): Promise<{ time: number; code: number }> => {
    const began = performance.now();
    const { exited } = Bun.spawn([...deployer.roll], {
      cwd: arena.folder,
      env: arena.env,
      stdio: ["ignore", "ignore", "ignore"],
    });
    const outcome = { code: await exited, time: performance.now() - began };
    await Bun.sleep(1000);
    return outcome;
  };
  const good = await underLoad(async () => {
    const times: number[] = [];
    while (times.length < ROLLS) times.push((await roll()).time);
    return times.sort((a, b) => a - b)[ROLLS / 2] ?? 0;
  });
  writeFileSync(server, `throw new Error("broken");\n`);
  const broken = await underLoad(roll);
  return [
    `${good.failed} of ${(good.failed + good.times.length).toLocaleString("en")}`,
    figure(Math.max(...good.times)),
    figure(good.result),
    String(broken.result.code),
    `${broken.failed} of ${broken.failed + broken.times.length}`,
    (await request()) === undefined ? "down" : "up",
  ];
}

export async function compareDeploys(): Promise<void> {
  if (!Bun.which("pm2")) console.log("Skipping pm2: it is not on the PATH.");
  const deployers = [cronmonWith(1), cronmonWith(2), cronmonWith(4), ...(Bun.which("pm2") ? [pm2] : [])];
  const columns: string[][] = [];
  for (const deployer of deployers) columns.push(await measure(deployer));
  const labels = [
    "Failed requests",
    "Slowest request, ms",
    "One roll, ms",
    "Broken version: exit code",
    "Broken version: failed requests",
    "Broken version: the site is then",
  ];
  printTable(
    [`${ROLLS} rolls`, ...deployers.map(({ name }) => name)],
    labels.map((label, row) => [label, ...columns.map((column) => column[row] ?? "")]),
  );
}
