import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { readProcess } from "../../src/process/proc";
import { libraryTracker } from "../../src/process/tracker";
import { DEFAULT_SETTINGS } from "../../src/script/settings";
import { Conditions } from "../../src/service/conditions";
import { runProbes } from "../../src/service/probes";
import { scratchFolder } from "../support/scratch";
import { until } from "../support/wait";

function probe(settings, more) {
  const [events, stop] = [[], new AbortController()];
  const send = ({ type }) => events.push(type);
  runProbes({ settings: { ...DEFAULT_SETTINGS, ...settings }, signal: stop.signal, send, ...more }, false);
  return { events, [Symbol.dispose]: () => stop.abort() };
}

test("the text of ready = log may come in pieces", async () => {
  const capture = {};
  using probing = probe({ ready: { kind: "log", text: "listening" } }, { capture });
  for (const piece of ["now lis", "te", "ning on 80"]) capture.onOutput(Buffer.from(piece));
  await until(() => probing.events.length > 1);
  expect(probing.events).toEqual(["unready", "ready"]);
});

test("max-memory takes three samples in a row", async () => {
  const isAbove = [true, false, true, true, true];
  const processes = () => (isAbove.shift() ? [readProcess(process.pid)] : []);
  using probing = probe({ maxMemory: 1 }, { processes });
  await until(() => probing.events.includes("fault"));
  expect(isAbove).toEqual([]);
});

test("a condition that hangs is not joined by another", async () => {
  const cwd = scratchFolder();
  const conditions = new Conditions(libraryTracker(false), cwd);
  const waitFor = [{ kind: "exec", command: "echo run >> runs; exec sleep 1000" }];
  const check = () => conditions.check("a", { ...DEFAULT_SETTINGS, cwd, waitFor });
  const runs = () => readFileSync(join(cwd, "runs"), "utf8");
  const [first, second] = [check(), check()];
  await until(runs);
  expect(await second).toContain("timed out");
  conditions.close();
  await first;
  expect(runs()).toBe("run\n");
});
