/** What is imported does, when it runs, what it did under its old manager. */
import { expect, test } from "bun:test";
import { Box } from "../support/box";
import { freePort } from "../support/ports";
import { installReporter } from "../support/reporter";

const NAP = "[Service]\nExecStart=/bin/sleep 1000\n";
const isAlive = (box, pid) => box.processes.some((one) => one.pid === pid);

test("a crontab's job leaves its program running and runs again, and a stop ends a run whole", async () => {
  await using box = new Box();
  box.write("bin/keep", "#!/bin/sh\necho >> runs\n[ -e pid ] || { nohup sleep 1000 & echo $! > pid; }\n", 0o755);
  box.write("tab", "0 0 1 1 * keep\n0 0 1 1 * slow; true\n");
  box.write("bin/slow", "#!/bin/sh\necho $$ > slow; exec sleep 1000\n", 0o755);
  await box.sh("cronmon up; cronmon import --start tab; cronmon start keep slow");
  const slow = await box.pidIn("slow");
  await box.reaches("keep", "scheduled");
  await box.sh("cronmon start keep; cronmon stop slow");
  await box.until(() => box.lines("runs").length === 2);
  expect(isAlive(box, await box.pidIn("pid"))).toBe(true);
  await box.until(() => !isAlive(box, slow));
  expect(box.warnings).toEqual([]);
});

test("a crontab's line that looks for its program does not find its own script", async () => {
  await using box = new Box();
  const name = `bot${process.pid}`;
  box.write(`bin/${name}`, "#!/bin/sh\ntouch started\n", 0o755);
  box.write("tab", `0 0 1 1 * pgrep -x ${name} || ${name}\n`);
  await box.sh(`cronmon up; cronmon import tab; cronmon start ${name}`);
  await box.reaches(name, "scheduled");
  expect(box.has("started")).toBe(true);
});

test("a timer's service has the oneshot that it requires run before each run, and fails if that does", async () => {
  await using box = new Box();
  const step = (name) => `[Service]\nType=oneshot\nExecStart=/bin/sh -c 'echo ${name} >> order; test ! -e broken'\n`;
  box.write("units/dump.service", step("dump"));
  box.write("units/send.service", `[Unit]\nRequires=dump.service\nAfter=dump.service\n${step("send")}`);
  box.write("units/send.timer", "[Timer]\nOnCalendar=yearly\n");
  await box.sh("cronmon up; cronmon import --start units");
  const run = async () => {
    await box.cli("start", "send");
    return box.reaches("send", "scheduled");
  };
  await run();
  await run();
  box.write("broken", "");
  expect((await run()).reason_code).toBe("last-run-failed");
  expect(box.lines("order")).toEqual(["dump", "send", "dump", "send", "dump"]);
});

test("--start on a folder starts only what systemd would", async () => {
  await using box = new Box();
  const units = {
    "on.service": `[Unit]\nWants=wanted.service\nAfter=off.service\nOnFailure=alarm.service\n${NAP}`,
    "wanted.service": NAP,
    "off.service": NAP,
    "alarm.service": NAP,
    "site@.service": NAP,
    "rare.service": NAP,
    "seldom.timer": "[Timer]\nOnCalendar=2031-*-*\nUnit=rare.service\n",
  };
  for (const [name, text] of Object.entries(units)) box.write(`.config/systemd/user/${name}`, text);
  await box.sh(`cronmon up; cd .config/systemd/user; mkdir default.target.wants; cd default.target.wants
    ln -s ../on.service .; ln -s ../site@.service site@one.service`);
  const { out } = await box.cli("import", "--start", ".config/systemd/user");
  expect(box.history.sort()).toEqual(["spawned on", "spawned site@one", "spawned wanted"]);
  expect(out).toContain("it is not enabled in systemd");
  expect(out).toContain("systemd ran it only for on");
  expect(box.has(`${box.scripts}/rare`)).toBe(false);
});

test("--start exits 1 if cronmon is not running, or if a start fails", async () => {
  await using box = new Box();
  box.write("nap.service", NAP);
  box.write("bad.service", "[Service]\nType=oneshot\nExecStart=/bin/sh -c 'echo broken; exit 3'\n");
  expect((await box.cli("import", "--start", "nap.service")).code).toBe(1);
  await box.cli("up");
  await box.running("nap");
  const { code, out, err } = await box.cli("import", "--start", "--json", "bad.service");
  expect(code).toBe(1);
  expect(err).toMatch(/bad: failed to start.*\n.*broken/);
  expect(JSON.parse(out).services).toHaveLength(1);
  expect(box.events("process spawned", "bad")).toHaveLength(1);
});

test("a unit needs no PATH, finds %t made, outlasts a short timeout's delay, and stops by the real kill", async () => {
  await using box = new Box();
  const reporter = await installReporter(box);
  box.write(
    "units/app.service",
    `[Service]
Environment=PATH=/nowhere
StateDirectory=app
ExecStartPre=touch %t/made
ExecStart=${reporter.path} app
ExecStop=kill -SIGINT $MAINPID
ExecStop=sleep 0.5
`,
  );
  box.write("units/late.service", "[Service]\nType=oneshot\nTimeoutStartSec=2\nExecStart=true\n");
  box.write("units/late.timer", "[Timer]\nOnBootSec=3\n");
  await box.sh("cronmon up; cronmon import --start units");
  await reporter.started("app");
  await box.sh("cronmon stop app");
  expect((await reporter.stopped("app")).signal).toBe("SIGINT");
  expect(box.has(".local/run/made")).toBe(true);
  await box.reaches("late", "done");
});

test("a socket unit's service gets its sockets as from systemd, and keeps its own PORT", async () => {
  await using box = new Box();
  const port = freePort();
  box.write(
    "serve.py",
    `import os, socket
assert os.environ["LISTEN_PID"] == str(os.getpid())
server = socket.socket(fileno=3)
open("seen", "w").write(" ".join([os.environ["LISTEN_FDS"], os.environ["PORT"], str(server.getsockname()[1])]) + "\\n")
server.accept()`,
  );
  box.write(
    "web.service",
    "[Unit]\nRequires=front.socket\n[Service]\nEnvironment=PORT=1\nExecStart=python3 serve.py\n",
  );
  box.write("front.socket", `[Socket]\nListenStream=127.0.0.1:${port}\nListenStream=%t/web/s\nService=web.service\n`);
  const out = await box.sh("cronmon up; cronmon import --start web.service");
  expect(out).toContain("starts the service at once");
  expect(out).not.toContain("not carried over");
  await box.until(() => box.lines("seen").length > 0);
  expect(box.lines("seen")).toEqual([`2 1 ${port}`]);
  expect(box.has(".local/run/web/s")).toBe(true);
});

test("a script of pm2 with a #! needs no run bit", async () => {
  await using box = new Box();
  box.write("tool", "#!/usr/bin/env bash\n[[ $1 ]] && echo bash $1 > ran; exec sleep 1000\n");
  box.write("a.json", JSON.stringify({ script: "tool", args: "x" }));
  await box.sh("cronmon up; cronmon import --start a.json");
  await box.until(() => box.lines("ran").length > 0);
  expect(box.lines("ran")).toEqual(["bash x"]);
});
