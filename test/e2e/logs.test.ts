import { expect, test } from "bun:test";
import { readdirSync, statSync } from "node:fs";
import { Box } from "../support/box";
import { sendSignal } from "../support/processes";

const count = (from, to) => Array.from({ length: to - from + 1 }, (_, index) => String(from + index));
const unstamped = (out) =>
  out
    .split("\n")
    .slice(0, -1)
    .map((line) => line.slice(25));
const waitsFor = (file) => `until [ -e ${file} ]; do sleep 0.05; done`;

test("both streams go through one real pipe to a private, stamped log", async () => {
  await using box = new Box();
  box.script(
    "a",
    'echo out; echo err >&2; echo dev > /dev/stdout; echo "$PYTHONUNBUFFERED"; printf last; exit 1',
    "restart = never",
  );
  box.script("b", 'echo "[$PYTHONUNBUFFERED]"; exec sleep 1000', "env = PYTHONUNBUFFERED=");
  await box.supervise();
  await box.reaches("a", "failed");
  expect(box.log("a")).toEqual(["out", "err", "dev", "1", "last"]);
  expect(await box.until(() => box.log("b")[0])).toBe("[]");
  expect(box.lines(box.logPath("a"))[0]).toMatch(/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z out$/);
  expect(statSync(box.logPath("a")).mode & 0o777).toBe(0o600);
});

test("no line is lost, split or reordered by rotation or restart, and logs reads them with the supervisor down", async () => {
  await using box = new Box();
  const body =
    "n=$(cat n || echo 0); [ $n = 5 ] && exit; echo $((n+1)) > n; seq $((n*9000+1)) $((n*9000+9000)); exit 1";
  box.script("a", `exec 2>&-; ${body}`, "restart = on-failure", "backoff = 0s", "log-size = 64K", "log-keep = 100");
  const supervisor = await box.supervise();
  await box.reaches("a", "done");
  await supervisor.stop();
  expect(readdirSync(`${box.state}/logs`).length).toBeGreaterThan(20);
  expect(unstamped((await box.cli("logs", "a", "-n", "all")).out)).toEqual(count(1, 45_000));
  expect(unstamped((await box.cli("logs", "a")).out)).toEqual(count(44_981, 45_000));
  expect(await box.run(["bash", "-o", "pipefail", "-c", "cronmon logs -n all | head -c 1"])).toEqual({
    code: 0,
    out: "2",
    err: "",
  });
});

test.serial("binary output and a 100 MB line keep to three rotated files of about 10 MiB", async () => {
  await using box = new Box();
  box.script("a", "head -c 100000000 /dev/zero; head -c 5000000 /dev/urandom; echo; echo end", "restart = never");
  await box.supervise({ wrapper: ["prlimit", `--as=${2 ** 30}`] });
  await box.reaches("a", "done");
  const sizes = readdirSync(`${box.state}/logs`).map((name) => statSync(`${box.state}/logs/${name}`).size);
  expect(sizes.length).toBe(4);
  expect(Math.max(...sizes) < 12 * 1024 * 1024).toBe(true);
  expect(unstamped((await box.cli("logs", "a", "-n1")).out)).toEqual(["end"]);
});

test.serial("a flood starves neither other services nor commands", async () => {
  await using box = new Box();
  box.script("flood", "exec yes");
  await box.supervise();
  await box.until(() => box.has(`${box.logPath("flood")}.1`));
  box.script("calm", "echo here; exec sleep 1000");
  await box.until(() => box.log("calm")[0] === "here");
  expect((await box.cli("status")).code).toBe(0);
  expect((await box.cli("stop", "flood")).out).toBe("flood: stopped\n");
});

test.each(["a.log", ""])("logs/%s comes back when it is deleted", async (name) => {
  await using box = new Box();
  box.script("a", `echo one; ${waitsFor("go")}; echo two; exec sleep 1000`);
  await box.supervise();
  await box.until(() => box.log("a")[0]);
  await box.sh(`rm -r ${box.state}/logs/${name}; touch go`);
  expect(await box.until(() => box.log("a")[0])).toBe("two");
});

test("logs merges services by time, and follows across rotations and new services", async () => {
  await using box = new Box();
  box.script(
    "a",
    `echo a1; ${waitsFor("a2")}; echo a2; ${waitsFor("go")}; seq 3000; exec sleep 1000`,
    "log-size = 4K",
    "log-keep = 99",
  );
  box.script("bb", `${waitsFor("b1")}; echo b1; exec sleep 1000`);
  await box.supervise();
  // A line is stamped when the supervisor reads it, so each is printed only after the last one has its stamp.
  for (const [logged, next] of [
    ["a", "b1"],
    ["bb", "a2"],
  ]) {
    await box.until(() => box.log(logged)[0]);
    await Bun.sleep(2);
    box.write(next, "");
  }
  await box.until(() => box.log("a").length === 2);
  const follower = box.spawn(["cronmon", "logs", "-f"]);
  await box.until(() => follower.out.includes("a2"));
  expect(unstamped(follower.out)).toEqual(["a  | a1", "bb | b1", "a  | a2"]);
  box.write("go", "");
  await box.until(() => follower.out.endsWith("| 3000\n"));
  box.script("c", "echo c1; exec sleep 1000");
  await box.until(() => follower.out.endsWith("c  | c1\n"));
  expect(unstamped(follower.out).slice(3, -1)).toEqual(count(1, 3000).map((text) => `a  | ${text}`));
});

