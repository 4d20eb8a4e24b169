import { expect, test } from "bun:test";
import { appendFileSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { readStateFile, StateFolder } from "../../src/instance/state-folder";
import { newRecord } from "../../src/service/record";
import { Store } from "../../src/supervisor/store";
import { FakeClock } from "../support/fakes";
import { scratchFolder } from "../support/scratch";

async function storeOf(count) {
  const folder = join(scratchFolder(), "state");
  const store = new Store(new StateFolder(folder, expect.unreachable), new FakeClock());
  const expected = new Map();
  const settle = (name, settled) => {
    store.note({ ...newRecord(name), schedule: { expression: "@daily", settled } });
    expected.set(name, { schedule: "@daily", settled });
  };
  for (let index = 0; index < count; index++) settle(`job${index}`, 0);
  await store.synced();
  const path = join(folder, "jobs.json");
  const changes = () =>
    readdirSync(folder).flatMap((file) => (file.startsWith("jobs.json.changes") ? join(folder, file) : []));
  return { store, settle, expected, path, changes, whole: () => JSON.parse(readFileSync(path, "utf8")).services };
}

test("among many jobs a run costs one line, which the next supervisor reads although the line after it is torn", async () => {
  const { store, settle, expected, path, changes } = await storeOf(400);
  const { ino } = statSync(path);
  settle("job7", 1000);
  store.forget("job8");
  expected.delete("job8");
  store.flush();
  expect(statSync(changes()[0]).size).toBeLessThan(150);
  appendFileSync(changes()[0], '[1,"job9",{"sched');
  expect(readStateFile(path)).toEqual(expected);
  await store.synced();
  expect(statSync(path).ino).toBe(ino);
});

test("whenever the supervisor dies, all that it had flushed is read, and the changes stay bounded", async () => {
  const { store, settle, expected, path, changes } = await storeOf(150);
  for (let run = 1; run <= 600; run++) {
    settle(`job${(run * 7) % 150}`, run);
    if (run === 300) for (const file of changes()) rmSync(file);
    store.flush();
    expect(readStateFile(path)).toEqual(expected);
    if (run % 5 === 0) await store.synced();
  }
  expect(changes()).toHaveLength(2);
  for (const file of changes()) expect(statSync(file).size).toBeLessThan(1.2 * statSync(path).size);
});

test("an older release finds the file whole after a clean end, and what it writes outdates the changes", async () => {
  const { store, settle, path, whole } = await storeOf(400);
  settle("job7", 1000);
  store.flush();
  store.flushWhole();
  await store.synced();
  expect(whole().job7.settled).toBe(1000);
  settle("job7", 2000);
  await store.synced();
  writeFileSync(path, JSON.stringify({ version: 1, services: { job7: { settled: 3000 } } }));
  expect(readStateFile(path).get("job7")).toEqual({ settled: 3000 });
});
