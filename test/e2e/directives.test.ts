import { expect, test } from "bun:test";
import { Box } from "../support/box";
import { isAlive } from "../support/processes";

const reasons = (box, name) => box.events("service state", name).map(({ state, reason }) => `${state}: ${reason}`);

test("a service that is not restarted ends as done or failed", async () => {
  await using box = new Box();
  box.script("never", "exit 2", "restart = never");
  box.script("third-time", "echo >> tries; [ $(wc -l < tries) = 3 ]", "restart = on-failure", "backoff = 0s 200ms");
  await box.supervise();
  await Promise.all([box.reaches("never", "failed"), box.reaches("third-time", "done")]);
  expect(reasons(box, "never")).toEqual(["failed: exited with code 2"]);
  expect(reasons(box, "third-time")).toEqual([
    "backoff: exited with code 1; starting again at once",
    "backoff: exited with code 1; starting again in 200ms",
    "done: exited with code 0",
  ]);
});

test("stop-signal and stop-command say how to stop it, and a failed command falls back on the signal", async () => {
  await using box = new Box();
  const body = "trap 'exit 10' USR1; trap 'exit 12' USR2; echo $$ > $CRONMON_SERVICE; sleep 1000 & wait";
  box.script("signal", body, "stop-signal = usr1");
  box.script("command", body, 'stop-command = kill -USR2 "$CRONMON_PID"');
  box.script("fallback", body, "stop-command = false", "stop-signal = USR1");
  box.script("hangs", body, "stop-command = sleep 1000", "stop-timeout = 200ms");
  const supervisor = await box.supervise();
  const names = ["signal", "command", "fallback", "hangs"];
  for (const name of names) await box.pidIn(name);
  await supervisor.stop();
  expect(names.map((name) => box.events("process exited", name)[0].exit_code)).toEqual([10, 12, 10, -1]);
  expect(box.warnings).toEqual([expect.stringContaining("its stop-command failed")]);
  expect(box.processes).toEqual([]);
});

test("cwd, nice and the layers of the environment", async () => {
  await using box = new Box();
  box.write(`${box.scripts}/.env`, "A=shared\nB=shared\nC=shared\nD=shared\n");
  box.write("app/one.env", "B=one\nC=one\nD=one\n");
  box.write("two.env", "C=two\nD=two\n");
  const directives = [
    "cwd = ~/app",
    "env = D=own",
    "env-file = one.env",
    "env-file = ~/two.env",
    "env = E=~/e",
    "nice = 19",
  ];
  box.script("a", 'echo "$PWD $A $B $C $D $E $(nice)"; exec sleep 1000', ...directives);
  box.script("lost", "true", "cwd = ~/nowhere");
  await box.supervise();
  expect(await box.until(() => box.log("a")[0])).toBe(`${box.home}/app shared one two own ${box.home}/e 19`);
  expect((await box.reaches("lost", "invalid")).reason).toBe(
    `its cwd ${box.home}/nowhere is not a folder that you may enter`,
  );
});

test("a mistake makes a new service invalid, and leaves a running one its process and settings", async () => {
  await using box = new Box();
  box.script("new", "exec sleep 1000", "nice = 1", "max-memory = 500");
  box.script("old", "trap 'exit 10' USR1; sleep 1000 & wait", "stop-signal = USR1");
  await box.supervise();
  const pid = await box.running("old");
  expect((await box.status("new")).reason).toBe(
    `${box.scripts}/new:3: max-memory: "500" has no unit; write 500K or 500M`,
  );
  box.script("old", "exec sleep 2000", "stop-singal = INT");
  await box.warned('did you mean "stop-signal"?');
  expect((await box.cli("status")).out).toMatch(new RegExp(`old +running +${pid} .*old:2: .*did you mean`));
  await box.cli("stop", "old");
  expect(box.events("process exited")[0].exit_code).toBe(10);
  expect(box.history).toEqual(["spawned old", "exited old"]);
});

test("after waits for readiness and stops in reverse, while independent services start in parallel", async () => {
  await using box = new Box();
  const slowToStop = "trap 'sleep 0.3; exit' TERM; sleep 1000 & wait";
  box.script("app", slowToStop, "after = db");
  box.script("db", "exec sleep 1000", "ready = exec test -e go");
  box.script("free");
  const supervisor = await box.supervise();
  await box.running("free");
  expect(await box.status("app")).toMatchObject({ state: "waiting", reason: "it comes after db" });
  expect(await box.status("db")).toMatchObject({ state: "starting" });
  box.write("go", "");
  await box.running("app");
  await supervisor.stop();
  expect(box.history.filter((step) => !step.endsWith("free"))).toEqual([
    "spawned db",
    "spawned app",
    "exited app",
    "exited db",
  ]);
  expect(reasons(box, "app")).toEqual(["waiting: it comes after db"]);
});

