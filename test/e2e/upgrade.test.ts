import { expect, test } from "bun:test";
import { readdirSync, readlinkSync } from "node:fs";
import { Box } from "../support/box";
import { isAlive, sendSignal } from "../support/processes";
import { takesLock, untilFile } from "../support/scripts";

const replaceBinary = (box) => box.sh("cp bin/cronmon new; mv new bin/cronmon");

async function upgrade(box) {
  expect(await box.cli("upgrade")).toEqual({
    code: 0,
    out: expect.stringContaining("no service was restarted"),
    err: "",
  });
}

test.each(["background", "foreground"])(
  "in the %s, the new binary takes over, and no service notices",
  async (mode) => {
    await using box = new Box();
    box.script("plain", `${untilFile("end")}; exit 7`, "restart = never");
    box.script("daemon", `${takesLock("daemon")}\nsetsid sleep 1000 & echo $! > pid`);
    box.script("crashing", "exit 1", "backoff = 1h");
    box.script("step", "true", "ready = exit");
    box.script("job", untilFile("end"), "schedule = @yearly");
    box.script("held");
    await (mode === "background" ? box.cli("up") : box.supervise());
    await Promise.all([box.cli("stop", "held"), box.cli("start", "job"), box.reaches("step", "done")]);
    await box.until(() => box.events("daemon followed")[0]);
    await box.until(async () => (await box.status("crashing")).reason.includes("59m"));
    const facts = async () => {
      const { supervisor, services } = await box.request("/status");
      const kept = services.map(({ name, state, pid, started_at, last_exit, next_run, restarts }) => {
        return { name, state, pid, started_at, last_exit, next_run, restarts };
      });
      return [supervisor.pid, supervisor.started_at, kept, box.history];
    };
    const before = await facts();
    await replaceBinary(box);
    expect((await box.cli("status")).out).toContain('"cronmon upgrade"');
    await upgrade(box);

    const [supervisor] = before;
    expect(await facts()).toEqual(before);
    expect(readlinkSync(`/proc/${supervisor}/exe`)).toEqual(box.binary);
    expect((await box.cli("status")).out).toMatch(/^cronmon[^\n;]*\n[\s\S]*next start in 59m/);
    box.write("end", "");
    expect((await box.reaches("plain", "failed")).last_exit.exit_code).toBe(7);
    expect((await box.reaches("job", "scheduled")).last_exit.exit_code).toBe(0);
    const daemon = await box.pidIn("pid");
    sendSignal(daemon, "SIGKILL");
    await box.pidIn("pid", daemon);
    expect(box.warnings).toEqual([]);
    expect(box.events("upgraded").length).toBe(1);
    expect(box.has("clashes")).toBe(false);
    sendSignal(supervisor, "SIGTERM");
    await box.until(() => box.processes.length === 0);
    expect(box.entries.at(-1).type).toBe("monitor quit");
  },
);

test("through many upgrades, no line is lost, split or doubled, the lock is never free, and nothing piles up", async () => {
  await using box = new Box();
  const counting = (print) => `i=0; until [ -e end ]; do ${print}; done; echo "end $i"`;
  box.script("flood", counting("seq $((i + 1)) $((i + 2000)); i=$((i + 2000))"), "restart = never", "log-size = 1G");
  box.script("trickle", counting("i=$((i + 1)); printf $i; sleep 0.01; echo"), "restart = never");
  await box.cli("up");
  await box.running("trickle");
  box.spawn(["sh", "-c", `until [ -e end ]; do flock -n -s ${box.journal} touch free; sleep 0.005; done`]);
  const supervisor = await box.supervisorPid();
  const descriptors = () => readdirSync(`/proc/${supervisor}/fd`).length;
  await upgrade(box);
  await box.settle();
  const early = descriptors();
  for (let round = 0; round < 8; round++) await upgrade(box);
  await box.settle();
  expect(descriptors()).toBeLessThan(early + 8);
  box.write("end", "");
  for (const name of ["flood", "trickle"]) {
    await box.reaches(name, "done");
    const lines = box.log(name);
    expect(lines.pop()).toEqual(`end ${lines.length}`);
    expect(lines.findIndex((line, index) => line !== String(index + 1))).toBe(-1);
  }
  const guards = box.processes.filter(({ command }) => command.includes("__guard"));
  expect(box.has("free")).toBe(false);
  expect(guards.length).toBe(1);
  expect(box.zombiesOf(supervisor)).toEqual([]);
  expect(box.warnings).toEqual([]);
});