test("a follower ends when its reader does", async () => {
  await using box = new Box();
  box.script("a", "echo one; exec sleep 1000");
  await box.supervise();
  expect(await box.sh("cronmon logs -f a | head -n 1")).toEndWith(" one\n");
});

test("events shows the journal: by name, by count, since a time, as JSON, and live", async () => {
  await using box = new Box();
  const old = { time: new Date(Date.now() - 3 * 3_600_000), type: "monitor quit", data: {} };
  box.write(box.journal, `${JSON.stringify(old)}\n`);
  box.script("a");
  box.script("b");
  await box.supervise();
  const [a] = [await box.running("a"), await box.running("b")];
  const json = async (...words) => (await box.cli("events", "--json", ...words)).out.trim().split("\n").map(JSON.parse);
  expect(await json()).toEqual(box.entries);
  expect(await json("--since", "2h")).toEqual(box.entries.slice(1));
  expect(await json("-n", "1")).toEqual(box.entries.slice(-1));
  const follower = box.spawn(["cronmon", "events", "a", "-f"]);
  await box.until(() => follower.out);
  expect(follower.out.slice(20)).toBe(`a: started (pid ${a})\n`);
  sendSignal(a, "SIGKILL");
  await box.until(() => follower.out.includes(`a: ended by SIGKILL (pid ${a})`));
});

test("a flood into many tiny logs starves no command", async () => {
  await using box = new Box();
  box.script("a", "exec yes ''", "log-size = 1K", "log-keep = 1000");
  await box.supervise();
  await box.until(() => box.has(`${box.logPath("a")}.1000`), 120_000);
  expect(JSON.parse((await box.cli("status", "--json")).out).supervisor.reachable).toBe(true);
});

test("logs finds times and patterns across rotations, and goes on with -f", async () => {
  await using box = new Box();
  const at = (minute) => `2020-01-01T10:${String(minute).padStart(2, "0")}:00.000Z`;
  const fill = (file, ...minutes) =>
    box.write(`${box.state}/logs/${file}`, minutes.map((minute) => `${at(minute)} Line ${minute}\n`).join(""));
  fill("a.log.2", 1, 3, 5);
  fill("a.log.1", 7, 9, 11);
  fill("a.log", 13, 15);
  fill("b.log", 4, 8, 20);
  const minutes = async (...words) => (await box.cli("logs", ...words)).out.match(/\d+$/gm)?.join(" ");
  expect(await minutes("--since", at(5), "--until", "2020-01-01 10:13")).toBe("5 7 8 9 11 13");
  expect(await minutes("a", "--until", at(8), "-n", "3")).toBe("3 5 7");
  expect(await minutes("--grep", "line 1\\d?$")).toBe("1 11 13 15");
  expect(await minutes("--grep", "LINE")).toBeUndefined();
  expect(await minutes("--since", at(9), "--until", at(12), "-f")).toBe("9 11");
  expect(await box.cli("logs", "--grep", "(")).toMatchObject({ code: 2, err: expect.stringContaining("--grep") });

  const follower = box.spawn(["cronmon", "logs", "a", "-f", "--since", at(9), "--grep", "1[13]$|new"]);
  await box.until(() => follower.out.includes("Line 13"));
  box.script("a", "echo other; echo new; exec sleep 1000");
  await box.supervise();
  await box.until(() => follower.out.includes("new"));
  expect(follower.out.match(/\w+$/gm)).toEqual(["11", "13", "new"]);
});

test("--echo prints output behind names, through an upgrade, and a blocked stdout stalls nothing", async () => {
  await using box = new Box();
  box.script("a", "echo one; printf t; until [ -e go ]; do sleep 0.05; done; printf wo", "restart = never");
  const supervisor = await box.supervise({ command: ["cronmon", "--echo"] });
  await box.sh("cronmon upgrade; touch go");
  await box.until(() => supervisor.out === "a | one\na | two\n");
  await supervisor.stop();

  box.script("a", "seq 300000", "restart = never");
  await box.supervise({ command: ["sh", "-c", "cronmon --echo | sleep 1000"] });
  await box.reaches("a", "done");
  expect(box.log("a").at(-1)).toBe("300000");
});
