import { expect, test } from "bun:test";
import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { Box, PROJECT } from "../support/box";
import { isAlive, sendSignal } from "../support/processes";
import { STUBBORN, takesLock } from "../support/scripts";

/** A main process, a grandchild and a disowned one. Each notes SIGTERM and lives on. */
function stubbornFamily(box, ...directives) {
  const member = `#!/bin/sh\ntrap "echo $1 >> terms" TERM; echo $$ > $1; while :; do sleep 1000 & wait; done\n`;
  box.write("bin/member", member, 0o755);
  box.script(
    "a",
    `${takesLock("a")}\n(setsid member disowned &)\n(member grandchild &)\nexec member main`,
    ...directives,
  );
  return (former = []) =>
    Promise.all(["main", "grandchild", "disowned"].map((name, index) => box.pidIn(name, former[index])));
}

test("after kill -9, every process gets TERM and then KILL, and a foreground supervisor stays dead", async () => {
  await using box = new Box();
  const family = stubbornFamily(box);
  const supervisor = await box.supervise();
  await family();
  await supervisor.stop("SIGKILL");
  expect((await box.run(["flock", "-n", box.journal, "true"])).code).toBe(0);
  await box.until(() => box.processes.length === 0);
  expect(new Set(box.lines("terms"))).toEqual(new Set(["main", "grandchild", "disowned"]));
});

test("a service's stop signal and timeout hold after a crash, and its last words are kept", async () => {
  await using box = new Box();
  const farewell = "trap '' USR1; sleep 4; seq 30000; echo bye; exit";
  box.script(
    "a",
    `trap "${farewell}" USR1; echo $$ > pid; sleep 1000 & wait`,
    "stop-signal = USR1",
    "stop-timeout = 1m",
  );
  const supervisor = await box.supervise();
  await box.pidIn("pid");
  await supervisor.stop("SIGKILL");
  await box.until(() => box.processes.length === 0);
  expect(box.log("a").slice(-2)).toEqual(["30000", "bye"]);
});

// A killed supervisor stays in /proc, with its mark, until the last of its threads has closed its descriptors.
const ENDING =
  "import ctypes, threading, time; threading.Thread(target=time.sleep, args=[1000]).start(); ctypes.CDLL(None).pthread_exit(0)";

test.each([
  ["the guard", "a process that is starting with the supervisor's mark", "import time; time.sleep(1000)"],
  ["up", "a supervisor that is still ending", ENDING],
  ["down", "a supervisor that is still ending", ENDING],
])("%s does not leave the stop signal to %s", async (who, _, program) => {
  await using box = new Box();
  const daemon = `trap 'echo bye; exit' TERM; echo $$ > pid; while :; do sleep 0.05; done`;
  box.write("daemon", daemon);
  box.script("a", "setsid sh daemon &", "stop-timeout = 1m");
  const supervisor = await box.supervise();
  const pid = await box.pidIn("pid");
  const [, mark] = /Max file locks +(\d+)/.exec(box.read(`/proc/${supervisor.pid}/limits`));
  const other = box.spawn(["prlimit", `--locks=${mark}:`, "python3", "-c", program]);
  await box.until(() =>
    (program === ENDING ? /\(python3\) Z/ : /\(python3\) S/).test(box.read(`/proc/${other.pid}/stat`)),
  );
  if (who === "the guard") await supervisor.stop("SIGKILL");
  else await box.killWithGuard(supervisor.pid).then(() => void box.cli(who));
  await box.until(() => !isAlive(pid) && box.log("a").includes("bye"));
  await other.stop("SIGKILL");
});

test("a guard that dies is replaced", async () => {
  await using box = new Box();
  const family = stubbornFamily(box, "stop-timeout = 100ms");
  const supervisor = await box.supervise();
  await family();
  const first = box.guard.pid;
  sendSignal(first, "SIGKILL");
  await box.until(() => box.guard.pid !== first);
  await supervisor.stop("SIGKILL");
  await box.until(() => box.processes.length === 0);
  expect(box.warnings).toEqual(["the guard process died; starting another"]);
});

test.each([
  ["the guard died too", (box, supervisor) => box.killWithGuard(supervisor.pid)],
  ["the guard is still at work", (_, supervisor) => supervisor.stop("SIGKILL")],
])("when %s, the next start waits for the leftovers, and its own services are left alone", async (_, kill) => {
  await using box = new Box();
  const family = stubbornFamily(box);
  box.script("b");
  const supervisor = await box.supervise();
  const old = await family();
  await kill(box, supervisor);
  await box.supervise();
  const [other, fresh] = [await box.running("b"), await family(old)];
  await box.until(() => !box.processes.some(({ name }) => name === "cronmon-guard"));
  expect(old.filter(isAlive)).toEqual([]);
  expect([other, ...fresh].every(isAlive)).toBe(true);
  expect(box.has("clashes")).toBe(false);
  expect(box.history.slice(2)).toEqual(["spawned b", "spawned a"]);
  expect(box.warnings[0]).toMatch(/ended uncleanly; the machine did not reboot$/);
});

