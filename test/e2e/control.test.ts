import { expect, test } from "bun:test";
import { statSync } from "node:fs";
import { Box } from "../support/box";
import { isAlive, sendSignal } from "../support/processes";

test("status shows each state with its reason, as a plain table and as JSON", async () => {
  await using box = new Box();
  box.script("up", "sleep 1000 & wait");
  box.script("crashing", "exit 3", "backoff = 1h");
  box.script("held");
  box.script("wrong", "true", "restrat = never");
  box.write(`${box.scripts}/off\x1b[2J`, "text");
  const supervisor = await box.supervise();
  await box.cli("stop", "held");
  const [pid] = [await box.running("up"), await box.reaches("crashing", "backoff")];
  const { code, out } = await box.cli("status");
  expect(code).toBe(0);
  expect(out.includes("\x1b")).toBe(false);
  expect(
    out
      .split("\n")
      .slice(2, -1)
      .map((line) => line.split(/ {2,}/)),
  ).toEqual([
    ["NAME", "STATE", "PID", "UPTIME", "RESTARTS", "MEMORY", "CPU", "REASON"],
    ["crashing", "backoff", "-", "-", "0", "-", "-", expect.stringContaining("exited with code 3; next start in ")],
    ["held", "stopped", "-", "-", "0", "-", "-", "stopped by the user"],
    ["off\\x1b[2J", "disabled", "-", "-", "0", "-", "-", expect.stringContaining("chmod +x")],
    [
      "up",
      "running",
      String(pid),
      expect.stringMatching(/^\d+s$/),
      "0",
      expect.stringMatching(/[KM]$/),
      expect.stringMatching(/%$/),
    ],
    ["wrong", "invalid", "-", "-", "0", "-", "-", expect.stringContaining(`${box.scripts}/wrong:2: `)],
  ]);
  const report = JSON.parse((await box.cli("ls", "--json")).out);
  expect(report.supervisor).toMatchObject({ running: true, pid: supervisor.pid, host: box.entries[0].data.host });
  expect(report.services[3]).toMatchObject({
    name: "up",
    state: "running",
    pid,
    restarts: 0,
    reason: null,
    log: box.logPath("up"),
    processes: 2,
  });

  await supervisor.stop();
  const offline = await box.cli("status", "--json");
  expect(offline.code).toBe(3);
  expect(JSON.parse(offline.out).supervisor.running).toBe(false);
  expect(JSON.parse(offline.out).services.map(({ state }) => state)).toEqual([
    "stopped",
    "stopped",
    "disabled",
    "stopped",
    "invalid",
  ]);
  expect((await box.cli("status")).out).toStartWith("cronmon is not running");
});

test("memory and CPU are those of the whole tree", async () => {
  await using box = new Box();
  const hog =
    "import time\nheld = b'x' * 60_000_000\nwhile time.process_time() < 0.5: pass\nprint('full'); time.sleep(1000)";
  box.script("a", `python3 -c "${hog}" & wait`);
  await box.supervise();
  await box.until(() => box.log("a")[0] === "full");
  const { memory_bytes, cpu_percent } = await box.status("a");
  expect(memory_bytes > 60_000_000).toBe(true);
  expect(cpu_percent > 0).toBe(true);
});

test("status NAME gives details, and exits 3 unless it is running", async () => {
  await using box = new Box();
  box.script("web", "(setsid sleep 1000 & echo $! > disowned); echo hello; exec sleep 1000", "kill = tree");
  await box.supervise();
  const first = await box.pidIn("disowned");
  await box.until(() => box.log("web")[0]);
  sendSignal(await box.running("web"), "SIGKILL");
  const disowned = await box.pidIn("disowned", first);
  await box.until(async () => box.log("web").length === 2 && (await box.status("web")).disowned.length === 1);
  const details = new RegExp(
    `Restarts +1\n +Last exit +SIGKILL.*\n +Disowned +pid ${disowned}\n[^]*Last output.*\n.*a run began.*\n[-\\d :]+hello\n`,
  );
  expect(await box.cli("status", "web")).toMatchObject({ code: 0, out: expect.stringMatching(details) });
  await box.cli("stop", "web");
  expect((await box.cli("status", "web")).code).toBe(3);
});

test.each([["status"], ["start"], ["logs"], ["events"]])("%s suggests a name for a mistyped one", async (command) => {
  await using box = new Box();
  box.script("website");
  await box.supervise();
  expect(await box.cli(command, "webiste")).toMatchObject({
    code: 1,
    err: expect.stringContaining('did you mean "website"?'),
  });
});

