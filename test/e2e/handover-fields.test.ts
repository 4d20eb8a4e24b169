/** What each part of the handover is for is still so after a real upgrade. */
import { expect, test } from "bun:test";
import { appendFileSync, readdirSync, readFileSync, readlinkSync, statSync } from "node:fs";
import { join } from "node:path";
import { Box } from "../support/box";
import { makeBusy } from "../support/busy-supervisor";
import { isAlive, sendSignal } from "../support/processes";
import { fixturesOf, UPGRADABLE_RELEASES } from "../support/release";
import { untilFile } from "../support/scripts";

const CLOSE_ON_EXEC = 0o2000000;
/** The number of the system call. */
const CLOSE_RANGE = 436;
const WINDOW = { rows: 24, columns: 80 };

async function upgrade(box) {
  const { upgrades } = await box.request("/upgrade", {});
  await box.until(async () => (await box.request("/ping")).upgrades === upgrades + 1);
  await box.settle();
}

/** The handover as it would be now. The program that is shown it keeps a copy, and declines to take over. */
async function currentHandover(box) {
  await box.request("/upgrade", { command: [box.write("decline", '#!/bin/sh\ncat > "$HOME/handover"\n', 0o755)] });
  return JSON.parse(box.read("handover"));
}

function leavesOf(json, path = "") {
  if (typeof json !== "object" || json === null) return [[path, json]];
  return Object.entries(json).flatMap(([key, value]) => leavesOf(value, `${path}/${key}`));
}

/** Leaves out what is new in each program, and the probes, which come and go. */
function lastingPart({ clock, upgrades, guard, tracker, supervisor, ...rest }) {
  const records = supervisor.records.map(({ phase: { conditions, ...phase }, ...record }) => [
    record.name,
    { ...record, phase },
  ]);
  const { runs, captures, ...system } = supervisor.system;
  const services = { records: Object.fromEntries(records), runs: Object.fromEntries(runs) };
  const inUse = JSON.stringify([services, system]);
  const trees = tracker.trees.filter(({ owner }) => inUse.includes(`"owner":${owner}`));
  const disowners = tracker.disowners.filter(([, name]) => name === "disowner");
  const { startedAt } = supervisor;
  return Object.fromEntries(
    leavesOf({ ...rest, ...services, system, startedAt, trees, disowners, captures: Object.fromEntries(captures) }),
  );
}

