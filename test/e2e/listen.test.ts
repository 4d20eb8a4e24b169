import { expect, test } from "bun:test";
import { readdirSync, readFileSync, readlinkSync, statSync } from "node:fs";
import { Box } from "../support/box";
import { isOpen, server } from "../support/held-socket";
import { ask } from "../support/load";
import { freePort } from "../support/ports";
import { sendSignal } from "../support/processes";
import { httpServer, untilFile } from "../support/scripts";

const socketOf = (pid, fd = 3) => readlinkSync(`/proc/${pid}/fd/${fd}`);
const variablesOf = (pid) =>
  Object.fromEntries(
    readFileSync(`/proc/${pid}/environ`, "utf8")
      .split("\0")
      .map((pair) => pair.split("=", 2)),
  );

test.each([
  ["setpriv", "nice = 0", false],
  ["cronmon itself", "nice = 5", true],
])("by way of %s, sockets are handed over as systemd does it, and to no other service", async (_, nice, isNice) => {
  await using box = new Box();
  const port = freePort();
  box.script("web", undefined, "listen = web.sock", `listen = ${port}`, "umask = 007", ...(isNice ? [nice] : []));
  box.script("other", undefined, "after = web");
  await box.run(["cronmon", "up"], { env: { LISTEN_FDS: "9" } });
  const [pid, other] = [await box.running("web"), await box.running("other")];
  await box.until(() => readFileSync(`/proc/${pid}/comm`, "utf8") === "sleep\n");
  expect(variablesOf(pid)).toMatchObject({
    LISTEN_FDS: "2",
    LISTEN_PID: `${pid}`,
    LISTEN_FDNAMES: "web:web",
    PORT: `${port}`,
  });
  expect(readdirSync(`/proc/${pid}/fd`)).toEqual(["0", "1", "2", "3", "4"]);
  expect(box.read("/proc/net/unix")).toContain(`${socketOf(pid).slice(8, -1)} ${box.path("web.sock")}`);
  expect(statSync(box.path("web.sock")).mode & 0o777).toBe(0o770);
  expect(readdirSync(`/proc/${other}/fd`)).toEqual(["0", "1", "2"]);
  expect(variablesOf(other).LISTEN_FDS).toBeUndefined();
  expect((await box.cli("status", "web")).out).toContain(`Listens on  ~/web.sock, 127.0.0.1:${port}`);
  expect((await box.cli("env", "web")).out).toContain(`PORT=${port}`);
});

test("a bare port is on 127.0.0.1 alone, and * is every address", async () => {
  await using box = new Box();
  const [bare, all] = [freePort(), freePort()];
  box.script("a", undefined, `listen = ${bare}`, `listen = *:${all}`);
  await box.sh("cronmon up; cronmon wait a");
  expect(await isOpen(bare)).toBe(true);
  expect(await isOpen(bare, "127.0.0.2")).toBe(false);
  expect(await isOpen(all, "127.0.0.2")).toBe(true);
  const hasIpv6 = box.has("/proc/net/if_inet6") && box.read("/proc/net/if_inet6").includes(" lo\n");
  expect(await isOpen(all, "::1")).toBe(hasIpv6);
});

test("the same socket stays through a restart, a crash, backoff, an edit and an upgrade, and a client waits meanwhile", async () => {
  await using box = new Box();
  const port = freePort();
  const directives = [`listen = ${port}`, "backoff = 1h"];
  box.script("a", server(box), ...directives);
  await box.cli("up");
  const socket = socketOf(await box.running("a"));
  await box.sh("cronmon restart a");
  sendSignal(await box.running("a"), "SIGKILL");
  await box.reaches("a", "backoff");
  const answer = ask({ port });
  await box.sh("cronmon upgrade");
  box.script("a", `${server(box)} edited`, ...directives);
  expect(await answer).toBe("0");
  expect(socketOf(await box.running("a"))).toBe(socket);
});

