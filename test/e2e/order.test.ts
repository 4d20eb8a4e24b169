/** Commands and changes that overlap. */
import { expect, test } from "bun:test";
import { Box } from "../support/box";
import { sendSignal } from "../support/processes";
import { takesLock, untilFile } from "../support/scripts";

const SLOW_TO_STOP = `trap 'touch stopping; ${untilFile("go")}; exit' TERM; : > trapped; sleep 1000 & wait`;

test.each([
  ["edited as it stops", 'mv "$S/a" "$S/b"', 'echo "# more" >> "$S/b"'],
  ["edited in the same moment, into a new file", 'mv "$S/a" "$S/b"; sed -i s/1000/2000/ "$S/b"', "true"],
  ["edited first", 'sed -i s/1000/2000/ "$S/a"', 'mv "$S/a" "$S/b"'],
  ["renamed again", 'mv "$S/a" "$S/c"', 'mv "$S/c" "$S/b"; sed -i s/1000/2000/ "$S/b"'],
  ["followed by a broken one", `mv "$S/a" "$S/b"; echo '#!/no/such' > "$S/a"; chmod +x "$S/a"`, "true"],
])("a renamed script that is %s runs once", async (_, first, second) => {
  await using box = new Box();
  box.script("a", `${takesLock("app")}\n${SLOW_TO_STOP}`, "stop-timeout = 1m");
  await box.supervise();
  await box.until(() => box.has("trapped"));
  await box.sh(first);
  await box.until(() => box.has("stopping"));
  await box.sh(second);
  await box.settle();
  expect((await box.status("b")).reason).toBe("it still runs under its old name, a");
  box.write("go", "");
  await box.running("b");
  expect(box.has("clashes")).toBe(false);
});

test("the latest command wins, though an earlier one has not got to every service", async () => {
  await using box = new Box();
  box.script("app", SLOW_TO_STOP, "after = db", "stop-timeout = 1m");
  box.script("db");
  await box.supervise();
  const db = await box.running("db");
  await box.until(() => box.has("trapped"));
  const stop = box.spawn(["cronmon", "stop", "--all"]);
  await box.until(() => box.has("stopping"));
  await stop.stop("SIGINT");
  const start = box.cli("start", "--all");
  await box.until(async () => (await box.status("db")).reason === null);
  box.write("go", "");
  expect((await start).code).toBe(0);
  expect(await box.running("db")).toEqual(db);
});

test.each([
  ["its folder is moved away", 'mv "$S" away', "cannot read"],
  ["what it comes after is removed", 'rm "$S/db"', 'it comes after "db", which is not a service'],
  ["what it comes after is disabled", 'chmod -x "$S/db"', "it comes after db, which is disabled"],
])("restart leaves a service running when %s", async (_, harm, why) => {
  await using box = new Box();
  box.script("app", "exec sleep 1000", "after = db");
  box.script("db");
  await box.supervise();
  const pid = await box.running("app");
  await box.sh(harm);
  await box.settle();
  const { code, err } = await box.cli("restart", "app");
  expect(code).toBe(1);
  expect(err.startsWith("app: left running")).toBe(true);
  expect(err).toContain(why);
  await box.sh('[ -e away ] && mv away "$S" || true');
  box.script("db");
  await box.running("db");
  await box.settle();
  expect(await box.running("app")).toBe(pid);
});

test("an edit that names a missing service is applied once that is there", async () => {
  await using box = new Box();
  box.script("app");
  await box.supervise();
  const pid = await box.running("app");
  box.script("app", "exec sleep 1000", "after = db");
  await box.settle();
  expect(await box.status("app")).toMatchObject({ pid, problem: expect.stringContaining("not a service") });
  box.script("db");
  await box.running("app", pid);
});

test.each([
  ["stopped", (box) => box.cli("stop", "db"), (box) => box.cli("start", "db")],
  [
    "failing",
    (box) => box.script("db", "exit 1", "backoff = 1h") && box.reaches("db", "backoff"),
    (box) => box.script("db"),
  ],
])("an edit waits while what it comes after is %s", async (why, harm, cure) => {
  await using box = new Box();
  box.script("app", "exec sleep 1000", "after = db");
  box.script("db");
  await box.supervise();
  const pid = await box.running("app");
  await harm(box);
  box.script("app", "exec sleep 2000", "after = db");
  await box.settle();
  expect(await box.status("app")).toMatchObject({ pid, state: "running", problem: expect.stringContaining(why) });
  await cure(box);
  await box.running("app", pid);
});

