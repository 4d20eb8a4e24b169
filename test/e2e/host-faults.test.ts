import { expect, test } from "bun:test";
import { Box, isRoot } from "../support/box";
import { fakeTime } from "../support/fake-time";
import { freePort } from "../support/ports";
import { isAlive, sendSignal } from "../support/processes";
import { httpServer, takesLock } from "../support/scripts";

test.if(isRoot)("when fork fails, stops still work, and starts resume when it does", async () => {
  await using box = new Box();
  const port = freePort();
  box.script("a", "exec sleep 1000", "backoff = 100ms");
  box.script("b", "sleep 1000 & echo $! > child; wait", "stop-command = true");
  box.script("web", `exec ${httpServer(port)}`, "health = exec true", "health-interval = 50ms");
  const supervisor = await box.supervise();
  const [a, child, web] = [await box.running("a"), await box.pidIn("child"), await box.running("web")];
  await box.sh(`prlimit --pid ${supervisor.pid} --nproc=1:`);
  sendSignal(a, "SIGKILL");
  expect((await box.until(() => box.events("process spawn error")[0])).reason).toContain("ulimit -u");
  await box.request("/stop", { names: ["b"] });
  await box.warned("that does not count against it");
  expect(isAlive(child)).toBe(false);
  expect(isAlive(web)).toBe(true);
  await box.sh(`prlimit --pid ${supervisor.pid} --nproc=1000:`);
  await box.running("a", a);
  await box.sh(`prlimit --pid ${supervisor.pid} --nproc=1:`);
  expect(await supervisor.stop()).toBe(0);
  expect(box.processes).toEqual([]);
});

test.if(isRoot)("when no thread can be started, a first HTTP check and a new folder end nothing", async () => {
  await using box = new Box();
  const port = freePort();
  box.script("web", `exec ${httpServer(port)}`, `health = http 127.0.0.1:${port}`, "health-interval = 2s");
  const supervisor = await box.supervise();
  await box.running("web");
  await box.sh(`prlimit --pid ${supervisor.pid} --nproc=1:; mv "$S" old; cp -a old "$S"`);
  await box.warned("leaves no room for its threads");
  await box.until(() => box.log("web").some((line) => line.includes("GET /")));
  expect(box.history).toEqual(["spawned web"]);
  expect(await supervisor.stop()).toBe(0);
});

test.if(isRoot).each([9, 12, 16, 24])(
  "under ulimit -u %d from the start, it supervises as many as fit",
  async (limit) => {
    await using box = new Box();
    for (let index = 0; index < 30; index++) box.script(`s${index}`, "exec sleep 1000", "backoff = 200ms");
    const supervisor = await box.supervise({ wrapper: ["prlimit", `--nproc=${limit}`] });
    await box.until(() => box.events("process spawn error").length > 100);
    const [{ file, pid }] = box.events("process spawned");
    await box.request("/stop", { names: [file] });
    expect(isAlive(pid)).toBe(false);
    expect(await supervisor.stop()).toBe(0);
    expect(box.processes).toEqual([]);
  },
);

test("when descriptors run out, services stay up and can be stopped, and starts resume", async () => {
  await using box = new Box();
  box.script("a", "exec sleep 1000", "backoff = 100ms");
  box.script("b", "setsid sleep 1000 & echo $! > child; wait");
  const supervisor = await box.supervise();
  const [a, child] = [await box.running("a"), await box.pidIn("child")];
  const setLimit = (limit) => box.sh(`prlimit --pid ${supervisor.pid} --nofile=${limit}:`);
  const exhaust = async () =>
    setLimit(await box.sh(`n=0; while [ -L /proc/${supervisor.pid}/fd/$n ]; do n=$((n+1)); done; printf $n`));
  await exhaust();
  sendSignal(a, "SIGKILL");
  expect((await box.until(() => box.events("process spawn error")[0])).reason).toContain("EMFILE");
  await box.until(async () => {
    // A descriptor that was in use for a moment, such as a request's, may have come free below the limit.
    await exhaust();
    sendSignal(supervisor.pid, "SIGHUP");
    return box.warnings.some((warning) => warning.includes("services are left as they are"));
  });
  await setLimit(1000);
  await box.running("a", a);
  expect(isAlive(child)).toBe(true);
  await exhaust();
  expect(await supervisor.stop()).toBe(0);
  expect(box.processes).toEqual([]);
});

