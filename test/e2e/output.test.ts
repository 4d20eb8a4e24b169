/** What people are shown, and what gets through a log's pipe. */
import { expect, test } from "bun:test";
import { readdirSync, readlinkSync } from "node:fs";
import { Box } from "../support/box";
import { untilFile } from "../support/scripts";
import { openTerminal } from "../support/terminal";

test("of a progress bar, people see the newest frame, and a pipe gets every byte", async () => {
  await using box = new Box();
  box.script("a", String.raw`for n in $(seq 500); do printf '\rgot %s files' $n; done; echo; exec sleep 1000`);
  await box.supervise();
  await box.until(() => box.log("a")[0]);
  expect((await box.cli("status", "a")).out).toMatch(/\d got 500 files\n\nLast runs/);
  expect((await box.cli("logs", "a")).out).toBe(box.read(box.logPath("a")));
  const terminal = await openTerminal(box);
  await terminal.enter("cronmon logs a");
  await terminal.shows(/Times are in UTC\.\n[-\d :]+ got 500 files\n/);
});

test("status NAME gives the output's times and zone, marks each run, and tells workers from the disowned", async () => {
  await using box = new Box();
  box.script(
    "a",
    "echo up; [ -e once ] || { touch once; exit 1; }; setsid sleep 1000 & echo $! > worker; (setsid sleep 1000 & echo $! > stray); wait",
  );
  await box.supervise();
  const [worker, stray] = [await box.pidIn("worker"), await box.pidIn("stray")];
  await box.until(async () => (await box.status("a")).disowned.length === 2 && box.log("a").length === 2);
  const { out } = await box.run(["cronmon", "status", "a"], { env: { TZ: "Asia/Tokyo" } });
  expect(out).toMatch(
    new RegExp(`Started +[-\\d :]+ JST [^]*Workers +pid ${worker}: its children.*\n +Disowned +pid ${stray}\n`),
  );
  const runs = box.events("process spawned").flatMap((_, index) => [`--- a run began (number ${index + 1}) ---`, "up"]);
  expect(
    out
      .split("Last output (times in JST)\n")[1]
      .split("\nLast runs")[0]
      .replace(/^ +[-\d]+ [\d:]+ /gm, ""),
  ).toBe(`${runs.join("\n")}\n`);
});

test("a script that is parked by its name gets a warning, until it is disabled", async () => {
  await using box = new Box();
  box.script("web.disabled");
  await box.supervise();
  const advice = `chmod -x ${box.scripts}/web.disabled`;
  for (const words of [["status"], ["status", "web.disabled"], ["doctor"]])
    expect((await box.cli(...words)).out).toContain(advice);
  await box.sh(advice);
  await box.reaches("web.disabled", "disabled");
  expect((await box.cli("status")).out).not.toContain(advice);
});

test("signal takes its words in either order, and events takes yesterday", async () => {
  await using box = new Box();
  box.script("bot", "trap 'echo hup' HUP; while :; do sleep 1000 & wait; done");
  await box.supervise();
  await box.running("bot");
  expect((await box.cli("signal", "bot", "HUP")).out).toContain("sent SIGHUP");
  expect((await box.cli("events", "--since", "yesterday")).out).toContain("SIGHUP was sent");
});

test.each(["running", "down"])(
  "with cronmon %s, logs, events, completion and cron know what was installed",
  async (state) => {
    await using box = new Box();
    await box.sh("mkdir mine; cronmon install -s mine --every 10");
    if (state === "down") await box.cli("down");
    box.write("mine/quiet", "not executable");
    expect(await Promise.all([box.cli("logs", "quiet"), box.cli("events", "quiet")])).toMatchObject([
      { code: 0 },
      { code: 0 },
    ]);
    expect((await box.cli("__complete", "--", "stop", "q")).out).toBe("quiet\n");
    expect(box.read("crontab")).toContain((await box.cli("cron")).out);
  },
);

/** Node has made its stdout non-blocking by the time that the child shares it. */
const BURST = `exec node -e 'process.on("SIGUSR2", () => {
  require("child_process").spawnSync("sh", ["-c", "kill -STOP " + process.ppid + "; python3 burst; echo $? > burst-code; kill -CONT " + process.ppid], { stdio: "inherit" })
}); console.log("up"); setInterval(() => {}, 1000)'`;
const WRITER = "import os\nos.set_blocking(1, False)\nfor _ in range(150): os.write(1, b'x' * 4095 + b'\\n')\n";

async function expectBurstToPass(box) {
  await box.until(() => box.log("node")[0]);
  await box.cli("signal", "USR2", "node");
  await box.until(() => box.log("node").length > 150 || box.lines("burst-code")[0] > 0);
  expect(await box.until(() => box.lines("burst-code")[0])).toBe("0");
}

test("a burst of 600 KB from a child of Node gets through, though cronmon reads none of it meanwhile", async () => {
  await using box = new Box();
  box.write("burst", WRITER);
  box.script("node", BURST);
  await box.supervise();
  await expectBurstToPass(box);
});

test.serial(
  "with 1,000 services it still does, and the pipes take a quarter of the user's allowance at most",
  async () => {
    await using box = new Box();
    box.write("burst", WRITER);
    box.script("node", `${untilFile("go")}; ${BURST}`);
    for (let index = 1; index < 1000; index++) box.script(`s${index}`, "true", "restart = never");
    const { pid } = await box.supervise();
    await box.until(() => box.events("process exited").length === 999, 120_000);
    box.write("go", "");
    await expectBurstToPass(box);
    const links = readdirSync(`/proc/${pid}/fd`).map((fd) => `/proc/${pid}/fd/${fd}`);
    const pipes = new Map(
      links
        .filter((path) => box.has(path))
        .map((path) => [readlinkSync(path), path])
        .filter(([target]) => target.startsWith("pipe:")),
    );
    const measure =
      "import fcntl, os, sys; print(*(fcntl.fcntl(os.open(path, os.O_RDWR), 1032) // os.sysconf('SC_PAGESIZE') for path in sys.argv[1:]))";
    const pages = (await box.run(["python3", "-c", measure, ...pipes.values()])).out.split(" ").map(Number);
    const allowance = Number(box.read("/proc/sys/fs/pipe-user-pages-soft")) || 16_384;
    // The guard's pipe is among them.
    expect(pages.length >= 1000).toBe(true);
    expect(pages.reduce((sum, count) => sum + count) <= allowance / 4 + 16).toBe(true);
  },
);

test("on a terminal, logs -f keeps a progress bar up to date", async () => {
  await using box = new Box();
  box.script(
    "a",
    `printf '\\rone'; ${untilFile("go")}; printf '\\rtwo'; ${untilFile("end")}; echo; echo done; exec sleep 1000`,
  );
  await box.supervise();
  const terminal = await openTerminal(box);
  await terminal.enter("cronmon logs -f a");
  await terminal.shows(/\d one\n/);
  box.write("go", "");
  await terminal.shows(/UTC\.\n[-\d :]+ two\n/);
  box.write("end", "");
  await terminal.shows(/UTC\.\n[-\d :]+ two\n[-\d :]+ done\n/);
});