test("a busy supervisor hands over all that a release did, and its successor would hand on the same", async () => {
  await using box = new Box();
  await makeBusy(box);
  await box.sh("cronmon tick; cronmon send console hello");
  await box.until(() => box.log("console").includes("heard hello") && box.events("alert sent").length >= 4);
  await box.until(async () => (await box.status("notified")).status_text);
  // A crash counts as a young death until the next run has lasted a second.
  await box.until(async () => (await box.status("flapping")).uptime_seconds >= 2);
  const first = await currentHandover(box);

  const fieldsOf = (json) => new Set(Object.keys(lastingPart(json)).map((path) => path.replace(/\/\d+/g, "")));
  const today = [...fieldsOf(first)];
  for (const release of UPGRADABLE_RELEASES) {
    const fields = fieldsOf(JSON.parse(readFileSync(join(fixturesOf(release), "handover.json"), "utf8")));
    // A service's variables are the test's own, and the claim is opened only for the exec.
    const expected = [...fields].filter((field) => !/^\/claim|^\/runs\/\w+\/env\//.test(field));
    const missing = expected.filter((field) => !today.some((one) => `${one}/`.startsWith(`${field}/`)));
    expect(missing, release.version).toEqual([]);
  }
  expect(first.supervisor.system.notifier.running[0][0].timeout, "the hook's time").toBe(30_000);
  expect(new Map(first.supervisor.system.runs).get("reloading").reloadCommand.timeout, "a reload's time").toBe(60_000);

  await upgrade(box);
  const second = await currentHandover(box);
  expect(lastingPart(second)).toEqual(lastingPart(first));
  expect(second.clock).toBeGreaterThan(first.clock);
  expect(second.tracker.serial).toBeGreaterThan(first.tracker.serial);
});

// Bun marks what it inherits by close_range(2), which came in Linux 5.9. Only without that does it fall to cronmon.
test("every descriptor that is handed over is closed on exec again, on a kernel with no close_range", async () => {
  await using box = new Box();
  box.script(".notify", "true");
  box.script("failing", "exit 1", "restart = never");
  box.script("piped", "exec cat", "stdin = open");
  box.script("terminal", "exec cat", "stdin = terminal");
  box.script("notifying", "exec sleep 1000", "ready = notify", "ready-timeout = 1h");
  box.write("old-kernel.py", readFileSync(join(import.meta.dir, "..", "support", "old-kernel.py")));
  await box.sh(`python3 old-kernel.py ENOSYS ${CLOSE_RANGE} cronmon up`);
  await box.until(() => box.events("alert sent").length === 1 && box.events("process spawned").length === 4);
  const { journal, supervisor } = await currentHandover(box);
  const { captures, runs, notifier } = supervisor.system;
  const descriptors = [
    journal.lock,
    notifier.capture.fd,
    ...captures.map(([, { fd }]) => fd),
    ...runs.flatMap(([, run]) => [run.console?.ends.reader, run.console?.ends.writer, run.notifySocket?.fd]),
  ].filter((fd) => fd !== undefined);
  await upgrade(box);
  const proc = `/proc/${await box.supervisorPid()}`;
  for (const fd of descriptors) {
    const flags = Number.parseInt(/^flags:\s*(\d+)/m.exec(box.read(`${proc}/fdinfo/${fd}`))[1], 8);
    expect(flags & CLOSE_ON_EXEC, readlinkSync(`${proc}/fd/${fd}`)).toBe(CLOSE_ON_EXEC);
  }
});

test("four hooks run at once at most, and the alerts that wait their turn are sent after an upgrade", async () => {
  await using box = new Box();
  const names = [..."abcdef"];
  box.script(".notify", `echo "$CRONMON_SERVICE" >> begun; ${untilFile("go")}; echo "told of $CRONMON_SERVICE"`);
  for (const name of names) box.script(name, "exit 1", "restart = never");
  await box.cli("up");
  for (const name of names) await box.reaches(name, "failed");
  await box.until(() => box.lines("begun").length >= 4);
  const supervisor = await box.supervisorPid();
  const hooks = () => box.processes.filter(({ parent, command }) => parent === supervisor && /\.notify/.test(command));
  expect(hooks().length, "before the upgrade").toBe(4);
  await upgrade(box);
  expect(hooks().length, "after the upgrade").toBe(4);
  box.write("go", "");
  await box.until(() => box.events("alert sent").length === 6 && box.log(".notify").length === 6);
  expect(box.lines("begun").sort()).toEqual(names);
  expect(box.log(".notify").sort()).toEqual(names.map((name) => `told of ${name}`));
});

test("the ticks, the count of upgrades and a service's uptime go on", async () => {
  await using box = new Box();
  box.script("a");
  await box.sh("cronmon up; cronmon tick");
  await box.until(async () => (await box.status("a")).uptime_seconds >= 1);
  const before = await box.request("/ping");
  expect(before.last_tick).toBeString();
  await upgrade(box);
  await upgrade(box);
  expect(await box.request("/ping")).toEqual({ ...before, upgrades: 2 });
  expect((await box.status("a")).uptime_seconds).toBeGreaterThanOrEqual(1);
});

test("a journal that is deleted after an upgrade comes back with the supervisor and its services", async () => {
  await using box = new Box();
  box.script("a");
  await box.cli("up");
  const pid = await box.running("a");
  const [{ time, data }] = box.entries;
  await upgrade(box);
  await box.sh(`rm ${box.journal}`);
  await box.request("/signal", { name: "a", signal: "CONT" });
  expect(box.events("log truncated")[0].state).toEqual({
    started_at: time,
    pid: data.pid,
    host: data.host,
    boot_id: data.boot_id,
    processes: { a: pid },
  });
});

test("events that are lost before an upgrade are counted after it", async () => {
  await using box = new Box();
  box.script("a");
  await box.cli("up");
  await box.running("a");
  const journalSomething = () => box.request("/signal", { name: "a", signal: "CONT" });
  await box.sh(`until rm -f ${box.journal} && mkdir ${box.journal}; do :; done`);
  for (let count = 0; count < 5; count++) await journalSomething();
  await upgrade(box);
  await box.sh(`rmdir ${box.journal}`);
  await journalSomething();
  // The event of the upgrade itself is the sixth.
  expect(box.events("warning").find(({ lost }) => lost).lost).toBe(6);
});

test("the rotated journal stays locked", async () => {
  await using box = new Box();
  box.script("a");
  await box.cli("up");
  await box.running("a");
  appendFileSync(box.journal, `${" ".repeat(10 * 1024 * 1024)}\n`);
  await box.request("/signal", { name: "a", signal: "CONT" });
  await upgrade(box);
  expect((await box.run(["flock", "-n", `${box.state}/journal.1.json`, "true"])).code).toBe(1);
});

test("what an earlier run disowned is still shown, and ends with cronmon", async () => {
  await using box = new Box();
  box.script("a", "setsid sh -c 'echo $$ > disowned; exec sleep 1000' & exec sleep 1000");
  await box.cli("up");
  const pid = await box.pidIn("disowned");
  await box.cli("stop", "a");
  await upgrade(box);
  expect((await box.status("a")).disowned).toEqual([pid]);
  await box.cli("down");
  expect(isAlive(pid)).toBe(false);
});

test("daemons that have shed their mark stay their services', from before the upgrade and from after it", async () => {
  await using box = new Box();
  const launcher = (name) =>
    `setsid env -i prlimit --locks=unlimited sh -c 'echo $$ > ${name}.pid; exec sleep 1000' & ${untilFile(`${name}.pid`)}`;
  box.script("early", launcher("early"), "daemon = yes");
  await box.cli("up");
  await box.until(() => box.events("daemon followed", "early")[0]);
  await upgrade(box);
  box.script("late", launcher("late"), "daemon = yes");
  await box.until(() => box.events("daemon followed", "late")[0]);
  expect(box.events("process spawned").length).toBe(2);
  for (const name of ["early", "late"]) {
    const pid = await box.pidIn(`${name}.pid`);
    expect((await box.status(name)).pid, name).toBe(pid);
    await box.cli("stop", name);
    expect(isAlive(pid), name).toBe(false);
  }
});

test("a running service keeps its settings, its folder and the variables that it began with", async () => {
  await using box = new Box();
  const waiting = "while :; do sleep 0.05; done";
  box.write("words.env", "WORD=old\n");
  box.script("logging", `${untilFile("go")}; seq 300; exec sleep 1000`, "log-size = 1K", "log-keep = 1");
  box.script("lenient", `${untilFile("go")}; exit 3`, "success-exit = 3", "restart = on-failure");
  box.script("sparing", "sleep 1000 & echo $! > spared; wait", "kill = main");
  box.script(
    "warned",
    `trap 'echo signal >> stop; exit' USR1; touch trapped; ${waiting}`,
    "stop-signal = USR1",
    "stop-timeout = 1h",
    "env-file = words.env",
    'before-stop = echo "$WORD" >> stop',
  );
  await box.cli("up");
  const spared = await box.pidIn("spared");
  await box.until(() => box.has("trapped") && box.events("process spawned").length === 4);
  box.write("words.env", "WORD=new\n");
  await upgrade(box);
  box.write("go", "");
  await box.reaches("lenient", "done");
  await box.until(() => box.log("logging").includes("300"));
  expect(statSync(box.logPath("logging")).size).toBeLessThanOrEqual(1024);
  expect(box.has(`${box.logPath("logging")}.1`)).toBe(true);
  expect(box.has(`${box.logPath("logging")}.2`)).toBe(false);
  await box.cli("stop", "sparing", "warned");
  expect(isAlive(spared)).toBe(true);
  expect(box.lines("stop")).toEqual(["old", "signal"]);
});

test("a terminal keeps its modes, its last lines and its place, and knows of a line that is half typed", async () => {
  await using box = new Box();
  const reader = 'while read -r line; do echo "$line" >> heard; done';
  box.script("a", `printf '\\033[?2004hwelcome\\n'; ${reader}`, "stdin = terminal");
  await box.cli("up");
  await box.until(() => box.log("a").includes("welcome"));
  const attach = async () => {
    const { data, ...place } = await box.request("/attach", { name: "a", ...WINDOW });
    return { ...place, text: atob(data) };
  };
  await box.request("/input", { name: "a", ...WINDOW, data: btoa("half") });
  await box.until(async () => (await attach()).text.includes("half"));
  const before = await attach();
  expect(before.text).toContain("\x1b[?2004h");
  await upgrade(box);
  expect(await attach()).toEqual(before);
  await box.cli("send", "a", "whole");
  expect(await box.until(() => box.lines("heard")[0])).toBe("whole");
});

test("cleaned copies that had to go to the temp folder are removed when the successor ends", async () => {
  await using box = new Box();
  box.write(`${box.state}/clean`, "");
  box.drop("a", "#!/bin/sh\r\nexec sleep 1000\r\n");
  await box.cli("up");
  await box.running("a");
  const copies = () => readdirSync(box.path("tmp")).filter((name) => name.startsWith("cronmon-"));
  expect(copies().length).toBe(1);
  await upgrade(box);
  await box.cli("down");
  expect(copies()).toEqual([]);
});

test("a foreground supervisor goes on telling its events, and stays dead when it is killed", async () => {
  await using box = new Box();
  const supervisor = await box.supervise();
  await upgrade(box);
  box.script("newcomer");
  await box.running("newcomer");
  await box.until(() => supervisor.err.includes("newcomer"));
  sendSignal(supervisor.pid, "SIGKILL");
  await box.until(() => box.processes.length === 0);
  expect(box.events("acquired lock").length).toBe(1);
});
