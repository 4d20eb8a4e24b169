/** The control socket and the notify socket, as the manual gives them to other programs. */
import { expect, test } from "bun:test";
import { hostname } from "node:os";
import { join } from "node:path";
import { Box, isRoot } from "../support/box";
import { untilFile } from "../support/scripts";

const WINDOW = { rows: 24, columns: 80 };

async function statusOfPost(box, route, body) {
  const options = { unix: join(box.state, "control.sock"), proxy: false, keepalive: false, method: "POST", body };
  return (await fetch(`http://cronmon${route}`, options)).status;
}

test.if(isRoot)("the notify socket hears its own user and root, and no other", async () => {
  await using box = new Box();
  const send = 'socket(AF_UNIX, SOCK_DGRAM).sendto(argv[2].encode(), "\\0" + argv[1][1:])';
  box.write("notify.py", `from socket import *\nfrom sys import argv\n${send}\n`, 0o644);
  box.script("a", 'echo "$NOTIFY_SOCKET" > address; exec sleep 1000', "ready = notify", "ready-timeout = 1h");
  await box.supervise();
  const address = await box.until(() => box.lines("address")[0]);
  const tell = (uid, text) =>
    box.sh(`setpriv --reuid=${uid} --regid=${uid} --clear-groups python3 notify.py ${address} ${text}`, {
      keepsRoot: true,
    });
  await tell(4242, "READY=1");
  await tell(box.uid, "STATUS=mine");
  await box.until(async () => (await box.status("a")).status_text === "mine");
  expect((await box.status("a")).state).toBe("starting");
  await tell(0, "READY=1");
  await box.reaches("a", "running");
});

test("each state has its reason's code, with the supervisor up and down", async () => {
  await using box = new Box();
  const idle = "exec sleep 1000";
  const services = {
    up: [null, idle],
    ended: ["exited", "exit 1", "restart = never"],
    overdue: ["timed-out", idle, "restart = never", "timeout = 100ms"],
    late: ["ready-timeout", idle, "restart = never", "ready = log never", "ready-timeout = 100ms"],
    sick: ["unhealthy", idle, "restart = never", "health = exec false", "health-interval = 50ms"],
    hopeless: ["gave-up", "exit 1", "max-restarts = 0"],
    mistyped: ["bad-directive", idle, "nise = 1"],
    homeless: ["unusable-script", idle, "cwd = missing"],
    unready: ["not-ready", idle, "ready = log never", "ready-timeout = 1h"],
    patient: ["dependency-not-ready", idle, "after = unready"],
    helpless: ["dependency-unavailable", idle, "after = mistyped"],
    lost: ["dependency-missing", idle, "after = nothing"],
    hen: ["dependency-cycle", idle, "after = egg"],
    egg: ["dependency-cycle", idle, "after = hen"],
    conditional: ["condition-unmet", idle, "wait-for = path missing"],
    job: ["scheduled", idle, "schedule = @yearly"],
    failing: ["last-run-failed", "exit 1", "schedule = @yearly"],
    held: ["stopped-by-user", idle],
    parked: ["disabled", idle],
  };
  for (const [name, [, ...script]] of Object.entries(services)) box.script(name, ...script);
  await box.sh('chmod -x "$S/parked"; cronmon up; cronmon stop held; cronmon start failing || true');
  for (const [name, [code]] of Object.entries(services)) {
    await box.until(async () => expect((await box.status(name)).reason_code, name).toBe(code) ?? true);
  }
  const live = (await box.request("/status")).services;
  for (const { name, reason, reason_code } of live) expect(reason === null, name).toBe(reason_code === null);

  await box.cli("down");
  const { code, out } = await box.cli("status", "--json");
  expect(code).toBe(3);
  const offline = JSON.parse(out).services;
  expect(Object.fromEntries(offline.map(({ name, reason_code }) => [name, reason_code]))).toMatchObject({
    up: "supervisor-down",
    held: "stopped-by-user",
    parked: "disabled",
    mistyped: "bad-directive",
  });
  const fields = Object.keys(live[0]).sort();
  for (const service of [...live, ...offline]) expect(Object.keys(service).sort(), service.name).toEqual(fields);
});

test("a stop that is under way has the code of what asked for it", async () => {
  await using box = new Box();
  const slow = [`stop-command = ${untilFile("go")}; kill $CRONMON_PID`, "stop-timeout = 1h"];
  const codes = {
    stopped: "stop-requested",
    restarted: "restart-requested",
    edited: "script-changed",
    removed: "removed",
    parked: "no-longer-executable",
    "pair@1": "no-longer-executable",
    last: null,
  };
  for (const name of Object.keys(codes).filter((one) => !one.includes("@")))
    box.script(name, `exec sleep 1000 # ${name}`, ...slow);
  box.script("pair", "exec sleep 1000", "replicas = 2", ...slow);
  await box.supervise();
  for (const name of Object.keys(codes)) await box.running(name);
  const commands = [box.cli("stop", "stopped"), box.cli("restart", "restarted")];
  box.script("edited", "exec sleep 2000", ...slow);
  await box.sh('rm "$S/removed"; chmod -x "$S/parked" "$S/pair"');
  for (const [name, code] of Object.entries(codes)) {
    expect((await box.reaches(name, code ? "stopping" : "running")).reason_code, name).toBe(code);
  }
  expect((await box.request("/shutdown", {})).stopping).toBe(true);
  expect((await box.reaches("last", "stopping")).reason_code).toBe("shutting-down");
  expect(await statusOfPost(box, "/start", '{"all": true}')).toBe(503);
  expect(await statusOfPost(box, "/upgrade", "{}")).toBe(503);
  box.write("go", "");
  await Promise.all(commands);
});