test("a stop, a readiness check and an alert that are under way go on, and their commands get answers", async () => {
  await using box = new Box();
  box.script(".notify", `touch alerting; ${untilFile("go")}`);
  box.script("crash", "exit 1", "restart = never");
  box.script(
    "slow",
    "exec sleep 1000",
    `stop-command = touch stopping; ${untilFile("go")}; kill $CRONMON_PID`,
    "stop-timeout = 1m",
  );
  box.script("late", `${untilFile("go")}; echo up; exec sleep 1000`, "ready = log up");
  await box.cli("up");
  await box.running("slow");
  const commands = [box.cli("restart", "slow"), box.cli("start", "late")];
  await box.until(() => box.has("stopping") && box.has("alerting"));
  await upgrade(box);
  box.write("go", "");
  expect(await Promise.all(commands)).toMatchObject([{ code: 0 }, { code: 0 }]);
  await box.until(() => box.events("alert sent")[0]);
  expect(box.events("process spawned").length).toBe(4);
  expect(box.warnings).toEqual([]);
});

test("after an upgrade, the guard still cleans up, and services have clean signals and descriptors", async () => {
  await using box = new Box();
  box.script("a", "sleep 1000 & echo $! > child; wait");
  await box.cli("up");
  const child = await box.pidIn("child");
  await upgrade(box);
  box.script("b");
  const pid = await box.running("b");
  expect(box.read(`/proc/${pid}/status`)).toMatch(/SigBlk:\t0+\nSigIgn:\t0+\n/);
  expect(readdirSync(`/proc/${pid}/fd`)).toEqual(["0", "1", "2"]);
  expect(/HANDOVER/.test(box.read(`/proc/${pid}/environ`))).toBe(false);
  sendSignal(await box.supervisorPid(), "SIGKILL");
  await box.pidIn("child", child);
  expect(isAlive(child)).toBe(false);
});

test.each([
  ["missing", "true", "no such file"],
  ["cut short", "head -c 3000000 real > bin/cronmon; chmod +x bin/cronmon", "cannot take over"],
  ["not executable", "cp real bin/cronmon; chmod -x bin/cronmon", "permission denied"],
  ["another program", "cp /bin/true bin/cronmon", "does not answer as cronmon does"],
])("a new binary that is %s is refused, and the old one goes on", async (_, harm, why) => {
  await using box = new Box();
  box.script("a");
  await box.cli("up");
  const pid = await box.running("a");
  await box.sh(`cp bin/cronmon real; rm bin/cronmon; ${harm}`);
  expect(await box.run([box.path("real"), "upgrade"])).toMatchObject({ code: 1, err: expect.stringContaining(why) });
  expect(await box.running("a")).toEqual(pid);
  expect(box.events("upgraded")).toEqual([]);
  await box.sh("mv real bin/cronmon");
  await upgrade(box);
});

test("an exec that fails leaves everything as it was", async () => {
  await using box = new Box();
  box.script("a", `${untilFile("go")}; echo still heard; exec sleep 1000`);
  // Without -f, the check of the new binary is not traced.
  await box.supervise({ command: ["strace", "-o", "/dev/null", "-e", "inject=execve:error=ENOMEM", "cronmon"] });
  expect(await box.cli("upgrade")).toMatchObject({ code: 1, err: expect.stringContaining("the old cronmon goes on") });
  box.script("b");
  box.write("go", "");
  expect(readdirSync(`/proc/${await box.running("b")}/fd`)).toEqual(["0", "1", "2"]);
  expect(await box.until(() => box.log("a")[0])).toBe("still heard");
});

test("install has a newer binary take over, also from another place", async () => {
  await using box = new Box();
  box.script("a");
  await box.cli("install");
  const pid = await box.running("a");
  expect((await box.cli("install")).out).not.toContain("taken over");
  await replaceBinary(box);
  expect((await box.cli("install")).out).toContain("has taken over");
  await box.sh("cp bin/cronmon elsewhere");
  expect(await box.sh("./elsewhere upgrade")).toContain(`That is ${box.binary}`);
  await box.sh("./elsewhere install");
  expect(readlinkSync(`/proc/${await box.supervisorPid()}/exe`)).toEqual(box.path("elsewhere"));
  expect(await box.running("a")).toEqual(pid);
});

test("inside a service, down is refused, and upgrade --restart brings everything back once", async () => {
  await using box = new Box();
  box.script("a");
  box.script("b", "cronmon down && cronmon up; cronmon upgrade --restart; touch through; exec sleep 1000", "after = a");
  await box.cli("up");
  await box.until(() => box.has("through"));
  await Promise.all([box.running("a"), box.running("b")]);
  expect(box.log("b")[0]).toContain("upgrade --restart");
  expect(box.events("monitor quit").length).toBe(1);
  box.script("b", "exec cronmon down --force");
  await box.until(() => box.processes.length === 0);
});

test("a probe that is under way is ended, and made anew", async () => {
  await using box = new Box();
  box.script("a", "exec sleep 1000", "ready = exec echo $$ > probe; exec sleep 1000", "ready-timeout = 1h");
  await box.cli("up");
  const probe = await box.pidIn("probe");
  await upgrade(box);
  await box.pidIn("probe", probe);
  await box.until(() => !isAlive(probe));
});
