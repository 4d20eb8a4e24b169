import { expect, test } from "bun:test";
import { Box } from "../support/box";
import { fakeTime } from "../support/fake-time";
import { answersHttp, freePort } from "../support/ports";
import { httpServer, redisServer } from "../support/scripts";

const NIGHTLY = ["schedule = 30 2 * * *", "timezone = Asia/Tokyo"];
const nextRunIs = (box, name, time) => box.until(async () => (await box.reaches(name, "scheduled")).next_run === time);

const RARELY = "schedule = 0 0 29 2 *";

test("a job runs at its time in its zone, and start runs it now", async () => {
  await using box = new Box();
  const clock = await fakeTime(box);
  clock.show("2030-05-01T12:10Z");
  box.script("job", "echo >> runs", ...NIGHTLY);
  await box.supervise(clock);
  await nextRunIs(box, "job", "2030-05-01T17:30:00.000Z");
  expect((await box.cli("status")).out).toContain("next run 2030-05-01 17:30:00");
  expect(box.history).toEqual([]);
  clock.show("2030-05-01T17:29:58Z");
  await nextRunIs(box, "job", "2030-05-02T17:30:00.000Z");
  expect(box.lines("runs")).toHaveLength(1);
  await box.cli("start", "job");
  await box.until(() => box.lines("runs").length === 2);
});

test("runs that were missed while cronmon was down happen once", async () => {
  await using box = new Box();
  const clock = await fakeTime(box);
  box.script("job", "echo >> runs", ...NIGHTLY);
  for (const [day, runs] of [
    [1, 0],
    [5, 1],
    [5, 1],
  ]) {
    clock.show(`2030-05-0${day}T12:00Z`);
    const supervisor = await box.supervise(clock);
    await nextRunIs(box, "job", `2030-05-0${day}T17:30:00.000Z`);
    await supervisor.stop("SIGKILL");
    expect(box.lines("runs")).toHaveLength(runs);
  }
  expect(box.events("service state").filter(({ reason }) => reason.endsWith("was missed"))).toHaveLength(1);
});

test("runs never overlap, and timeout ends one as a failure", async () => {
  await using box = new Box();
  const clock = await fakeTime(box);
  clock.show("2030-05-01T12:10Z");
  box.script("long", "exec sleep 1000", ...NIGHTLY);
  box.script("limited", "exec sleep 1000", "schedule = @yearly", "timeout = 200ms");
  await box.supervise(clock);
  await box.cli("start", "long", "limited");
  clock.show("2030-05-01T17:30:01Z");
  await box.until(() => box.events("service state", "long").some(({ state }) => state === "skipped"));
  expect(box.events("process spawned", "long")).toHaveLength(1);
  expect((await box.reaches("limited", "scheduled")).reason).toStartWith("the last run failed: timed out after 200ms");
});

test("a real stack: redis, a migration, a web server after both, and a job", async () => {
  await using box = new Box();
  const [db, web] = [freePort(), freePort()];
  const redis = `redis-cli -p ${db}`;
  const clock = await fakeTime(box);
  clock.show("2030-05-01T12:10Z");
  box.script("redis", `sleep 0.3; exec ${redisServer(db)}`, "ready = log Ready to accept", `health = tcp ${db}`);
  box.script("migrate", `${redis} set schema 2`, "after = redis", "ready = exit");
  box.script(
    "web",
    `${redis} get schema > schema; exec ${httpServer(web)}`,
    "after = redis migrate",
    `ready = http 127.0.0.1:${web}`,
  );
  box.script("report", `${redis} incr reports`, "after = migrate", "schedule = @hourly");
  const supervisor = await box.supervise(clock);
  await box.running("web");
  expect(await answersHttp(web)).toBe(true);
  expect(box.read("schema")).toBe("2\n");
  clock.show("2030-05-01T13:00:01Z");
  await nextRunIs(box, "report", "2030-05-01T14:00:00.000Z");
  expect(await box.sh(`${redis} get reports`)).toBe("1\n");
  await supervisor.stop();
  expect(box.history.join(", ")).toBe(
    "spawned redis, spawned migrate, exited migrate, spawned web, spawned report, exited report, exited web, exited redis",
  );
});

test("start says how a quick job went, and --all runs none", async () => {
  await using box = new Box();
  box.script("a", "mkdir once || exit 4", RARELY);
  await box.supervise();
  expect((await box.cli("start", "--all")).out).toStartWith("a: scheduled: next run ");
  expect((await box.cli("start", "a")).out).toStartWith("a: ran, and exited with code 0; next run ");
  await box.reaches("a", "scheduled");
  expect((await box.cli("start", "a")).err).toStartWith("a: failed: exited with code 4\n");
});

const lastSettled = (box, settled) =>
  box.write(`${box.state}/jobs.json`, JSON.stringify({ services: { a: { schedule: "0 0 29 2 *", settled } } }));

test("a job that leaves an agent behind has ended all the same", async () => {
  await using box = new Box();
  box.script("a", "setsid sh -c 'echo $$ > agent; exec sleep 1000' & until [ -s agent ]; do sleep 0.02; done", RARELY);
  await box.supervise();
  await box.cli("start", "a");
  expect((await box.reaches("a", "scheduled")).disowned).toEqual([await box.pidIn("agent")]);
});

test("a run that is due and still waiting stays owed through an edit and a restart", async () => {
  await using box = new Box();
  lastSettled(box, 1);
  box.script("a", "echo ran", RARELY, "after = b");
  const first = await box.supervise();
  await box.reaches("a", "waiting");
  box.script("a", "echo ran at last", RARELY, "after = b");
  await box.settle();
  await box.reaches("a", "waiting");
  await first.stop();
  box.script("b");
  await box.supervise();
  expect(await box.until(() => box.log("a")[0])).toBe("ran at last");
  await box.stored();
  expect(JSON.parse(box.read(`${box.state}/jobs.json`)).services.a.settled).toBeGreaterThan(1);
});

test("a time in jobs.json that is no date is ignored", async () => {
  await using box = new Box();
  lastSettled(box, 9e15);
  box.script("a", "true", RARELY);
  await box.supervise();
  expect((await box.reaches("a", "scheduled")).next_run).toContain("-02-29T");
});

test("a script that could not be examined at first does not run without its directives", async () => {
  await using box = new Box();
  box.script("a", "true", RARELY, "mistake = 1");
  await box.supervise();
  await box.reaches("a", "invalid");
  await box.sh("mv $S away");
  await box.settle();
  await box.sh("mv away $S");
  await box.settle();
  expect((await box.reaches("a", "invalid")).reason).toContain("mistake");
  expect(box.history).toEqual([]);
});