test("the status says who the supervisor is, and counts the restarts of services but not the runs of jobs", async () => {
  await using box = new Box();
  box.script("a");
  box.script("job", "true", "schedule = @yearly");
  const { pid } = await box.supervise();
  const first = await box.running("a");
  for (const _run of [1, 2]) await box.request("/start", { names: ["job"] });
  await box.request("/signal", { name: "a", signal: "KILL" });
  await box.running("a", first);
  const { supervisor, services } = await box.request("/status");
  const { journal, scripts } = box;
  expect(supervisor).toMatchObject({ running: true, reachable: true, pid, host: hostname(), journal, scripts });
  expect(services[0]).toMatchObject({ restarts: 1, last_exit: { exit_code: -1, signal: "SIGKILL" } });
  expect(services[1]).toMatchObject({
    restarts: 0,
    last_exit: { exit_code: 0, signal: null },
    log: box.logPath("job"),
  });
  expect(box.events("service state", "a").map(({ state }) => state)).toContain("signalled");
  expect(box.events("acquired lock")[0].boot_id).toBe(box.read("/proc/sys/kernel/random/boot_id").trim());
  expect(supervisor.upgrade_pending).toBe(false);
  await box.sh("cp bin/cronmon new; mv new bin/cronmon");
  expect((await box.request("/status")).supervisor.upgrade_pending).toBe(true);
});

test("except spares a service, on_schedule runs no job, and forget drops the stop of a name with no script", async () => {
  await using box = new Box();
  for (const name of ["gone", "kept", "spared"]) box.script(name, `exec sleep 1000 # ${name}`);
  box.script("job", "true", "schedule = @yearly");
  await box.supervise();
  const { results } = await box.request("/stop", { all: true, except: ["spared"] });
  expect(results.map(({ name }) => name)).toEqual(["gone", "job", "kept"]);
  await box.request("/start", { names: ["job"], on_schedule: true });
  expect((await box.status("job")).state).toBe("scheduled");
  expect(box.events("process spawned", "job")).toEqual([]);
  await box.sh('rm "$S/gone"');
  expect(await box.request("/forget", { names: ["gone", "kept"] })).toEqual({ results: [] });
  box.script("gone");
  await box.running("gone");
  expect((await box.status("kept")).state).toBe("stopped");
});

test("a body of 1 MiB is read, and after a shutdown by the socket a tick starts cronmon again", async () => {
  await using box = new Box();
  await box.cli("up");
  expect(await statusOfPost(box, "/stop", '{"all": true}'.padEnd(1024 * 1024))).toBe(200);
  const { pid } = await box.request("/shutdown", {});
  await box.until(() => box.processes.length === 0);
  await box.cli("tick");
  expect(await box.supervisorPid()).not.toBe(pid);
});

test("a terminal is 80 by 24 until someone attaches, and its output is fetched by position", async () => {
  await using box = new Box();
  box.script("a", 'while echo "$TERM $(stty size)"; do read -r _; done', "stdin = terminal");
  box.script("plain");
  await box.supervise();
  expect(await box.until(() => box.log("a")[0])).toBe("xterm-256color 24 80");
  const window = { name: "a", rows: 30, columns: 100 };
  const { run, position } = await box.request("/attach", window);
  expect(await box.request("/input", { ...window, data: btoa("hi\n") })).toEqual({ taken: 3 });
  await box.until(() => box.log("a").includes("xterm-256color 30 100"));
  expect(atob((await box.request("/output", { name: "a", run, position })).data)).toStartWith("hi\r\n");
  expect((await box.request("/output", { name: "a", run, position: 1e9 })).data).toBeNull();
  expect(await statusOfPost(box, "/attach", JSON.stringify({ name: "plain", ...WINDOW }))).toBe(409);
  await box.cli("stop", "a");
  const last = await box.request("/output", { name: "a", run, position });
  expect(await statusOfPost(box, "/output", JSON.stringify({ name: "a", run, position: last.position }))).toBe(409);
});

test("the signal of a last exit outlasts the supervisor", async () => {
  await using box = new Box();
  box.script("a");
  await box.cli("up");
  await box.running("a");
  await box.cli("down");
  const [{ last_exit }] = JSON.parse((await box.cli("status", "--json")).out).services;
  expect(last_exit).toMatchObject({ exit_code: -1, signal: "SIGTERM" });
});

test("with a supervisor that cannot be reached, the status comes from the journal", async () => {
  await using box = new Box();
  box.write(`${box.state}/control.sock/in-the-way`, "");
  box.script("a");
  await box.cli("up");
  const { pid } = await box.until(() => box.events("process spawned")[0]);
  const { supervisor, services } = JSON.parse((await box.cli("status", "--json")).out);
  expect(supervisor).toMatchObject({ running: true, reachable: false, reason: expect.any(String) });
  expect(services).toMatchObject([{ state: "running", pid, reason_code: "from-journal" }]);
});