test("a cycle or an unknown name is the reason, until it is put right", async () => {
  await using box = new Box();
  box.script("a", "exec sleep 1000", "after = b");
  box.script("b", "exec sleep 1000", "after = a");
  box.script("c", "exec sleep 1000", "after = reddis");
  box.script("redis");
  await box.supervise();
  expect((await box.reaches("a", "waiting")).reason).toEndWith("a cycle: a -> b -> a");
  expect(await box.cli("start", "c")).toMatchObject({ code: 1, err: expect.stringContaining('did you mean "redis"?') });
  box.script("b");
  box.script("reddis");
  expect([await box.running("a"), await box.running("c")].every(isAlive)).toBe(true);
});

test("max-memory restarts a tree that stays above it, and counts shared pages once", async () => {
  await using box = new Box();
  const python = (before, after) =>
    `exec python3 -c "import os, time; ${before}; os.fork(); os.fork(); ${after}; time.sleep(1000)"`;
  const allocate = "held = b'x' * 40_000_000";
  box.script("shares", python(allocate, "pass"), "max-memory = 100M");
  box.script("hogs", python("pass", allocate), "max-memory = 100M", "backoff = 0s");
  await box.supervise();
  await box.until(() => box.events("process spawned", "hogs").length === 3);
  expect(box.events("process stopping")[0].reason).toMatch(/^memory stayed at 1\d\dM, above max-memory = 100M$/);
  expect(box.events("process spawned", "shares")).toHaveLength(1);
});

test("start takes a service that waits for a stopped one together with that one", async () => {
  await using box = new Box();
  box.script("a", "exec sleep 1000", "after = b");
  box.script("b", "exec sleep 1000", "after = c");
  box.script("c");
  await box.supervise();
  await box.running("a");
  await box.cli("stop", "c");
  await box.cli("restart", "a", "b");
  await box.reaches("a", "waiting");
  expect(await box.cli("start", "--all")).toMatchObject({ code: 0, err: "" });
});

test("a nice that may not be set, and a $ that is not expanded, are explained", async () => {
  await using box = new Box();
  box.script("a", "exec sleep 1000", "nice = -5");
  box.script("b", "exec /bin/sleep 1000", "env = PATH=$HOME/bin:$PATH");
  box.script("c", "exec sleep 1000", "cwd = $HOME/site");
  await box.supervise();
  await box.running("a");
  expect(await box.until(() => box.log("a")[0])).toContain("you may not lower nice to -5");
  await box.warned("its PATH holds a $");
  expect((await box.reaches("c", "invalid")).reason).toContain("~ is expanded there, and $ is not");
});

test("restart --all keeps the order, and a service does not wait for a stranger's slow stop", async () => {
  await using box = new Box();
  box.script("slow", "trap 'until [ -e go ]; do sleep 0.05; done; exit' TERM; sleep 1000 & wait", "stop-timeout = 1m");
  box.script("web", "exec sleep 1000", "after = mid");
  box.script("mid", "exec sleep 1000", "after = db");
  box.script("db");
  await box.supervise();
  const [web] = [await box.running("web"), await box.running("slow")];
  const restart = box.cli("restart", "--all");
  await box.running("web", web);
  const order = "exited web,exited mid,exited db,spawned db,spawned mid,spawned web";
  expect(box.history.slice(4).join()).toBe(order);
  box.write("go", "");
  expect(await restart).toMatchObject({ code: 0, err: "" });
});

test("restart leaves a process alone if its env-file is gone", async () => {
  await using box = new Box();
  box.write("vars", "A=b\n");
  box.script("a", "exec sleep 1000", "env-file = vars");
  await box.supervise();
  const pid = await box.running("a");
  await box.sh("rm vars");
  expect((await box.cli("restart", "a")).err).toMatch(/^a: left running.*env-file/);
  expect(await box.running("a")).toBe(pid);
});

test("after a bad edit, a crash restarts the script under its old settings", async () => {
  await using box = new Box();
  box.script("a", 'echo "one $A"; exec sleep 1000', "env = A=old");
  await box.supervise();
  const pid = await box.running("a");
  box.script("a", 'echo "two $A"; exec sleep 1000', "env = A=new", "mistake = 1");
  await box.warned("mistake");
  await box.cli("signal", "KILL", "a");
  await box.running("a", pid);
  expect(await box.until(() => box.log("a")[1])).toBe("two old");
});

test("a cwd that may not be entered is named as the cause", async () => {
  await using box = new Box();
  await box.sh("mkdir -m 600 shut");
  box.script("a", "exec sleep 1000", "cwd = shut");
  await box.supervise();
  expect((await box.reaches("a", "invalid")).reason).toContain("shut is not a folder that you may enter");
});