test("with too few descriptors for all its services, it runs some and still takes commands", async () => {
  await using box = new Box();
  for (let index = 0; index < 30; index++) box.script(`s${index}`);
  const supervisor = await box.supervise({ wrapper: ["prlimit", "--nofile=64"] });
  expect((await box.until(() => box.events("process spawn error")[0])).reason).toContain("ulimit -n");
  expect((await box.cli("stop", "s0")).code).toBe(0);
  expect(await supervisor.stop()).toBe(0);
  expect(box.processes).toEqual([]);
});

test.each(["+400d", "-400d"])("a clock that steps by %s moves no timer", async (offset) => {
  await using box = new Box();
  const clock = await fakeTime(box);
  box.script("waits", "exit 1", "backoff = 1h");
  box.script("retries", "exit 1", "backoff = 300ms");
  await box.supervise(clock);
  await box.reaches("waits", "backoff");
  clock.set(offset);
  const isStepped = ({ time }) => Math.abs(Date.parse(time) - Date.now()) > 399 * 86_400_000;
  await box.until(() => box.entries.filter((entry) => isStepped(entry) && entry.type === "process spawned").length > 2);
  box.script("new");
  await box.running("new");
  expect(box.events("process spawned", "waits")).toHaveLength(1);
});

test.each([
  ["ulimit -v of 1 GiB", ["prlimit", `--as=${2 ** 30}`]],
  ["cron's bare environment", ["sh", "-c", 'exec env -i HOME="$HOME" PATH=/usr/bin:/bin SHELL=/bin/sh "$@"', "-"]],
])("under %s, the supervisor, its watcher and its guard all work", async (_, wrapper) => {
  await using box = new Box();
  expect(await box.run([box.binary, "tick"], { wrapper })).toEqual({ code: 0, out: "", err: "" });
  box.script("a", "sleep 1000 & echo $! > child; wait", "nice = 1");
  const child = await box.pidIn("child");
  expect(box.warnings).toEqual([]);
  sendSignal(await box.supervisorPid(), "SIGKILL");
  await box.pidIn("child", child);
  expect(isAlive(child)).toBe(false);
});

test.if(isRoot)("as PID 1 it reaps any orphan, signals no stranger, and quits on SIGTERM", async () => {
  await using box = new Box();
  box.script("a", "echo $PPID > parent; exec sleep 1000");
  const container = await box.supervise({ wrapper: ["unshare", "--pid", "--fork", "--mount-proc"] });
  expect(await box.pidIn("parent")).toBe(1);
  const { pid } = box.processes.find(({ name }) => name === "cronmon");
  const visit = "(sleep 0.1 &); (sleep 2000 > /dev/null 2>&1 &); cronmon restart a";
  await box.sh(visit, { wrapper: ["nsenter", `--target=${pid}`, "--pid", "--mount"] });
  expect(box.zombiesOf(pid)).toEqual([]);
  expect(box.processes.some(({ command }) => command === "sleep 2000")).toBe(true);
  sendSignal(pid, "SIGTERM");
  expect(await container.exited).toBe(0);
  expect(box.entries.at(-1).type).toBe("monitor quit");
});

test.serial("of fifty that start at once, one wins", async () => {
  await using box = new Box();
  box.script("a", `${takesLock("a")}\nexec sleep 1000`);
  const ended = [];
  for (let count = 0; count < 50; count++) box.spawn(["cronmon"]).result.then((result) => ended.push(result));
  await box.until(() => ended.length === 49);
  await box.running("a");
  expect(ended).toEqual(Array(49).fill({ code: 0, out: "", err: "cronmon is already running\n" }));
  expect(box.events("acquired lock").length).toBe(1);
  expect(box.history).toEqual(["spawned a"]);
  expect(box.has("clashes")).toBe(false);
});

test("where it may not be a subreaper, it warns, and still follows and ends a daemon", async () => {
  await using box = new Box();
  box.script("a", "setsid sleep 1000 & echo $! > daemon");
  const refuse = ["strace", "-o", "/dev/null", "-e", "trace=prctl", "-e", "inject=prctl:error=EINVAL"];
  await box.supervise({ command: [...refuse, "cronmon"] });
  const first = await box.pidIn("daemon");
  await box.until(() => box.events("daemon followed")[0]);
  sendSignal(first, "SIGKILL");
  const second = await box.pidIn("daemon", first);
  await box.cli("down");
  expect(isAlive(second)).toBe(false);
  expect(box.warnings).toEqual([expect.stringContaining("adopt no orphans")]);
});
