import { expect, test } from "bun:test";
import { Box } from "../support/box";
import { fakeTime } from "../support/fake-time";
import { answersHttp, freePort } from "../support/ports";
import { httpServer, redisServer } from "../support/scripts";

const NIGHTLY = ["schedule = 30 2 * * *", "timezone = Asia/Tokyo"];
const nextRunIs = (box, name, time) => box.until(async () => (await box.reaches(name, "scheduled")).next_run === time);

test("a job runs at its time in its zone, and start runs it now", async () => {
  await using box = new Box();
  const clock = await fakeTime(box);
  clock.show("2030-05-01T12:10Z");
  box.script("job", "echo >> runs", ...NIGHTLY);
  await box.supervise(clock);
  await nextRunIs(box, "job", "2030-05-01T17:30:00.000Z");
  expect([(await box.cli("status")).out, box.history]).toEqual([
    expect.stringContaining("next run 2030-05-01 17:30:00"),
    [],
  ]);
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
  expect((await box.reaches("limited", "scheduled")).reason).toEndWith("the last one failed: timed out after 200ms");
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
  expect([await answersHttp(web), box.read("schema")]).toEqual([true, "2\n"]);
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
  box.script("a", "mkdir once || exit 4", "schedule = 0 0 29 2 *");
  await box.supervise();
  expect((await box.cli("start", "--all")).out).toStartWith("a: scheduled: next run ");
  expect((await box.cli("start", "a")).out).toStartWith("a: ran, and exited with code 0; next run ");
  await box.reaches("a", "scheduled");
  expect((await box.cli("start", "a")).err).toStartWith("a: failed: exited with code 4\n");
});