test.each([
  ["http", "a", "ready = http http://127.0.0.1:$PORT/"],
  ["log", "a", "ready = log up"],
  ["notify", "a", "ready = notify"],
  ["log, and replicas", "a@1", "ready = log up", "replicas = 2"],
])("the socket stays through an upgrade while a service waits for ready = %s", async (_, name, ...directives) => {
  await using box = new Box();
  box.script("a", undefined, `listen = ${freePort()}`, ...directives);
  await box.cli("up");
  const pid = await box.until(async () => (await box.status(name)).pid);
  await box.sh("cronmon upgrade");
  const { pid: supervisor } = await box.request("/ping");
  expect(await box.sh(`readlink /proc/${supervisor}/fd/* || true`)).toContain(socketOf(pid));
});

test.each([
  ["stopped", "exec sleep 1000", "cronmon stop a"],
  ["removed", "exec sleep 1000", "cronmon rm a"],
  ["disabled", "exec sleep 1000", 'chmod -x "$S/a"'],
  ["done", untilFile("go"), "touch go"],
  ["failed", `${untilFile("go")}; exit 1`, "touch go"],
  ["edited to have none", "exec sleep 1000", 'sed -i /listen/d "$S/a"'],
  ["ended with cronmon", "exec sleep 1000", "cronmon down"],
])("the sockets close when the service is %s", async (_, code, change) => {
  await using box = new Box();
  const port = freePort();
  box.script("a", code, `listen = ${port}`, "listen = ~/a.sock", "restart = never");
  await box.cli("up");
  await box.running("a");
  expect(await isOpen(port)).toBe(true);
  await box.sh(change);
  await box.until(async () => !(await isOpen(port)) && !box.has("a.sock"));
});

test("a port that is in use keeps the service waiting, names its holder, alerts, and is tried again", async () => {
  await using box = new Box();
  const port = freePort();
  const holder = box.spawn(httpServer(port).split(" "));
  await box.until(() => isOpen(port));
  box.script(".notify", "echo $CRONMON_SERVICE $CRONMON_EVENT >> alerts");
  box.script("a", undefined, `listen = ${port}`);
  await box.cli("up");
  expect(await box.cli("start", "a")).toMatchObject({
    code: 1,
    err: expect.stringContaining(`127.0.0.1:${port} is in use by python3 (pid ${holder.pid})`),
  });
  expect((await box.status("a")).reason_code).toBe("cannot-listen");
  await box.until(() => box.lines("alerts").includes("a start-failed"));
  await holder.stop();
  await box.running("a");
  box.script("b", undefined, `listen = *:${port}`);
  expect((await box.reaches("b", "waiting")).reason).toContain("in use by the service a");
});

test("an edit to a port that is in use keeps the old process, unless that has the port itself", async () => {
  await using box = new Box();
  const [own, taken] = [freePort(), freePort()];
  using _holder = Bun.listen({ hostname: "127.0.0.1", port: taken, socket: { data() {} } });
  box.script("a", `exec ${httpServer(own)}`, `ready = tcp ${own}`);
  await box.cli("up");
  const pid = await box.running("a");
  box.script("a", server(box), `listen = ${taken}`);
  expect(await box.cli("start", "a")).toMatchObject({ code: 1, err: expect.stringContaining("in use") });
  expect(await box.running("a")).toBe(pid);
  for (const address of [own, `*:${own}`]) {
    box.script("a", server(box), `listen = ${address}`, "replicas = 2");
    await box.sh("cronmon start a");
    expect(await ask({ port: own })).toMatch(/[12]/);
  }
});

