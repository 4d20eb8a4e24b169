/** What outlasts the supervisor. */
import { expect, test } from "bun:test";
import { Box } from "../support/box";
import { sendSignal } from "../support/processes";
import { untilFile } from "../support/scripts";

const RARELY = "schedule = 0 0 29 2 *";

test.each(["mistake = 1", "cwd = /no/such", "env-file = missing", "after = nosuch"])(
  "after an edit to %s and a crash, it comes back under its last good settings",
  async (line) => {
    await using box = new Box();
    box.script("a", 'echo "$A"; exec sleep 1000', "env = A=good");
    await box.cli("up");
    const pid = await box.running("a");
    box.script("a", 'echo "$A"; exec sleep 1000', "env = A=bad", line);
    await box.warned("the changed script is not used");
    sendSignal(await box.supervisorPid(), "SIGKILL");
    await box.running("a", pid);
    expect(await box.until(() => box.log("a")[1])).toBe("good");
    expect((await box.status("a")).problem).toEqual(expect.any(String));
  },
);

test.each([
  ["another script", "scripts", "echo quite different words"],
  ["a like script in another folder", "other", "exec sleep 1000"],
])("%s with a mistake does not run under the settings of its name", async (_, folder, body) => {
  await using box = new Box();
  box.script("a", "exec sleep 1000", "env = TOKEN=real");
  await box.supervise().then((supervisor) => supervisor.stop());
  const path = box.path(`.config/cronmon/${folder}`);
  box.write(`${path}/a`, `#!/bin/sh\n# cronmon: schedule = 0 25 * * *\n${body}\n`, 0o755);
  await box.cli("up", "-s", path);
  await box.reaches("a", "invalid");
  expect(box.events("process spawned")).toHaveLength(1);
});

test("a job whose run the supervisor did not outlive was interrupted, and one that down ended was cut short", async () => {
  await using box = new Box();
  box.script(".notify", 'echo "$CRONMON_SERVICE $CRONMON_EVENT" >> alerts');
  box.script("job", untilFile("go"), RARELY);
  await box.cli("up");
  await box.cli("start", "job");
  await box.sh("cronmon down; cronmon up");
  expect((await box.reaches("job", "scheduled")).reason).toContain("cut short");
  expect(box.has("alerts")).toBe(false);
  await box.cli("start", "job");
  sendSignal(await box.supervisorPid(), "SIGKILL");
  await box.until(() => box.lines("alerts").includes("job job-failed"));
  expect((await box.reaches("job", "scheduled")).reason).toContain("interrupted");
});

test("a job's failure and every last exit are remembered, and a one-off runs again", async () => {
  await using box = new Box();
  box.script("job", "test -e mended", RARELY);
  box.script("step", "echo >> steps", "ready = exit");
  box.script("held", "trap 'exit 5' TERM; sleep 1000 & wait");
  await box.cli("up");
  await box.cli("start", "job", "held");
  const exits = async () =>
    JSON.parse((await box.cli("status", "--json")).out)
      .services.slice(0, 2)
      .map(({ last_exit }) => last_exit);
  await box.cli("stop", "held");
  const before = await exits();
  await box.cli("down");
  expect(await exits()).toEqual(before);
  expect(before.map(({ exit_code }) => exit_code)).toEqual([5, 1]);
  box.script("later", "exec sleep 1000", "after = job");
  await box.cli("up");
  await box.until(() => box.lines("steps").length === 2);
  expect(await exits()).toEqual(before);
  expect((await box.reaches("later", "waiting")).reason).toBe("it comes after job, whose last run failed");
  expect((await box.cli("doctor")).out).toMatch(
    /problem +the last run of job failed: exited with code 1\n +See: cronmon logs job/,
  );
  await box.sh("touch mended; cronmon start job");
  await box.running("later");
});

test("a service that has daemonized before is known for one, even by the next supervisor", async () => {
  await using box = new Box();
  box.script("a", "setsid sleep 1000 & echo $! > pid; [ -e once ] && wait; touch once");
  await box.cli("up");
  await box.until(() => box.events("daemon followed")[0]);
  const first = await box.pidIn("pid");
  await box.sh("cronmon down; cronmon up");
  await box.pidIn("pid", first);
  await box.cli("stop", "a");
  expect(box.processes.filter(({ name }) => name === "sleep")).toEqual([]);
});

test.each([
  ["cut short", '{"version":1,"services":{"a":{"acc', 1],
  ["zeros", "\0".repeat(500), 1],
  [
    "of the wrong shapes",
    '{"services":{"a":{"accepted":{"revision":1},"file":[],"last_exit":{"time":1e99},"predecessors":7},"b":null}}',
    0,
  ],
])("a store that is %s costs a warning at most", async (_, content, warnings) => {
  await using box = new Box();
  box.script("a");
  box.script("held");
  await box.sh("cronmon up; cronmon stop held; cronmon down");
  box.write(`${box.state}/services.json`, content);
  await box.cli("up");
  await box.running("a");
  expect((await box.reaches("held", "stopped")).pid).toBe(null);
  expect(box.warnings.length).toEqual(warnings);
});

test("while every sync hangs, commands are answered, services restart, and a stop survives a crash", async () => {
  await using box = new Box();
  box.script("a");
  box.script("held");
  const strace = ["strace", "-f", "--seccomp-bpf", "-o", "/dev/null", "-e", "trace=fsync,fdatasync"];
  await box.supervise({ command: [...strace, "-e", "inject=fsync,fdatasync:delay_enter=1000s", "cronmon"] });
  expect((await box.cli("stop", "held")).code).toBe(0);
  const pid = await box.running("a");
  sendSignal(pid, "SIGKILL");
  await box.running("a", pid);
  const tracer = box.processes.find(({ name }) => name === "strace");
  sendSignal(await box.supervisorPid(), "SIGKILL");
  sendSignal(tracer.pid, "SIGKILL");
  await box.until(() => box.processes.length === 0);
  await box.supervise();
  expect((await box.reaches("held", "stopped")).reason).toBe("stopped by the user");
});
