import { expect, test } from "bun:test";
import { getEventListeners } from "node:events";
import { chmodSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import * as library from "../../src";
import { Box, PROJECT } from "../support/box";
import { MemoryJournal } from "../support/fakes";
import { isAlive, sendSignal } from "../support/processes";
import { scratchFolder } from "../support/scratch";
import { until } from "../support/wait";

const { Monitor, Service, Watcher } = library;
const put = (folder, name, body) => writeFileSync(join(folder, name), `#!/bin/sh\n${body}\n`, { mode: 0o755 });

test("these are the exports", () => {
  expect(Object.keys(library).sort().join(" ")).toBe(
    "FileJournal HumanWriter JournalLockedError JsonLinesWriter Monitor MultiWriter Service Watcher " +
      "decodeEvent isGraceful readJournalBackward readPreviousState",
  );
});

test("importing has no side effects", async () => {
  await using box = new Box();
  const look = `const look = () => JSON.stringify([process.eventNames(), process.env, fs.readdirSync("/proc/self/fd"), fs.readdirSync("."),
    fs.readFileSync("/proc/self/limits", "utf8"), /watcher/.test(fs.readFileSync("/proc/self/maps", "utf8"))]);`;
  const program = `${look} const before = look(); require("${PROJECT}/src"); console.log(look() === before || look())`;
  expect(
    await box.run([process.execPath, "-e", program], {
      keepsRoot: true,
      env: { BUN_RUNTIME_TRANSPILER_CACHE_PATH: "0" },
    }),
  ).toEqual({
    code: 0,
    out: "true\n",
    err: "",
  });
});

test("a Service restarts a real command, and ends its whole session", async () => {
  const cwd = scratchFolder();
  const journal = new MemoryJournal();
  const child = (former) =>
    until(() => [Number(readFileSync(join(cwd, "child"), "utf8"))].find((pid) => pid !== former));
  await using service = new Service({
    name: "a",
    command: ["sh", "-c", "sleep 1000 & echo $! > child; wait"],
    cwd,
    journal,
  });
  await service.start();
  const first = await child();
  sendSignal(service.pid, "SIGKILL");
  const second = await child(first);
  await service.restart();
  const third = await child(second);
  await service.stop();
  expect(service.state).toBe("stopped");
  expect(service.pid).toBeUndefined();
  expect([first, second, third].filter(isAlive)).toEqual([]);
  expect(journal.of("process exited").map(({ signal }) => signal)).toEqual(["SIGKILL", "SIGTERM", "SIGTERM"]);
});

test("a Service takes an injected process, its own timeout, and an abort", async () => {
  const signals = [];
  const { promise: exited, resolve } = Promise.withResolvers();
  const kill = (signal) => signals.push(signal) === 2 && resolve({ code: null, signal });
  const abort = new AbortController();
  const service = new Service({
    name: "a",
    spawn: () => ({ pid: 7, exited, kill }),
    stopTimeout: 1,
    signal: abort.signal,
  });
  await service.start();
  expect(service.state).toBe("running");
  expect(service.pid).toBe(7);
  abort.abort(new Error("enough"));
  await until(() => service.state === "stopped");
  expect(signals).toEqual(["SIGTERM", "SIGKILL"]);
  await expect(service.start()).rejects.toThrow("enough");
});

test("a Service reports a command that does not exist, and refuses a bad backoff", async () => {
  const journal = new MemoryJournal();
  await using service = new Service({ name: "a", command: ["no-such-program"], backoff: [60_000], journal });
  await service.start();
  expect(service.state).toBe("backoff");
  expect(journal.of("process spawn error")[0].reason).toContain("no-such-program");
  expect(() => new Service({ name: "a", command: ["true"], backoff: [] })).toThrow(RangeError);
});

test("a Monitor rescans, follows a daemon, and stops on an abort", async () => {
  const [scripts, stateFolder, journal, abort] = [
    scratchFolder(),
    scratchFolder(),
    new MemoryJournal(),
    new AbortController(),
  ];
  await using monitor = await Monitor.start({ scripts, stateFolder, journal, signal: abort.signal });
  put(scripts, "a", "echo hello; setsid sleep 1000 &");
  await monitor.rescan();
  expect(journal.of("process spawned")).toMatchObject([{ file: "a" }]);
  const { pid } = await until(() => journal.of("daemon followed")[0]);
  abort.abort();
  await until(() => journal.events.at(-1).type === "monitor quit");
  expect(isAlive(pid)).toBe(false);
  expect(readFileSync(join(stateFolder, "logs", "a.log"), "utf8").slice(25)).toBe("hello\n");
});

test("a Watcher yields one event a change, and ends when it is closed", async () => {
  const folder = scratchFolder();
  put(folder, "old", "");
  await using watcher = await Watcher.open(folder);
  expect(watcher.files).toEqual(["old"]);
  const steps = [
    () => put(folder, "a", "2"),
    () => chmodSync(join(folder, "a"), 0o600),
    () => rmSync(join(folder, "old")),
    () => watcher.close(),
  ];
  const seen = [];
  put(folder, "a", "1");
  for await (const { op, file } of watcher) await steps[seen.push(`${op} ${file}`) - 1]();
  expect(seen).toEqual(["add a", "update a", "remove a", "remove old"]);
});

test("a missing folder fails the strict Watcher, and only costs the other a warning", async () => {
  const folder = join(scratchFolder(), "later");
  const journal = new MemoryJournal();
  await expect(Watcher.open(folder)).rejects.toThrow("ENOENT");
  await using watcher = await Watcher.tryOpen(folder, { journal });
  mkdirSync(folder);
  put(folder, "a", "");
  expect((await watcher[Symbol.asyncIterator]().next()).value).toEqual({ op: "add", file: "a" });
  expect(journal.of("warning")).toHaveLength(1);
});

test("what has been stopped no longer listens to its signal", async () => {
  const [scripts, { signal }] = [scratchFolder(), new AbortController()];
  const service = new Service({ name: "a", command: ["sleep", "1000"], signal });
  const others = [
    await Monitor.start({ scripts, journal: new MemoryJournal(), signal }),
    await Watcher.open(scripts, { signal }),
  ];
  await service.start();
  expect(getEventListeners(signal, "abort")).toHaveLength(3);
  for (const part of [service, ...others]) await part[Symbol.asyncDispose]();
  expect(getEventListeners(signal, "abort")).toEqual([]);
});
