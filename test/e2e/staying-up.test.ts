import { expect, test } from "bun:test";
import { Box, isRoot, PROJECT } from "../support/box";
import { isAlive, processInfo, sendSignal } from "../support/processes";
import { STUBBORN, takesLock } from "../support/scripts";

const SILENT = { code: 0, out: "", err: "" };

test("up detaches, returns once the supervisor answers, and is idempotent", async () => {
  await using box = new Box();
  const { out } = await box.cli("up");
  const pid = await box.supervisorPid();
  expect(out).toEqual(`cronmon is running (pid ${pid})\n`);
  expect(processInfo(pid).session).toEqual(pid);
  expect(processInfo(pid).name).toBe("cronmon");
  expect((await box.cli("up")).out).toEqual(`cronmon is already running (pid ${pid})\n`);
  expect(await box.cli("tick")).toEqual(SILENT);
});

test.each(["up", "tick"])("%s says why the supervisor did not start", async (command) => {
  await using box = new Box();
  box.write("file", "");
  expect(await box.cli(command, "-s", "file")).toMatchObject({ code: 1, err: expect.stringContaining("it is a file") });
});

test("the guard brings back a supervisor that is killed, more slowly if it keeps dying", async () => {
  await using box = new Box();
  box.script("a", `${takesLock("a")}\nsleep 1000 & wait`);
  await box.cli("up");
  for (let deaths = 1; deaths <= 5; deaths++) {
    await box.running("a");
    sendSignal(await box.supervisorPid(), "SIGKILL");
    await box.until(() => box.events("acquired lock").length > deaths);
  }
  const starts = box.entries.filter(({ type }) => type === "acquired lock").map(({ time }) => Date.parse(time));
  expect(starts[5] - starts[4]).toBeGreaterThan(1000);
  expect(box.has("clashes")).toBe(false);
});

// The kernel closes a dying process's descriptors one by one, and inotify's is slow.
test.skipIf(!isRoot).each([
  ["claim", "^socket:"],
  ["journal's lock", "journal.json$"],
])("the guard brings back a supervisor whose %s outlasts its pipe", async (_, pattern) => {
  await using box = new Box();
  box.script("a");
  await box.cli("up");
  const [supervisor, service] = [await box.supervisorPid(), await box.running("a")];
  const command = ["python3", `${PROJECT}/test/support/hold-descriptors.py`, String(supervisor), pattern];
  const holder = box.spawn(command, { keepsRoot: true });
  await box.until(() => /holds [1-9]/.test(holder.out));
  sendSignal(supervisor, "SIGKILL");
  await box.until(() => !box.guard);
  // Long enough for a guard that gives up to have done so.
  await Bun.sleep(1500);
  await holder.stop();
  await box.running("a", service);
});

test("SIGTERM ends a background supervisor for good, until the next tick", async () => {
  await using box = new Box();
  await box.cli("up");
  sendSignal(await box.supervisorPid(), "SIGTERM");
  await box.until(() => box.processes.length === 0);
  expect(await box.cli("tick")).toEqual(SILENT);
  expect(box.events("acquired lock")).toHaveLength(2);
});

test("down stops everything, waits, and holds until up", async () => {
  await using box = new Box();
  box.script("a", STUBBORN, "stop-timeout = 500ms");
  await box.cli("up");
  const pid = await box.pidIn("stubborn.pid");
  expect((await box.cli("down")).out).toContain("cronmon has stopped");
  expect(isAlive(pid)).toBe(false);
  expect(box.entries.at(-1).type).toBe("monitor quit");
  expect(await box.cli("tick")).toEqual(SILENT);
  expect(box.events("acquired lock").length).toBe(1);
  expect(await box.cli("status")).toMatchObject({ code: 3, out: expect.stringContaining('"cronmon down" stopped it') });
  await box.cli("up");
  await box.pidIn("stubborn.pid", pid);
});

test("down ends what a dead supervisor and guard left", async () => {
  await using box = new Box();
  box.script("a", STUBBORN, "stop-timeout = 100ms");
  await box.cli("up");
  await box.pidIn("stubborn.pid");
  await box.killWithGuard(await box.supervisorPid());
  expect((await box.cli("down")).code).toBe(0);
  expect(box.processes).toEqual([]);
});

test("tick replaces a supervisor that has been silent for 30 s", async () => {
  await using box = new Box();
  box.script("a", `${takesLock("a")}\nexec sleep 1000`);
  await box.cli("up");
  const [hung, service] = [await box.supervisorPid(), await box.running("a")];
  sendSignal(hung, "SIGSTOP");
  const [tick, status] = await Promise.all([box.cli("tick"), box.cli("status")]);
  expect(status.out).toContain(`cronmon (pid ${hung}) is not answering`);
  expect(tick).toMatchObject({ code: 0, err: expect.stringContaining("gave no answer for 30 s and was killed") });
  await box.running("a", service);
  expect(isAlive(hung)).toBe(false);
  expect(box.has("clashes")).toBe(false);
});

test("a lock holder with no socket is left alone, and is named", async () => {
  await using box = new Box();
  box.write(box.journal, "");
  box.spawn(["flock", box.journal, "sh", "-c", "echo $PPID > holder; exec sleep 1000"]);
  const holder = await box.pidIn("holder");
  expect(await box.cli("tick")).toEqual(SILENT);
  for (const command of ["up", "down"]) {
    expect(await box.cli(command)).toMatchObject({ code: 1, err: expect.stringContaining("such as the Go cronmon") });
  }
  const data = { journal_id: "x", pid: 77, host: "login2" };
  await box.sh(`echo '${JSON.stringify({ time: new Date(), type: "acquired lock", data })}' >> ${box.journal}`);
  expect(await box.cli("status")).toMatchObject({
    code: 0,
    out: expect.stringContaining("running on login2 (pid 77)"),
  });
  expect(isAlive(holder)).toBe(true);
});

test("replacing the binary breaks neither new starts nor the guard, and status says so", async () => {
  await using box = new Box();
  box.script("a", "sleep 1000 & echo $! > child; wait", "nice = 1");
  await box.cli("up");
  await box.sh("mv bin/cronmon old; cp old real; rm old; echo 'exit 9' > bin/cronmon; chmod +x bin/cronmon");
  const real = (...words) => box.run([box.path("real"), ...words]);
  expect((await real("status")).out).toContain("the cronmon on disk is a different one");
  const first = await box.pidIn("child");
  expect((await real("restart", "a")).code).toBe(0);
  const second = await box.pidIn("child", first);
  sendSignal(await box.supervisorPid(), "SIGKILL");
  await box.pidIn("child", second);
  expect([first, second].filter(isAlive)).toEqual([]);
});