test("a low port, and each thing that may be in a socket file's way, has its own cause", async () => {
  await using box = new Box();
  const bind = (name) => `import socket, time; s = socket.socket(socket.AF_UNIX); s.bind("${name}"); s.listen()`;
  await box.sh(
    `mkdir shut; python3 -c '${bind("stale.sock")}; ${bind("shut/stale.sock")}'; chmod 500 shut; echo mine > plain.sock`,
  );
  const holder = box.spawn(["python3", "-c", `${bind("live.sock")}; print(flush=True); time.sleep(1000)`]);
  await box.until(() => holder.out);
  const isRestricted = Number(box.read("/proc/sys/net/ipv4/ip_unprivileged_port_start")) > 81;
  const causes = {
    ...(isRestricted && { 81: "only root may listen on a port below" }),
    "live.sock": `in use by python3 (pid ${holder.pid})`,
    "plain.sock": "not a socket already has this path",
    "shut/stale.sock": "an old socket file has this path, and cronmon cannot remove it",
    "nowhere/a.sock": "mkdir -p",
  };
  for (const [index, address] of Object.keys(causes).entries())
    box.script(`s${index}`, undefined, `listen = ${address}`);
  box.script("stale", undefined, "listen = stale.sock");
  await box.cli("up");
  await box.running("stale");
  for (const [index, cause] of Object.values(causes).entries())
    expect((await box.reaches(`s${index}`, "waiting")).reason).toContain(cause);
  await box.sh("cronmon down; chmod 700 shut; [ -S live.sock ]; grep mine plain.sock");
});

test("a socket that a program has shut down, unlinked or made non-blocking is whole at the next start", async () => {
  await using box = new Box();
  box.write(
    "rude.py",
    `import os, socket, time
tcp, unix = socket.socket(fileno=3), socket.socket(fileno=4)
print(os.get_blocking(3), tcp.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN), os.path.exists("a.sock"))
os.set_blocking(3, False)
os.unlink("a.sock")
if os.path.exists("twice"): tcp.shutdown(socket.SHUT_RD)
open("twice", "w")
`,
  );
  box.script("a", "exec python3 rude.py", `listen = ${freePort()}`, "listen = a.sock", "backoff = 0s");
  await box.cli("up");
  await box.until(() => box.log("a").length > 2);
  expect(new Set(box.log("a"))).toEqual(new Set(["True 1 True"]));
});

test.each([
  ["tcp", "tcp $PORT", "deaf", "accepts no connection"],
  ["http", "http http://127.0.0.1:$PORT/", "deaf", "accepts no connection"],
  ["http", "http http://127.0.0.1:$PORT/", "status", "answered 500"],
])("neither the kernel nor another replica makes a broken run pass a check by %s (%s, %s)", async (_, check, flaw) => {
  await using box = new Box();
  const directives = [`listen = ${freePort()}`, "replicas = 2", `ready = ${check}`, "backoff = 1h"];
  box.script("web", server(box), ...directives);
  await box.sh("cronmon up; cronmon wait web");
  const second = await box.running("web@2");
  box.write(flaw, "500");
  box.script("web", server(box), ...directives, "ready-timeout = 3s");
  expect(await box.cli("start", "web")).toMatchObject({
    code: 1,
    err: expect.stringContaining("web@1: failed to start: not ready after 3s"),
  });
  expect(await box.running("web@2")).toBe(second);
});

test("a health check finds the one replica that hangs", async () => {
  await using box = new Box();
  box.script(
    "web",
    server(box),
    `listen = ${freePort()}`,
    "replicas = 2",
    "health = http://127.0.0.1:$PORT/",
    "health-interval = 1s",
    "ready = tcp $PORT",
  );
  await box.sh("cronmon up; cronmon wait web");
  const pid = await box.running("web@2");
  sendSignal(pid, "SIGSTOP");
  await box.until(() => box.events("process stopping", "web@2").length > 0);
  expect(box.events("process stopping", "web@1")).toEqual([]);
});

test("a script that sets NGINX gets a non-blocking socket, which nginx does not make for itself", async () => {
  await using box = new Box();
  const report = `python3 -c 'import os; print(os.get_blocking(3))'`;
  box.script("nginx", `NGINX='3;' exec ${report}`, "listen = a.sock", "restart = never");
  box.script("other", `exec ${report}`, "listen = b.sock", "restart = never");
  await box.supervise();
  for (const name of ["nginx", "other"]) await box.reaches(name, "done");
  expect([box.log("nginx"), box.log("other")]).toEqual([["False"], ["True"]]);
});
