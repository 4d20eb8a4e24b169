/** What the web page costs: its server at rest, under a tab and in a flood, and how soon a long list can be used. */
import { join } from "node:path";
import { type Browser, chromium, type Page } from "playwright-core";
import { proportionalMemory } from "../src/process/usage";
import { Arena } from "./arena";
import { cronmon, cronmonCommand } from "./contenders";
import { cpuTimes, family, figure, MB, median, printTable } from "./measure";

const SERVICES = 1000;
const LOADS = 5;

/** Over that time: each process's share of a core in percent, and the highest memory of the first. */
async function observe(pids: readonly number[], seconds: number): Promise<string[]> {
  const processes = pids.map((pid) => family(pid).slice(0, 1));
  const used = (): number[] => processes.map((one) => [...cpuTimes(one).values()].reduce((sum, time) => sum + time, 0));
  const [before, began] = [used(), performance.now()];
  let memory = 0;
  while (performance.now() - began < seconds * 1000) {
    memory = Math.max(memory, proportionalMemory(processes[0] ?? []));
    await Bun.sleep(500);
  }
  const shares = used().map((time, index) => (time - (before[index] ?? 0)) / 1e4 / (performance.now() - began));
  return [figure(memory / MB), ...shares.map(figure)];
}

async function withPage(
  browser: Browser,
  fill: (arena: Arena) => void,
  use: (page: Page, link: string, pids: number[]) => Promise<void>,
) {
  await using arena = new Arena();
  fill(arena);
  await arena.launch(cronmon);
  await arena.allStarted();
  const words = ["web", "--listen", "17466"];
  await using server = Bun.spawn(cronmonCommand(arena.folder, ...words), { env: arena.env, stdout: "pipe" });
  await server.stdout.getReader().read();
  const token = await Bun.file(join(arena.folder, "journal.json.d", "web", "token")).text();
  await using page = await browser.newPage();
  await use(page, `http://127.0.0.1:17466/#token=${token.trim()}`, [server.pid, arena.pid]);
}

/** The longest that the tab left a timer waiting, in milliseconds. */
const LONGEST_FREEZE = (seconds: number): string => `new Promise((resolve) => {
  let [last, longest] = [performance.now(), 0];
  setInterval(() => ([last, longest] = [performance.now(), Math.max(longest, performance.now() - last)]), 10);
  setTimeout(() => resolve(longest), ${seconds * 1000});
})`;

/** When the first frame with a service in it was drawn, in milliseconds from the navigation. */
const FIRST_ROW = `new Promise((resolve) => {
  const look = () => requestAnimationFrame(document.querySelector("tbody a") ? () => resolve(performance.now()) : look);
  look();
})`;

export async function timeWeb(): Promise<void> {
  await using browser = await chromium.launch({ executablePath: Bun.which("chromium") ?? "chromium" });
  const rows: string[][] = [];
  const watch = async (title: string, page: Page, pids: number[]): Promise<void> => {
    const [cost, freeze] = await Promise.all([observe(pids, 20), page.evaluate<number>(LONGEST_FREEZE(20))]);
    rows.push([title, ...cost, figure(freeze)]);
  };
  const loads: number[] = [];
  const addMany = (arena: Arena): void => {
    for (let index = 0; index < SERVICES; index++) arena.addService(`s${index}`);
  };
  await withPage(browser, addMany, async (page, link, pids) => {
    await Bun.sleep(5000);
    rows.push([`${SERVICES} services, no tab`, ...(await observe(pids, 60)), "-"]);
    while (loads.length < LOADS) {
      await page.goto("about:blank");
      // So that the server has no recent status at hand.
      await Bun.sleep(4000);
      await page.goto(link, { waitUntil: "commit" });
      loads.push(await page.evaluate<number>(FIRST_ROW));
    }
    await watch(`${SERVICES} services, the list open`, page, pids);
  });
  await withPage(
    browser,
    (arena) => arena.addService("flood", "exec yes 'a line of about sixty bytes, as a busy web server might print'"),
    async (page, link, pids) => {
      await page.goto(link);
      await page.goto(link.replace(/#.*/, "#/service/flood/log"));
      await page.locator(".log-line").first().waitFor();
      await watch("The log of `yes` open", page, pids);
    },
  );
  printTable(["Web page", "Server, MB", "Server, % CPU", "Supervisor, % CPU", "Longest freeze of the tab, ms"], rows);
  console.log(
    `\nThe list of ${SERVICES} shows after ${figure(median(loads))} ms, and at worst ${figure(Math.max(...loads))}.`,
  );
}
