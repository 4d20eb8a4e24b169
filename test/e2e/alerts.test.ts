import { expect, test } from "bun:test";
import { Box } from "../support/box";
import { sendSignal } from "../support/processes";

const RECORDS = 'cat > "alert-$CRONMON_SERVICE-$CRONMON_EVENT"; echo "$CRONMON_SERVICE $CRONMON_EVENT" >> alerts';

test("a crash alerts at once with the last 20 lines, and its repeats are held back", async () => {
  await using box = new Box();
  box.script(".notify", RECORDS);
  box.script("a", "seq 30; exit 3", "backoff = 0s");
  await box.supervise();
  await box.until(() => box.events("process exited").length > 5 && box.events("alert sent")[0]);
  expect(box.lines("alerts")).toEqual(["a crash"]);
  expect(box.events("alert sent")).toEqual([{ file: "a", event: "crash", count: 1 }]);
  const [headline, ...rest] = box.lines("alert-a-crash");
  expect(headline).toMatch(/^a on \S+ crashed: exited with code 3$/);
  expect(rest.slice(-21).map((line) => line.trim())).toEqual([
    "Its last output:",
    ...Array.from({ length: 20 }, (_, n) => `${n + 11}`),
  ]);
});

test("each kind of trouble, and a recovery, has its event", async () => {
  await using box = new Box();
  box.script(".notify", RECORDS);
  box.drop("broken", "#!/no/such\n");
  box.script("job", "exit 1", "schedule = @yearly");
  box.script(
    "sick",
    "echo >> runs; exec sleep 1000",
    "health = exec [ $(wc -l < runs) = 2 ]",
    "health-interval = 100ms",
  );
  box.script("fat", `exec python3 -c "import time; held = b'x' * 30_000_000; time.sleep(1000)"`, "max-memory = 20M");
  const first = await box.supervise();
  await box.cli("start", "job");
  await box.until(() => box.lines("alerts").length === 5);
  expect(box.lines("alerts").sort()).toEqual([
    "broken start-failed",
    "fat memory",
    "job job-failed",
    "sick recovered",
    "sick unhealthy",
  ]);
  await first.stop("SIGKILL");
  await box.supervise();
  await box.until(() => box.lines("alerts").includes(" unclean-exit"));
  expect(box.read("alert--unclean-exit")).toMatch(/^cronmon on \S+ has started again: the last run .* ended uncleanly/);
});

test("requested stops and restarts, edits and a clean end raise none", async () => {
  await using box = new Box();
  box.script(".notify", RECORDS);
  box.script("a", "trap 'exit 1' TERM; sleep 1000 & wait");
  const supervisor = await box.supervise();
  for (const command of ["restart", "stop", "start"]) await box.cli(command, "a");
  const pid = await box.running("a");
  box.script("a");
  await box.running("a", pid);
  await supervisor.stop();
  expect(box.events("process exited").length).toBe(4);
  expect(box.has("alerts")).toBe(false);
});

test.each([
  ["fails", "exit 7", "exited with code 7"],
  ["hangs", "exec sleep 2000", "timed out after 30s"],
])("a hook that %s costs a warning", async (_, body, why) => {
  await using box = new Box();
  box.script(".notify", body);
  // Were it restarted, its recovery after 30 s would start a second hook just as the first times out.
  box.script("a", "exec sleep 1000", "restart = never");
  await box.supervise();
  const first = await box.running("a");
  sendSignal(first, "SIGKILL");
  expect(await box.until(() => box.warnings[0], 60_000)).toContain(`.notify failed on the crash alert for a: ${why}`);
  expect(box.processes.filter(({ command }) => command === "sleep 2000")).toEqual([]);
});