test("a job can stop all the others, and start them again", async () => {
  await using box = new Box();
  box.script("a");
  box.script("job", "cronmon stop --all && cronmon start --all", "schedule = @yearly");
  await box.supervise();
  const pid = await box.running("a");
  await box.cli("start", "job");
  await box.running("a", pid);
  expect((await box.reaches("job", "scheduled")).last_exit.exit_code).toBe(0);
});

test("restart --all lets a job's run finish", async () => {
  await using box = new Box();
  box.script("job", untilFile("go"), "schedule = @yearly");
  await box.supervise();
  await box.cli("start", "job");
  expect(await box.cli("restart", "--all")).toMatchObject({ code: 0, out: expect.stringContaining("left to finish") });
  box.write("go", "");
  expect((await box.reaches("job", "scheduled")).last_exit.exit_code).toBe(0);
  expect(box.history.length).toBe(2);
});

test("changes that land together apply together, in order", async () => {
  await using box = new Box();
  box.script("app", "exec sleep 1000", "after = migrate");
  box.script("migrate", "true", "ready = exit");
  await box.supervise();
  const pid = await box.running("app");
  // The second save has begun before the first is made, so the two belong together however slow the machine is.
  await box.sh('exec 3>> "$S/migrate"; echo "# begun" >&3; echo "# new" >> "$S/app"; sleep 0.1; echo "# new" >&3');
  await box.running("app", pid);
  expect(box.history.slice(3)).toEqual(["exited app", "spawned migrate", "exited migrate", "spawned app"]);
});

test("what comes after a service that keeps dying waits until a run of it lasts", async () => {
  await using box = new Box();
  box.script("db", "[ -e mended ] && exec sleep 1000; sleep 0.05; exit 1", "backoff = 0s");
  await box.supervise();
  await box.until(() => box.events("process exited")[0]);
  box.script("app", "exec sleep 1000", "after = db");
  await box.settle();
  const deaths = box.events("process exited").length;
  await box.until(() => box.events("process exited").length > deaths + 3);
  expect(box.history).not.toContain("spawned app");
  box.write("mended", "");
  await box.running("app");
});

test.each(["restart = never", "ready = exit", "schedule = 0 0 29 2 *"])(
  "with %s, a start that could not be tried is made when its cause goes",
  async (line) => {
    await using box = new Box();
    box.write(`${box.state}/jobs.json`, JSON.stringify({ services: { a: { schedule: "0 0 29 2 *", settled: 1 } } }));
    box.script("a", "echo ran", line, "env-file = vars", "backoff = 1h");
    await box.supervise();
    await box.reaches("a", "invalid");
    box.write("vars", "");
    expect(await box.until(() => box.log("a")[0])).toBe("ran");
  },
);

test("while a huge executable is read, commands are answered and other services restart", async () => {
  await using box = new Box();
  box.script("a");
  await box.supervise();
  await box.sh('cp /bin/true huge; truncate -s 2T huge; ln -s ~/huge "$S/big"');
  await box.until(async () => (await box.status("big")).reason === "its script is still being read");
  const pid = await box.running("a");
  sendSignal(pid, "SIGKILL");
  await box.running("a", pid);
  expect((await box.cli("restart", "a")).code).toBe(0);
  expect((await box.cli("stop", "big")).code).toBe(0);
  await box.sh("truncate -r /bin/true huge");
  await box.reaches("big", "stopped");
});

test("a restart that has had to wait leaves a service running if its env-file has gone meanwhile", async () => {
  await using box = new Box();
  box.write("vars", "A=b\n");
  box.script("app", SLOW_TO_STOP, "after = db", "stop-timeout = 1m");
  box.script("db", "exec sleep 1000", "env-file = vars");
  await box.supervise();
  const db = await box.running("db");
  await box.until(() => box.has("trapped"));
  const restart = box.cli("restart", "--all");
  await box.until(() => box.has("stopping"));
  await box.sh("rm vars; touch go");
  expect(await restart).toMatchObject({ code: 1, err: expect.stringMatching(/db: left running.*env-file/) });
  expect(await box.running("db")).toBe(db);
});

test("a start waits for one that is restarting further up the chain", async () => {
  await using box = new Box();
  box.write("up", "");
  box.script("db", "exec sleep 1000", "ready = exec test -e up");
  box.script("api", "exec sleep 1000", "after = db");
  box.script("web", "exec sleep 1000", "after = api");
  await box.supervise();
  await box.running("web");
  await box.sh("rm up");
  const restart = box.cli("restart", "db", "web");
  await box.reaches("db", "starting");
  expect((await box.reaches("web", "waiting")).reason).toContain("it comes after db");
  box.write("up", "");
  expect((await restart).code).toBe(0);
});