test("a script that is renamed during the clean-up waits for what it left under its old name", async () => {
  await using box = new Box();
  box.script("old", `${takesLock("app")}\n${STUBBORN}`, "stop-timeout = 1h");
  const supervisor = await box.supervise();
  const leftover = await box.pidIn("stubborn.pid");
  await box.killWithGuard(supervisor.pid);
  await box.supervise();
  await box.sh('mv "$S/old" "$S/new"');
  await box.reaches("new", "waiting");
  sendSignal(leftover, "SIGKILL");
  await box.pidIn("stubborn.pid", leftover);
  expect(box.has("clashes")).toBe(false);
});

test("another instance's processes, and one that only has a recorded PID, are never signalled", async () => {
  await using box = new Box();
  const bystander = box.spawn(["sleep", "1000"]);
  box.write("other/a", "#!/bin/sh\necho $$ > other.pid; exec sleep 1000\n", 0o755);
  box.spawn(["cronmon", "-j", "other.json", "-s", "other"]);
  const neighbour = await box.pidIn("other.pid");
  const line = (type, data) => `${JSON.stringify({ time: new Date(), type, data })}\n`;
  const start = line("acquired lock", { journal_id: "x", pid: bystander.pid, boot_id: "an earlier boot" });
  box.write(box.journal, start + line("process spawned", { file: "a", pid: bystander.pid }));
  box.script("a");
  const supervisor = await box.supervise();
  const own = await box.running("a");
  await supervisor.stop("SIGKILL");
  await box.cli("down");
  expect([own, bystander.pid, neighbour].map(isAlive)).toEqual([false, true, true]);
  expect(box.warnings).toEqual([expect.stringMatching(/ended uncleanly; the machine rebooted$/)]);
});

test.each([
  ["killed", 1],
  ["clean-quit", 0],
])("it carries on the Go cronmon's %s journal", async (name, warnings) => {
  await using box = new Box();
  const sample = join(PROJECT, "test", "fixtures", `go-journal-${name}.json`);
  copyFileSync(sample, box.write(box.journal, ""));
  await box.supervise();
  expect(box.read(box.journal)).toStartWith(box.read(sample));
  expect(box.warnings.filter((text) => text.includes("ended uncleanly"))).toHaveLength(warnings);
});

test("an uncaught exception is journalled, and the guard ends the services", async () => {
  await using box = new Box();
  box.script("a", "sleep 1000 & echo $! > child; wait");
  const fault = box.write("fault.ts", 'process.on("SIGUSR2", () => { throw new Error("a planted fault"); });');
  const command = [process.execPath, `--preload=${fault}`, join(PROJECT, "src", "main.ts")];
  const supervisor = await box.supervise({ command, keepsRoot: true });
  await box.pidIn("child");
  expect(await supervisor.stop("SIGUSR2")).toBe(1);
  expect(box.entries.at(-1).data.error).toStartWith("uncaught exception: Error: a planted fault");
  await box.until(() => box.processes.length === 0);
});

test("a script that is renamed and rewritten while cronmon is dead waits for what is left with no script", async () => {
  await using box = new Box();
  box.script("old", `${takesLock("app")}\n${STUBBORN}`, "stop-timeout = 1h");
  const supervisor = await box.supervise();
  const leftover = await box.pidIn("stubborn.pid");
  await box.killWithGuard(supervisor.pid);
  box.script("new", "exec sleep 2000");
  await box.sh('rm "$S/old"');
  await box.supervise();
  expect((await box.reaches("new", "waiting")).reason).toContain("before cronmon's last end");
  sendSignal(leftover, "SIGKILL");
  await box.running("new");
});

test("after kill -9, a process that has shed its mark is known by its session", async () => {
  await using box = new Box();
  const sheds = "prlimit --locks=unlimited: env -i sh -c 'echo $$ > child; exec sleep 1000'";
  box.script("a", `(${sheds} & wait) & wait`);
  const supervisor = await box.supervise();
  const child = await box.pidIn("child");
  await supervisor.stop("SIGKILL");
  await box.until(() => box.processes.length === 0);
  expect(isAlive(child)).toBe(false);
});
