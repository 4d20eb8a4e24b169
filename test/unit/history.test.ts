import { expect, test } from "bun:test";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { readRuns } from "../../src/history/reader";
import { RunRecorder } from "../../src/history/recorder";
import { newRecord } from "../../src/service/record";
import { FakeService } from "../support/fake-service";
import { FakeClock } from "../support/fakes";
import { scratchFolder } from "../support/scratch";

function setUp() {
  const state = join(scratchFolder(), "state");
  const clock = new FakeClock();
  const fail = (problem) => {
    throw problem;
  };
  const open = () => new RunRecorder(state, clock, fail, fail);
  const box = { state, clock, recorder: open(), open };
  const note = (name, type, more) => box.recorder.note(newRecord(name), { type, time: clock.wall(), ...more });
  box.begin = (name) => note(name, "began", { cause: "schedule" });
  box.end = (name, result) =>
    note(name, "ended", { duration: 5, result, reason: { code: "exited", text: "x".repeat(1000) } });
  box.skip = (name) => note(name, "skipped", { reason: "it was stopped" });
  box.run = (name, result) => {
    box.begin(name);
    box.recorder.flush();
    box.recorder.noteFirstOutput(name, new Date(clock.wall()).toISOString());
    clock.advance(100);
    box.end(name, result);
    clock.advance(100);
  };
  box.read = (name) => readRuns({ state, journal: join(state, "none") }, name, Infinity);
  return box;
}

test("a crash loop is bounded at 2 MiB, keeps over 500 runs and its last success, and pushes out nobody else's", () => {
  const box = setUp();
  box.run("backup", "success");
  box.run("loop", "success");
  const { last_success } = box.recorder.summaryOf("loop").latest;
  const counts = [];
  for (let run = 2; run <= 3000; run++) {
    box.run("loop", "failure");
    if (run > 600 && run % 200 === 0) counts.push(box.read("loop").length);
  }
  const folder = join(box.state, "runs");
  expect(readdirSync(folder).sort()).toEqual(["backup.jsonl", "loop.jsonl", "loop.jsonl.1"]);
  for (const file of readdirSync(folder)) expect(statSync(join(folder, file)).size).toBeLessThan(1024 * 1024);
  expect(Math.min(...counts)).toBeGreaterThan(500);
  expect(box.read("backup")).toHaveLength(1);
  expect(box.open().summaryOf("loop").latest).toMatchObject({ run: 3000, last_success });
});

test("the end of a run is not written until the next has started, or a moment has passed", () => {
  const box = setUp();
  box.begin("a");
  box.recorder.flush();
  box.end("a", "failure");
  expect(box.read("a")[0].ended_at).toBeNull();
  expect([...box.recorder.runsBackward("a")][0].result).toBe("failure");
  box.clock.advance(20);
  expect(box.read("a")[0].result).toBe("failure");
});

test("times that were skipped stand in their order, and only the first 100 in a row", () => {
  const box = setUp();
  box.begin("a");
  box.clock.advance(100);
  box.skip("a");
  box.clock.advance(100);
  box.end("a", "success");
  for (let time = 0; time < 200; time++) {
    box.skip("a");
    box.clock.advance(100);
  }
  box.run("a", "success");
  expect(box.read("a").map(({ run }) => run)).toEqual([1, ...Array(100).fill(null), 2]);
});

test("two runs never share a millisecond", () => {
  const box = setUp();
  for (const _ of [1, 2]) {
    box.begin("a");
    box.end("a", "failure");
  }
  box.recorder.flush();
  const [first, second] = box.read("a");
  expect(Date.parse(second.started_at) - Date.parse(first.ended_at)).toBe(1);
});

const notesOf = ({ runNotes }) => runNotes.map((note) => note.cause ?? note.result ?? note.reason);

test("a job's time is skipped, with the reason, while it runs, is stopped or waits", () => {
  const job = new FakeService().edit({ schedule: "@daily" }).due().due().send("stop").due();
  job.isBlocked = true;
  job.send("start").clock.advance(1000);
  job.send("blocked", { blocker: { reason: { code: "condition-unmet", text: "no disk" }, needs: "start" } }).due();
  expect(notesOf(job)).toEqual([
    "schedule",
    "the last run was still going",
    "stopped",
    "it was stopped",
    "the last run was still waiting: no disk",
  ]);
});

test("a start that gives no process is a run that has failed", () => {
  const service = new FakeService();
  service.spawnError = "no more processes";
  expect(notesOf(service.edit({ backoff: [1000] }))).toEqual(["edit", "failure"]);
});

test("max-cpu counts only an unbroken time above the limit", () => {
  const service = new FakeService().edit({ maxCpu: { percent: 90, duration: 3000 } });
  const sample = (percent) => service.send("cpu-sampled", { percent, interval: 1000 });
  for (const percent of [100, 100, 90, 100, 100]) sample(percent);
  expect(service.alerts).toEqual([]);
  sample(91);
  expect(service.alerts).toEqual(["cpu"]);
});
