/** Real processes, and what is known of them. */
import { expect, spyOn, test } from "bun:test";
import { closeSync, openSync } from "node:fs";
import { areUnused } from "../../native";
import { childrenOf, readProcess, readProcFile, signalIfSame } from "../../src/process/proc";
import { spawnSession } from "../../src/process/spawn";
import { startUpOf } from "../../src/process/start-up";
import * as usage from "../../src/process/usage";
import { UsageMeter } from "../../src/process/usage-meter";
import { SocketListeners } from "../../src/supervisor/listeners";
import { freePort } from "../support/ports";
import { until } from "../support/wait";

test("a process that only has the PID of the one that was seen is not signalled", async () => {
  await using child = Bun.spawn(["sleep", "1000"]);
  const seen = readProcess(child.pid);
  signalIfSame({ ...seen, started: seen.started - 1 }, "SIGKILL");
  signalIfSame(seen, "SIGUSR1");
  await child.exited;
  expect(child.signalCode).toBe("SIGUSR1");
});

test("a process whose main thread has ended is alive, and the children of its other threads are found", async () => {
  const program = `import ctypes, subprocess, threading
threading.Thread(target=subprocess.run, args=["cat"]).start()
ctypes.CDLL(None).pthread_exit(None)`;
  const { pid, stdin, exited } = Bun.spawn(["python3", "-c", program], { stdin: "pipe" });
  try {
    await until(() => readProcFile(pid, "stat").includes(") Z "));
    const { threads } = readProcess(pid);
    await until(() => childrenOf(pid, threads).some((child) => readProcFile(child, "comm") === "cat\n"));
    expect(threads).toBe(2);
  } finally {
    await stdin.end();
    await exited;
  }
});

test("a tree is working if one of its processes is, and asleep otherwise", async () => {
  await using sleeper = Bun.spawn(["sleep", "1000"]);
  await using worker = Bun.spawn(["sh", "-c", "while :; do :; done"]);
  const startUp = (...children) => startUpOf(children.map(({ pid }) => readProcess(pid)));
  await until(() => startUp(sleeper).activity === "asleep" && startUp(worker).cpuTime > 0);
  expect(startUp(sleeper, worker).activity).toBe("working");
  expect(startUpOf([{ ...readProcess(sleeper.pid), isHidden: true }]).activity).toBe("hidden");
});

test("a child's umask does not stay with its parent", async () => {
  const own = process.umask();
  const options = { cwd: "/", env: {}, umask: 0o137, stdio: ["ignore", "ignore", "ignore"] };
  const exit = await new Promise((resolve) =>
    spawnSession(["/bin/sh", "-c", '[ "$(umask)" = 0137 ]'], options, resolve),
  );
  expect(exit.code).toBe(0);
  expect(process.umask(own)).toEqual(own);
});

test("the memory of a sleeping run is read again after five minutes, since its share of pages may have changed", async () => {
  await using child = Bun.spawn(["sleep", "1000"]);
  await until(() => readProcFile(child.pid, "stat").includes("(sleep) S"));
  const meter = new UsageMeter(child.pid, () => [readProcess(child.pid)]);
  using now = spyOn(performance, "now").mockReturnValue(0);
  using readMemory = spyOn(usage, "proportionalMemory");
  const readsBy = (time) => {
    now.mockReturnValue(time);
    meter.measure("unchanged");
    return readMemory.mock.calls.length;
  };
  expect([0, 300_000, 300_001].map(readsBy)).toEqual([1, 1, 2]);
});

test("a program that has ended is no longer named as the holder of a port", async () => {
  const port = freePort();
  const program = `import socket, time
server = socket.create_server(("127.0.0.1", ${port}), reuse_port=True)
print("listening", flush=True)
time.sleep(1000)`;
  await using one = Bun.spawn(["python3", "-c", program]);
  await using other = Bun.spawn(["python3", "-c", program]);
  for (const { stdout } of [one, other]) await stdout.getReader().read();
  const listeners = new SocketListeners(() => undefined);
  const holder = () => Number(/pid (\d+)/.exec(listeners.open("a", `127.0.0.1:${port}`, {}).text)[1]);
  using _ = spyOn(performance, "now").mockReturnValue(0);
  const [ending, remaining] = holder() === one.pid ? [one, other] : [other, one];
  ending.kill("SIGKILL");
  await ending.exited;
  expect(holder()).toBe(remaining.pid);
});

test("descriptors count as unused only if none of them is open", () => {
  const fd = openSync("/dev/null", "r");
  const whileOpen = [areUnused(fd, 1), areUnused(fd, 8), areUnused(100_000, 8)];
  closeSync(fd);
  expect([...whileOpen, areUnused(fd, 1)]).toEqual([false, false, true, true]);
});
