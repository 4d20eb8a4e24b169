import { describe, expect, test } from "bun:test";
import { Box, isRoot } from "../support/box";
import { privateMounts, smallDisk } from "../support/mounts";
import { isAlive, sendSignal } from "../support/processes";
import { takesLock } from "../support/scripts";

const APP = `${takesLock("a")}\necho $$ > pid; echo started; exec sleep 1000`;

async function killAndAwaitSuccessor(box) {
  const pid = await box.pidIn("pid");
  sendSignal(pid, "SIGKILL");
  return box.pidIn("pid", pid);
}

test.each([
  ["the journal is deleted", "rm journal.json"],
  ["the journal is truncated", ": > journal.json"],
  ["the journal is replaced", "cp journal.json copy; mv copy journal.json"],
  ["the state folder is deleted", "rm -r journal.json.d"],
  ["both are deleted", "rm -r journal.json journal.json.d"],
])("when %s and rivals start, there is one copy, and everything comes back", async (_, harm) => {
  await using box = new Box();
  box.script("a", APP);
  box.script("held");
  const supervisor = await box.supervise();
  const pid = await box.pidIn("pid");
  await box.cli("stop", "held");
  await box.stored();
  const rivals = await box.sh(`cd .config/cronmon; ${harm}; cronmon 2>&1; cronmon tick; cronmon up`);
  expect(rivals).toBe(`cronmon is already running\ncronmon is already running (pid ${supervisor.pid})\n`);
  await box.until(() => box.entries.length > 0 && box.has(`${box.state}/stopped.json`) && box.has(box.logPath("a")));
  await box.until(async () => (await box.run(["flock", "-n", box.journal, "true"])).code === 1);
  expect(await box.running("a")).toEqual(pid);
  expect(box.has("clashes")).toBe(false);
});

describe.if(isRoot)("on a disk of its own", () => {
  test.each(["at the start", "later"])("a disk that is full %s costs events, which are counted", async (when) => {
    await using box = new Box();
    const disk = await smallDisk(box);
    box.script("a", APP, "backoff = 0s");
    if (when === "at the start") await disk.fill();
    const supervisor = disk.supervise();
    await box.pidIn("pid");
    await disk.fill();
    while (!supervisor.err.includes("no space left on device (ENOSPC); services")) await killAndAwaitSuccessor(box);
    const pid = await killAndAwaitSuccessor(box);
    await disk.free();
    await box.warned("lost while the journal could not be written");
    expect(box.events("warning").find(({ lost }) => lost).lost > 2).toBe(true);
    expect(isAlive(pid)).toBe(true);
    expect(await supervisor.stop()).toBe(0);
  });

  test("a clean shutdown on a full disk is not reported as unclean, and a crash after it is", async () => {
    await using box = new Box();
    const disk = await smallDisk(box);
    box.script("a", APP, "backoff = 0s");
    const first = disk.supervise();
    await box.pidIn("pid");
    await disk.fill();
    while (!first.err.includes("no space left on device (ENOSPC); services")) await killAndAwaitSuccessor(box);
    // A line as short as `monitor quit` may still fit in the journal's last page.
    await disk.asRoot(`yes "" >> disk/journal.json || true`);
    expect(await first.stop()).toBe(0);
    await disk.free();

    const second = disk.supervise();
    await box.until(() => second.err.includes("a: started"));
    expect(second.err).not.toContain("uncleanly");
    sendSignal(second.pid, "SIGKILL");
    await second.exited;
    const third = disk.supervise();
    await box.until(() => third.err.includes("ended uncleanly"));
  });

  test("on a full disk, output is dropped and counted, and the service is not blocked", async () => {
    await using box = new Box();
    const disk = await smallDisk(box);
    box.script(
      "a",
      "yes | head -c 20000000; touch flooded; until [ -e go ]; do sleep 0.1; done; echo back; sleep 1000",
    );
    disk.supervise();
    await box.until(() => box.has("flooded"));
    // What is still in the pipe would fill the larger disk too.
    const [{ pid }] = box.processes.filter(({ command }) => command.endsWith("/scripts/a"));
    await box.until(() => box.sh(`bash -c '! read -t 0' < /proc/${pid}/fd/1 && echo empty`));
    await disk.asRoot("mount -o remount,size=10m disk");
    box.write("go", "");
    await box.until(() => box.log("a").at(-1) === "back");
    const dropped = Number(/^\[cronmon\] (\d+) bytes of output were dropped/m.exec(box.log("a").join("\n"))[1]);
    expect(dropped).toBeWithin(19_000_000, 20_000_000);
  });

  test("a disk that is read-only at the start still gives one copy, and commands say why they cannot reach it", async () => {
    await using box = new Box();
    const disk = await smallDisk(box);
    await disk.asRoot("mount -o remount,ro disk");
    box.script("a", APP);
    disk.supervise();
    await killAndAwaitSuccessor(box);
    expect((await disk.cli()).err).toBe("cronmon is already running\n");
    expect(await disk.cli("stop", "a")).toMatchObject({ code: 1, err: expect.stringMatching(/no socket.*read-only/) });
    await disk.asRoot("mount -o remount,rw disk");
    await box.warned("lost while the journal could not be written: read-only");
    expect((await disk.cli("stop", "a")).code).toBe(0);
    expect(box.has("clashes")).toBe(false);
  });

  test("a script on a noexec mount says so", async () => {
    await using box = new Box();
    const mounts = await privateMounts(box);
    await mounts.tmpfs("noexec", "noexec");
    await mounts.asRoot("echo 'sleep 1000' > noexec/a; chmod 755 noexec/a");
    await box.supervise({ command: ["cronmon", "-s", "noexec"], wrapper: mounts.wrapper });
    expect((await box.reaches("a", "invalid")).reason).toContain("mounted noexec");
    expect((await box.run(["cronmon", "doctor"], mounts)).out).toContain("noexec is on a file system mounted noexec");
  });

  test("a noexec temp folder costs no service", async () => {
    await using box = new Box();
    const mounts = await privateMounts(box);
    await mounts.tmpfs("tmp", "noexec");
    await box.supervise(mounts);
    box.script("a", APP);
    await killAndAwaitSuccessor(box);
    expect(box.warnings).toEqual([]);
  });
});

