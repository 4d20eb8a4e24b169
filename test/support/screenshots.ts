/**
 * `bun test/support/screenshots.ts` makes the manual's pictures of the web page, from real services under the built
 * binary. With a folder and a number of services, it puts there every view, at both sizes and in both themes.
 */
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { Box, PROJECT } from "./box";
import { DESKTOP, launchBrowser, openTab, PHONE } from "./browser";
import { freePort } from "./ports";
import { removeScratch } from "./scratch";
import { serveWeb } from "./web";

const [folder, count = "8"] = process.argv.slice(2);
/** Long enough for the plots to have a shape. */
const WARM_UP = Number(process.env.WARM_UP ?? 60_000);

/** A program whose memory and CPU come and go, and that prints in colour. */
const WORKER = `import math, random, sys, time
base, swing, effort = map(float, sys.argv[1:])
phase = random.random() * 6
while True:
    wave = (math.sin(time.time() / 6 + phase) + 1) / 2
    held = b"x" * int((base + swing * wave) * 2 ** 20)
    end = time.time() + effort * random.random() * (0.3 + wave)
    while time.time() < end: pass
    code = random.choice(["32m200"] * 6 + ["36m304", "33m404", "1;31m500"])
    path = random.choice(["/", "/feed.xml", "/api/items?page=2", "/static/app.js", "/albums/2026/summer"])
    print(f"\\033[1mGET\\033[0m {path} \\033[{code}\\033[0m \\033[2m{random.randint(2, 90)} ms\\033[0m", flush=True)
    time.sleep(0.7)
`;

const BACKUP = `echo >> backups; n=$(wc -l < backups)
echo "Scanning ~/photos"; sleep 0.$((n * 37 % 7 + 2)); echo "Found $((4100 + n * 13)) files, $((n * 3)) of them new"
if [ $((n % 7)) = 5 ]; then printf '\\033[31mssh: connect to host vault port 22: Connection timed out\\033[0m\\n'; exit 12; fi
echo "Snapshot saved"`;

function addServices(box) {
  box.write("worker.py", WORKER);
  const worker = (...numbers) => `exec python3 worker.py ${numbers.join(" ")}`;
  const scripts = [
    ["site", worker(40, 25, 0.06), "replicas = 2", `listen = ${freePort()}`, "reload = WINCH"],
    ["backup", BACKUP, "schedule = 30 2 * * *"],
    ["irc-bot", "echo 'KeyError: IRC_PASSWORD'; exit 1"],
    ["jellyfin", worker(210, 60, 0.15)],
    ["syncthing", worker(70, 30, 0.04)],
    ["redis", worker(4, 1, 0.005)],
    ["minecraft", "exec sleep 10000"],
    ["certificates", "echo renewed", "schedule = @weekly"],
  ];
  for (let index = scripts.length; index < Number(count); index++)
    scripts.push([`worker-${index}`, "exec sleep 10000"]);
  for (const script of scripts.slice(0, Number(count))) box.script(...script);
}

async function shoot(tab, hash, path, fullPage) {
  await tab.go(hash);
  await Bun.sleep(1500);
  await tab.page.screenshot({ path, fullPage });
}

const box = new Box();
const browser = await launchBrowser();
try {
  addServices(box);
  await box.supervise();
  const web = await serveWeb(box);
  const open = async (options) => {
    const tab = await openTab(browser, web.link, { deviceScaleFactor: folder ? 1 : 1.5, ...options });
    // The pictures are not to name the machine that made them.
    await tab.page.route("**/api/services", async (route) => {
      const overview = await web.get("api/services");
      await route.fulfill({ json: { ...overview, supervisor: { ...overview.supervisor, host: "seedbox" } } });
    });
    return tab;
  };
  const watching = setInterval(() => web.get("api/services"), 1000);
  const warm = Bun.sleep(WARM_UP);
  await box.cli("stop", "minecraft");
  for (let run = 0; run < 22; run++) await box.cli("start", "backup");
  await box.cli("restart", "site");
  await warm;
  clearInterval(watching);

  const views = { list: "#/", site: "#/service/site", run: "#/service/backup/run/19", log: "#/service/site/log" };
  if (folder) {
    mkdirSync(folder, { recursive: true });
    for (const [size, viewport] of Object.entries({ desktop: DESKTOP, phone: PHONE })) {
      for (const colorScheme of ["light", "dark"]) {
        await using tab = await open({ viewport, colorScheme });
        for (const [view, hash] of Object.entries(views))
          await shoot(tab, hash, join(folder, `${view}-${size}-${colorScheme}.png`), view !== "list");
      }
    }
  } else {
    await using light = await open({ viewport: { width: 1100, height: 800 } });
    await shoot(light, views.list, join(PROJECT, "docs", "web.png"), true);
    await using dark = await open({ viewport: { width: 1100, height: 660 }, colorScheme: "dark" });
    await shoot(dark, views.run, join(PROJECT, "docs", "web-service.png"), false);
  }
} finally {
  await browser.close();
  await box[Symbol.asyncDispose]();
  removeScratch();
}
