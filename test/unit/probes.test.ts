import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { nextTurn } from "../../src/base/clock";
import { readProcess } from "../../src/process/proc";
import { libraryTracker } from "../../src/process/tracker";
import { DEFAULT_SETTINGS } from "../../src/script/settings";
import { Conditions } from "../../src/service/run/conditions";
import { checkAfterReload, runProbes } from "../../src/service/run/probes";
import { FakeClock } from "../support/fakes";
import { scratchFolder } from "../support/scratch";
import { until } from "../support/wait";

function probe(settings, more) {
  const [events, stop, clock] = [[], new AbortController(), new FakeClock()];
  const send = (event) => events.push(event);
  runProbes({ clock, settings: { ...DEFAULT_SETTINGS, ...settings }, signal: stop.signal, send, ...more }, false);
  const pass = async (time) => {
    clock.advance(time);
    await nextTurn();
  };
  return { events, pass, [Symbol.dispose]: () => stop.abort() };
}

test("the text of ready = log may come in pieces", async () => {
  const capture = {};
  using probing = probe({ ready: { kind: "log", text: "listening" } }, { capture });
  for (const piece of ["now lis", "te", "ning on 80"]) capture.onOutput(Buffer.from(piece));
  await probing.pass(0);
  expect(probing.events.map(({ type }) => type)).toEqual(["unready", "ready"]);
});

test("memory is sampled each second, and a run that stays within its limit is told of once", async () => {
  const isAbove = [false, false, true, true, false, false];
  const processes = () => (isAbove.shift() ? [readProcess(process.pid)] : []);
  using probing = probe({ maxMemory: 1 }, { processes });
  await probing.pass(999);
  expect(probing.events).toEqual([]);
  await probing.pass(1);
  for (let second = 2; second <= 6; second++) await probing.pass(1000);
  expect(isAbove).toEqual([]);
  expect(probing.events.map(({ used }) => used > 1)).toEqual([false, true, true, false]);
});

test("a reload is watched for a second before it counts", async () => {
  const clock = new FakeClock();
  let hasCounted = false;
  checkAfterReload({ clock, settings: DEFAULT_SETTINGS, signal: new AbortController().signal }).then(() => {
    hasCounted = true;
  });
  for (const [time, expected] of [
    [999, false],
    [1, true],
  ]) {
    clock.advance(time);
    await nextTurn();
    expect(hasCounted).toBe(expected);
  }
});

test("a condition that hangs is not joined by another", async () => {
  const cwd = scratchFolder();
  const conditions = new Conditions(libraryTracker(false), cwd);
  const waitFor = [{ kind: "exec", command: "echo run >> runs; exec sleep 1000" }];
  const check = () => conditions.check("a", { ...DEFAULT_SETTINGS, cwd, waitFor });
  const runs = () => readFileSync(join(cwd, "runs"), "utf8");
  const [first, second] = [check(), check()];
  await until(runs);
  expect((await second).text).toContain("timed out");
  conditions.close();
  await first;
  expect(runs()).toBe("run\n");
});
