/** Promises of the checks, the helpers and the library that need real sockets and processes, but no supervisor. */
import { expect, test } from "bun:test";
import { existsSync, readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { systemClock } from "../../src/base/clock";
import { FileJournal, Monitor, Service, Watcher } from "../../src/index";
import { Helper } from "../../src/process/helper";
import { OUTER, serviceKey } from "../../src/process/mark";
import { libraryTracker, ProcessTracker } from "../../src/process/tracker";
import { runCheck } from "../../src/service/run/checks";
import { MemoryJournal } from "../support/fakes";
import { scratchFolder } from "../support/scratch";
import { until } from "../support/wait";

const passes = async (check) => (await runCheck(check, 30_000, new AbortController().signal)) === undefined;
const whenWritten = (path) => until(() => readFileSync(path, "utf8"));

function hasIpv6Loopback() {
  try {
    Bun.listen({ hostname: "::1", port: 0, socket: { data() {} } }).stop(true);
    return true;
  } catch {
    return false;
  }
}

test.each([
  [302, true],
  [399, true],
  [400, false],
])("an HTTP check that is answered with %d and the address of an error passes: %p", async (status, expected) => {
  const fetch = ({ url }) =>
    new Response("", url.endsWith("/error") ? { status: 500 } : { status, headers: { location: "/error" } });
  await using server = Bun.serve({ hostname: "127.0.0.1", port: 0, fetch });
  expect(await passes({ kind: "http", url: server.url.href })).toBe(expected);
});

test.if(hasIpv6Loopback())("a TCP check with no host finds a server that listens on ::1 alone", async () => {
  using server = Bun.listen({ hostname: "::1", port: 0, socket: { data() {} } });
  expect(await passes({ kind: "tcp", port: server.port })).toBe(true);
});

test("a helper that is taken over in an upgrade keeps its deadline, and does not get its time anew", async () => {
  const tracker = libraryTracker(false);
  const tree = tracker.start("a", { command: ["/bin/sleep", "1000"], cwd: "/", env: {}, output: "ignore" }, () => {});
  const helper = Helper.adopt(tracker, "a", {
    timeout: 3_600_000,
    runId: tree.state.runId,
    deadline: systemClock.now(),
  });
  try {
    await until(() => helper.isOver);
    expect(await helper.done).toBeString();
  } finally {
    helper.kill();
  }
});

test("a Service has the folder and the variables that it is given", async () => {
  const cwd = scratchFolder();
  const command = ["/bin/sh", "-c", 'echo "$WORD $CRONMON_SERVICE" > seen; exec sleep 1000'];
  await using service = new Service({ name: "app", command, cwd, env: { PATH: process.env.PATH, WORD: "hello" } });
  await service.start();
  expect(await whenWritten(join(cwd, "seen"))).toBe("hello app\n");
});

test("a Monitor with no state folder stores nothing, handles no signal, and still runs the hook", async () => {
  const home = scratchFolder();
  const scripts = join(home, "scripts");
  const listeners = () => ["SIGTERM", "SIGINT", "SIGHUP", "SIGCHLD"].map((name) => [name, process.listenerCount(name)]);
  const before = Object.fromEntries(listeners());
  await using monitor = await Monitor.start({ scripts, journal: new MemoryJournal() });
  const save = (name, text) => {
    writeFileSync(join(home, "draft"), `#!/bin/sh\n${text}\n`, { mode: 0o755 });
    renameSync(join(home, "draft"), join(scripts, name));
  };
  save(".notify", `echo "$CRONMON_EVENT" > ${home}/alert`);
  save("a", "# cronmon: restart = never\nexit 1");
  await monitor.rescan();
  expect(await whenWritten(join(home, "alert"))).toBe("crash\n");
  expect(Object.fromEntries(listeners())).toEqual(before);
  await monitor.stop();
  expect(readdirSync(home, { recursive: true }).sort()).toEqual(["alert", "scripts", "scripts/.notify", "scripts/a"]);
});

test("a journal rotates past 10 MiB and not before, and tells onFault once of an outage", async () => {
  const path = join(scratchFolder(), "journal.json");
  const faults = [];
  writeFileSync(path, `${" ".repeat(10 * 1024 * 1024 - 1)}\n`);
  using journal = FileJournal.open(path, { onFault: (message) => faults.push(message) });
  const write = () => journal.write({ type: "monitor quit", data: {} });
  write();
  expect(existsSync(`${path}.d/journal.1.json`)).toBe(false);
  write();
  expect(existsSync(`${path}.d/journal.1.json`)).toBe(true);
  await Bun.$`rm ${path} && mkdir ${path}`;
  write();
  write();
  expect(faults.length).toBe(1);
});

test("once 1,024 runs of a service have left disowned processes, its next start fails", () => {
  const disowners = Array.from({ length: 1024 }, (_, serial) => [serviceKey("a") * 1024 + serial, "a"]);
  const options = { instance: 1, generation: 1, carrier: OUTER, adoptsOrphans: false, canCallSelf: false };
  const tracker = new ProcessTracker(options, { trees: [], disowners, serial: 0 });
  const launch = { command: ["/bin/true"], cwd: "/", env: {}, output: "ignore" };
  expect(() => tracker.start("a", launch, () => {})).toThrow("kill = tree");
});

test("a Watcher's files are the executables alone", async () => {
  const folder = scratchFolder();
  writeFileSync(join(folder, "runs"), "true\n", { mode: 0o755 });
  writeFileSync(join(folder, "parked"), "true\n", { mode: 0o644 });
  await using watcher = await Watcher.open(folder);
  expect(await until(() => watcher.files.length > 0 && watcher.files)).toEqual(["runs"]);
});