test("start, stop and restart wait for the outcome, by name or with --all", async () => {
  await using box = new Box();
  box.script("a", "trap 'sleep 0.3; exit' TERM; sleep 1000 & wait");
  box.script("b");
  await box.supervise();
  const old = [await box.running("a"), await box.running("b")];
  const { out } = await box.cli("restart", "a", "b");
  const fresh = [(await box.status("a")).pid, (await box.status("b")).pid];
  expect(out).toEqual(`a: running (pid ${fresh[0]})\nb: running (pid ${fresh[1]})\n`);
  expect(old.filter(isAlive)).toEqual([]);
  expect((await box.cli("stop", "--all")).out).toBe("a: stopped\nb: stopped\n");
  expect(fresh.filter(isAlive)).toEqual([]);
  expect((await box.cli("start", "--all")).out).toMatch(/^a: running .*\nb: running .*\n$/);
  expect((await box.cli("start", "a")).out).toContain("already running");
});

test("a start that dies at once exits 1 and shows the last lines", async () => {
  await using box = new Box();
  box.script("a", "echo no such table; exit 4", "backoff = 1h");
  await box.supervise();
  await box.reaches("a", "backoff");
  expect(await box.cli("start", "a")).toEqual({
    code: 1,
    out: "",
    err: "a: failed to start: exited with code 4\n  | no such table\n",
  });
});

test("a stop holds across edits, a crash of the supervisor and a delete, until start", async () => {
  await using box = new Box();
  box.script("a");
  const first = await box.supervise();
  await box.running("a");
  await box.cli("stop", "a");
  await box.sh('rm "$S/a"');
  await box.settle();
  box.script("a", "exec sleep 2000");
  await box.settle();
  await first.stop("SIGKILL");
  await box.supervise();
  expect((await box.status("a")).state).toBe("stopped");
  expect(box.history).toEqual(["spawned a", "exited a"]);
  expect((await box.cli("start", "a")).code).toBe(0);
});

test("signal reaches the main process alone", async () => {
  await using box = new Box();
  box.script("a", "trap 'echo reloaded' HUP; sleep 1000 & echo $! > child; while :; do wait; done");
  await box.supervise();
  const child = await box.pidIn("child");
  expect((await box.cli("signal", "hup", "a")).out).toContain("sent SIGHUP");
  expect(await box.until(() => box.log("a")[0])).toBe("reloaded");
  expect(isAlive(child)).toBe(true);
});

test("with the supervisor down, a command says so", async () => {
  await using box = new Box();
  expect(await box.cli("stop", "a")).toMatchObject({ code: 1, err: expect.stringContaining('"cronmon up" starts it') });
});

test("the socket is the owner's alone, refuses bad requests, and there is no TCP port", async () => {
  await using box = new Box();
  const supervisor = await box.supervise();
  const socket = `${box.state}/control.sock`;
  const curl = (words) => box.sh(`curl -s -o /dev/null -w '%{http_code}' --unix-socket ${socket} ${words} || true`);
  box.write("huge", "x".repeat(2_000_000));
  expect(statSync(socket).mode & 0o777).toBe(0o600);
  const requests = [
    "http://c/ping",
    "http://c/nothing",
    "http://c/stop",
    "-d '{' http://c/stop",
    `-d '{"names":[1]}' http://c/stop`,
    "-d @huge http://c/stop",
  ];
  expect(await Promise.all(requests.map(curl))).toEqual(["200", "404", "405", "400", "400", "413"]);
  const garbage = `import socket; s = socket.socket(socket.AF_UNIX); s.connect('${socket}'); s.send(b'\\0\\1 x\\r\\n\\r\\n'); print(s.recv(12))`;
  expect(await box.sh(`python3 -c "${garbage}"`)).toContain("HTTP/1.1 400");
  const inodes = (await box.sh(`ls -l /proc/${supervisor.pid}/fd`)).match(/(?<=socket:\[)\d+/g);
  expect(inodes.filter((inode) => !box.read("/proc/net/unix").includes(` ${inode}`))).toEqual([]);
});

test("a long path and a deleted socket are coped with", async () => {
  await using box = new Box({ folder: "long/".repeat(40) });
  box.script("a");
  expect((await box.cli("up")).code).toBe(0);
  await box.sh(`rm ${box.state}/control.sock`);
  expect((await box.cli("restart", "a")).code).toBe(0);
  expect((await box.cli("down")).code).toBe(0);
  expect(box.events("acquired lock").length).toBe(1);
});

test("where no socket can be made, supervision goes on and commands say why", async () => {
  await using box = new Box();
  box.write(`${box.state}/control.sock/in-the-way`, "");
  box.script("a", "echo $$ > pid; exec sleep 1000");
  expect(await box.cli("up")).toMatchObject({ code: 0, err: expect.stringContaining("has no socket") });
  const pid = await box.pidIn("pid");
  expect(await box.cli("stop", "a")).toMatchObject({ code: 1, err: expect.stringContaining("has no socket") });
  expect((await box.cli("down")).code).toBe(0);
  expect(isAlive(pid)).toBe(false);
});

test("a command that takes longer than the server's own patience gets its answer", async () => {
  await using box = new Box();
  box.script("a", "trap 'sleep 15; exit' TERM; sleep 1000 & wait", "stop-timeout = 1m");
  await box.supervise();
  await box.running("a");
  expect(await box.cli("stop", "a")).toEqual({ code: 0, out: "a: stopped\n", err: "" });
});
