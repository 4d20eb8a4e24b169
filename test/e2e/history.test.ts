import { describe, expect, test } from "bun:test";
import { appendFileSync, statSync } from "node:fs";
import { Box } from "../support/box";
import { sendSignal } from "../support/processes";
import { canBuild, installRelease, UPGRADABLE_RELEASES } from "../support/release";
import { openTerminal } from "../support/terminal";

const YEARLY = "schedule = @yearly";

async function runsOf(box, ...words) {
  const { out, err, code } = await box.cli("runs", "--json", ...words);
  expect({ err, code }).toEqual({ err: "", code: 0 });
  return out.split("\n").filter(Boolean).map(JSON.parse);
}

const summaries = async (box, ...words) =>
  (await runsOf(box, ...words)).map(({ run, cause, result }) => `${run} ${cause} ${result}`);

test("each run of a service says why it started and how it ended, and a stop that was asked for is no failure", async () => {
  await using box = new Box();
  await box.sh("mkdir site; touch site/a");
  const save = (note) => box.script("web", `exec sleep 1000 # ${note}`, "cwd = site", "watch = a", "backoff = 0s");
  save("first");
  await box.cli("up");
  let pid = await box.running("web");
  const changes = [
    () => sendSignal(pid, "SIGKILL"),
    () => box.cli("restart", "web"),
    () => save("second"),
    () => box.sh("echo >> site/a"),
    () => box.sh("cronmon down; cronmon up"),
  ];
  for (const change of changes) {
    await change();
    pid = await box.running("web", pid);
  }
  expect(await summaries(box, "web")).toEqual([
    "1 boot failure",
    "2 crash stopped",
    "3 user stopped",
    "4 edit stopped",
    "5 watch stopped",
    "6 boot running",
  ]);
  const [failed, ...others] = await runsOf(box, "--failed");
  expect(others).toEqual([]);
  expect(failed).toMatchObject({ name: "web", run: 1, exit_code: null, signal: "SIGKILL" });
  expect((Date.parse(failed.ended_at) - Date.parse(failed.started_at)) / 1000).toBeCloseTo(failed.duration_seconds, 1);
  expect(await summaries(box, "-n", "1")).toEqual(["6 boot running"]);
  expect(await summaries(box, "--since", "0s")).toEqual(["6 boot running"]);
  expect((await box.request("/runs?name=web&n=6")).runs.slice(0, 5)).toEqual((await runsOf(box)).slice(0, 5));
  expect((await box.cli("status", "web")).out).toMatch(/Last runs.*\n.*RESULT\n +2 [^$]*\n +6 .* boot .* running\n$/);

  box.script("late", "exit 0", "backoff = 0s 1h");
  await box.until(() => box.events("service state", "late").some(({ reason }) => reason.endsWith("in 1h")));
  await box.stored();
  expect(await summaries(box, "late")).toEqual(["1 edit failure", "2 crash failure"]);
  expect((await box.cli("runs", "wbe")).err).toContain('did you mean "web"');
});

test("start --wait shows a job's output and has its result, and logs --run finds that output again", async () => {
  await using box = new Box();
  box.script(
    "job",
    'echo >> count; n=$(wc -l < count); echo "begin $n"; sleep 0.3; printf "end $n"; exit $(cat code)',
    YEARLY,
  );
  await box.sh("cronmon up; echo 0 > code");
  expect(await box.cli("start", "job", "--wait")).toMatchObject({ code: 0, out: "begin 1\nend 1\n" });
  await box.sh("echo 7 > code");
  const failed = await box.cli("start", "job", "--wait");
  expect(failed).toMatchObject({ code: 1, out: "begin 2\nend 2\n" });
  expect(failed.err).toMatch(/^job: run 2 failed after .*: exited with code 7\n$/);
  expect((await box.request("/run-output?name=job&run=1")).lines.map(({ text }) => text)).toEqual(["begin 1", "end 1"]);

  await box.cli("down");
  const outputOf = async (run) => (await box.cli("logs", "job", "--run", run)).out.replace(/^\S+ /gm, "");
  expect([await outputOf("1"), await outputOf("last")]).toEqual(["begin 1\nend 1\n", "begin 2\nend 2\n"]);
  expect(await box.cli("logs", "job", "--run", "3")).toMatchObject({
    code: 1,
    err: expect.stringContaining("runs 1 to 2"),
  });
  expect((await box.cli("logs", "--run", "1")).code).toBe(2);
  expect((await runsOf(box)).map(({ exit_code }) => exit_code)).toEqual([0, 7]);
});

test("Ctrl-C leaves the job running, a second --wait joins that run, and a stop fails it", async () => {
  await using box = new Box();
  box.script("job", "echo begun; exec sleep 1000", YEARLY);
  box.script("web");
  await box.cli("up");
  const waitFor = async () => {
    const waiting = box.spawn([box.binary, "start", "job", "--wait"]);
    await box.until(() => waiting.out === "begun\n");
    return waiting;
  };
  expect(await (await waitFor()).stop("SIGINT")).toBe(130);
  const second = await waitFor();
  const follower = box.spawn([box.binary, "logs", "job", "--run", "last", "-f"]);
  await box.until(() => follower.out.includes("begun"));
  expect(await summaries(box, "job")).toEqual(["1 user running"]);
  await box.cli("stop", "job");
  expect(await second.result).toMatchObject({ code: 1, err: expect.stringContaining("run 1 was stopped") });
  expect(await follower.exited).toBe(0);
  expect(await box.cli("start", "web", "--wait")).toMatchObject({
    code: 1,
    err: expect.stringContaining("is a service"),
  });
});