test.each(["EDQUOT", "EROFS"])("writes that begin to fail with %s cost no service", async (errno) => {
  await using box = new Box();
  box.script("a", APP, "backoff = 0s");
  const fails = ["-P", box.journal, "-e", "trace=write", "-e", `inject=write:error=${errno}:when=3..8`];
  const supervisor = await box.supervise({ command: ["strace", "-o", "/dev/null", ...fails, "cronmon"] });
  for (let kills = 0; kills < 3; kills++) await killAndAwaitSuccessor(box);
  expect(await box.warned("lost while the journal")).toContain(errno);
  expect(supervisor.err.match(/services are not affected/g)).toHaveLength(1);
});

test("a torn last line is set aside at the start", async () => {
  await using box = new Box();
  box.write(box.journal, '{"time":"2026-01-01T00:00:00Z","type":"monitor quit","data":{}}\n{"time":"2026-');
  await box.supervise();
  expect(box.entries.map(({ type }) => type)).toEqual(["monitor quit", "log truncated", "acquired lock"]);
});

test("past 10 MiB the journal rotates, and stays locked", async () => {
  await using box = new Box();
  const line = '{"time":"2026-01-01T00:00:00Z","type":"monitor quit","data":{}}\n';
  const old = line.repeat(Math.floor((10 * 1024 * 1024) / line.length));
  box.write(box.journal, old);
  box.script("a");
  await box.supervise();
  await box.running("a");
  expect(box.entries.map(({ type }) => type)).toEqual(["log truncated", "process spawned"]);
  expect(box.read(`${box.state}/journal.1.json`).startsWith(old)).toBe(true);
  expect((await box.run(["flock", "-n", box.journal, "true"])).code).toBe(1);
  expect((await box.cli("events", "-n", "3")).out).toMatch(/cronmon .* started.*\n.*journal cut.*\n.*a: started/);
});

test("each event is one append, and is synced", async () => {
  await using box = new Box();
  box.script("a");
  const trace = ["strace", "-f", "-o", "trace", "-P", box.journal, "-e", "trace=write,fdatasync", "cronmon"];
  await box.supervise({ command: trace });
  await box.running("a");
  await box.until(
    () => /write(?!.*write).*fdatasync/s.test(box.read("trace")) && box.read("trace").match(/write\(/g)[1],
  );
  expect(box.read("trace").match(/write\(/g)).toHaveLength(box.entries.length);
});