test("start --wait says why a job cannot start", async () => {
  await using box = new Box();
  box.script("invalid", "true", YEARLY, "nice = much");
  box.script("waiting", "true", YEARLY, "after = held");
  box.script("held");
  await box.sh("cronmon up; cronmon stop held");
  for (const [name, cause] of [
    ["invalid", "nice"],
    ["waiting", "held"],
  ])
    expect(await box.cli("start", name, "--wait")).toMatchObject({ code: 1, err: expect.stringContaining(cause) });
});

test("output that has been rotated away is told from output that never was", async () => {
  await using box = new Box();
  box.script("job", "seq $(cat lines)", YEARLY, "log-size = 1K", "log-keep = 2", "log-compress = yes");
  await box.cli("up");
  for (const lines of [3, 0, 500, 50]) await box.sh(`echo ${lines} > lines; cronmon start job --wait`);
  const [gone, silent, partial, whole] = await Promise.all(
    [1, 2, 3, 4].map((run) => box.cli("logs", "job", "--run", `${run}`)),
  );
  expect(gone).toMatchObject({
    code: 1,
    out: "",
    err: expect.stringContaining("the output of run 1 has been rotated away"),
  });
  expect(silent).toEqual({ code: 0, out: "", err: "" });
  expect(partial).toMatchObject({
    code: 0,
    out: expect.stringMatching(/ 500\n$/),
    err: expect.stringContaining("the start of"),
  });
  expect(whole.err).toBe("");
  expect(whole.out.replace(/^\S+ /gm, "")).toBe(await box.sh("seq 50"));
});

test("a run that cronmon's death cuts off has failed, whether or not another cronmon has come, and a torn line costs nothing", async () => {
  await using box = new Box();
  box.script("job", "echo first; exec sleep 1000", YEARLY);
  box.script("web");
  const supervisor = await box.supervise();
  await box.cli("start", "job");
  await box.killWithGuard(supervisor.pid);
  expect(await summaries(box, "--failed")).toEqual(["1 boot interrupted", "1 user interrupted"]);
  appendFileSync(`${box.state}/runs/job.jsonl`, '{"name":"job","run":2,"star');
  box.script("job", "echo second", YEARLY);
  await box.supervise();
  await box.cli("start", "job", "--wait");
  expect(await summaries(box, "job")).toEqual(["1 user interrupted", "2 user success"]);
  expect((await box.cli("logs", "job", "--run", "1")).out).toMatch(/^\S+ first\n$/);
  expect((await runsOf(box, "job"))[0]).toMatchObject({ ended_at: null, duration_seconds: null });
  expect(statSync(`${box.state}/runs/job.jsonl`).mode & 0o777).toBe(0o600);
});

test("the history follows a rename, of a job at rest, of one at work, and while cronmon is down", async () => {
  await using box = new Box();
  box.script("a", "echo hello; while [ -e hold ]; do sleep 0.1; done", YEARLY);
  await box.sh("cronmon up; cronmon start a --wait; mv $S/a $S/b; cronmon start b --wait");
  await box.sh("touch hold; cronmon start b; mv $S/b $S/c; cronmon status c || true; cronmon upgrade; rm hold");
  await box.until(async () => (await summaries(box, "c")).at(-1) === "3 user stopped");
  await box.sh("cronmon down; mv $S/c $S/d; cronmon up; cronmon start d --wait");
  expect((await runsOf(box)).map(({ name, run }) => `${name} ${run}`)).toEqual(["d 1", "d 2", "d 3", "d 4"]);
  expect((await box.cli("logs", "d", "--run", "1")).out).toMatch(/^\S+ hello\n$/);
});

test("peak memory and CPU time are those of the job, and not of cronmon", async () => {
  await using box = new Box();
  box.script("big", `python3 -c 'import time\nx = b"x" * 300_000_000\nwhile time.process_time() < 0.5: pass'`, YEARLY);
  box.script("small", "true", YEARLY);
  await box.sh("cronmon up; cronmon start big --wait; cronmon start small --wait");
  const [big, small] = await runsOf(box);
  expect(big.peak_memory_bytes).toBeWithin(300e6, 350e6);
  expect(big.cpu_seconds).toBeGreaterThanOrEqual(0.5);
  expect(small.peak_memory_bytes ?? 0).toBeLessThan(10e6);
});

test("top shows the runs of the selected service", async () => {
  await using box = new Box();
  box.script("job", "exit 4", YEARLY);
  await box.run(["sh", "-c", "cronmon up; cronmon start job --wait"]);
  const terminal = await openTerminal(box);
  await terminal.enter("cronmon top");
  expect(await terminal.shows(/1 .* user .* failure: exited with code 4/)).toContain("RESULT");
});

for (const release of UPGRADABLE_RELEASES) {
  describe.if(canBuild(release))(`from ${release.version}`, () => {
    test("a run that began before the upgrade is listed, and ends in the history", async () => {
      await using box = new Box();
      const replaceBinary = await installRelease(box, release);
      box.script("job", "echo before; until [ -e go ]; do sleep 0.1; done; echo after", YEARLY);
      await box.sh("cronmon up; cronmon start job");
      await replaceBinary();
      expect((await box.cli("start", "job", "--wait")).err).toContain('run "cronmon upgrade"');
      await box.sh("cronmon upgrade; cronmon upgrade; touch go");
      await box.reaches("job", "scheduled");
      expect(await summaries(box)).toEqual(["1 null success"]);
      expect((await box.cli("logs", "job", "--run", "1")).out).toMatch(/before\n.*after\n$/);
    });
  });
}
