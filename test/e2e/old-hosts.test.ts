/** What seccomp, mounts and strace can imitate of old and odd hosts. */
import { describe, expect, test } from "bun:test";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Box, isRoot } from "../support/box";
import { privateMounts } from "../support/mounts";
import { isAlive, sendSignal } from "../support/processes";
import { takesLock, untilFile } from "../support/scripts";

const OLD_KERNEL = readFileSync(join(import.meta.dir, "..", "support", "old-kernel.py"), "utf8");

// By their numbers on x64: sched_setattr came in 3.14, statx in 4.11, and pidfd_send_signal in 5.1.
test.if(process.arch === "x64").each([
  ["Linux 3.10", "ENOSYS", 314],
  ["a container runtime from before statx", "EPERM", 332],
  ["a container runtime from before pidfd", "EPERM", 424],
])("on %s, daemons are followed, through an upgrade and a crash too", async (_, refusal, first) => {
  await using box = new Box();
  box.script(
    "daemon",
    `${takesLock("daemon")}\nsetsid sleep 1000 & echo $! > pid`,
    "stop-timeout = 1h",
    "backoff = 0s",
  );
  box.script("plain", "exec sleep 1000");
  await box.sh(`exec 7< /dev/null; python3 ${box.write("old.py", OLD_KERNEL)} ${refusal} ${first} cronmon up`);
  let pid = await box.pidIn("pid");
  const events = [
    () => sendSignal(pid, "SIGKILL"),
    () => box.sh("cronmon restart daemon"),
    () => box.sh("cronmon upgrade").then(() => sendSignal(pid, "SIGKILL")),
    () => box.sh('echo "# edited" >> "$S/daemon"'),
    async () => sendSignal(await box.supervisorPid(), "SIGKILL"),
  ];
  for (const event of events) {
    await box.until(async () => (await box.status("daemon")).pid === pid);
    await event();
    pid = await box.pidIn("pid", pid);
  }
  const plain = await box.running("plain");
  expect(readdirSync(`/proc/${plain}/fd`)).toEqual(["0", "1", "2"]);
  await box.sh("cronmon upgrade");
  sendSignal(plain, "SIGUSR1");
  await box.until(async () => (await box.status("plain")).last_exit?.signal === "SIGUSR1");
  await box.sh("cronmon down");
  await box.until(() => box.processes.length === 0);
  expect(box.has("clashes")).toBe(false);
  expect(box.warnings.filter((text) => !text.includes("last run"))).toEqual([]);
});

/** Has the supervisor's own /proc/self file, which tells it what the kernel offers, go missing. */
const without = (name) => [
  "sh",
  "-c",
  `exec strace -D -o /dev/null -P /proc/$$/${name} -P /proc/self/${name} -e inject=%file:error=ENOENT cronmon`,
];

test("with no smaps_rollup, shared pages still count once", async () => {
  await using box = new Box();
  const python = (before, after) =>
    `exec python3 -c "import os, time; ${before}; os.fork(); os.fork(); ${after}; time.sleep(1000)"`;
  box.script("shares", python("held = b'x' * 40_000_000", "pass"), "max-memory = 100M");
  box.script("hogs", python("pass", "held = b'x' * 40_000_000"), "max-memory = 100M", "backoff = 0s");
  await box.supervise({ command: without("smaps_rollup") });
  await box.until(() => box.events("process spawned", "hogs").length === 3);
  expect(box.events("process spawned", "shares")).toHaveLength(1);
});

test.each([
  ["setpriv", []],
  ["cronmon itself", ["nice = 1"]],
])("by way of %s, a service has default signals, whatever cronmon was started with", async (_, directives) => {
  await using box = new Box();
  box.script("a", "exec sleep 1000", ...directives);
  box.script("daemon", `setsid sh -c '${untilFile("go")}; exit 5' &`, "backoff = 1h");
  const all = "set(signal.valid_signals()) - {9, 19}";
  const start = `import os, signal; [signal.signal(n, signal.SIG_IGN) for n in ${all}]; signal.pthread_sigmask(signal.SIG_BLOCK, ${all}); os.execvp("cronmon", ["cronmon"])`;
  const supervisor = await box.supervise({ command: ["python3", "-c", start] });
  const status = box.read(`/proc/${await box.running("a")}/status`);
  expect(status).toMatch(/^SigBlk:\t0+\nSigIgn:\t0+$/m);
  expect(status.match(/^THP_enabled.*/m)).toEqual(box.read("/proc/self/status").match(/^THP_enabled.*/m));
  await box.until(() => box.events("daemon followed")[0]);
  box.write("go", "");
  expect((await box.reaches("daemon", "backoff")).last_exit.exit_code).toBe(5);
  expect(await supervisor.stop()).toBe(0);
});

test("where the hard limit forbids the mark, up and doctor say which guarantee suffers", async () => {
  await using box = new Box();
  const options = { wrapper: ["prlimit", "--locks=1000"] };
  const said = [
    (await box.run(["cronmon", "up"], options)).err,
    (await box.run(["cronmon", "doctor"], options)).out,
    await box.warned("ulimit -Hx"),
  ];
  for (const text of said) expect(text).toContain('"nothing left behind" has a gap here');
});

describe.if(isRoot)("with hidepid=2", () => {
  /** Set-group-ID, so that neither /proc nor prlimit tells anything of it. */
  async function hiding(box) {
    const mounts = await privateMounts(box);
    await mounts.asRoot(
      "mount -t proc -o hidepid=2 proc /proc; cp /bin/sleep bin/hidden; chgrp 7 bin/hidden; chmod g+s bin/hidden",
    );
    const cli = (...words) => box.run(["cronmon", ...words], mounts);
    const hidden = () => box.processes.filter(({ name }) => name === "hidden").map(({ pid }) => pid);
    return { ...mounts, cli, hidden };
  }

  const LAUNCH = (name) =>
    `${takesLock(name)}\nsetsid hidden 1000 & echo $! > ${name}\nwhile [ -e /proc/$! ]; do sleep 0.01; done`;

  test("a hidden daemon that appears just as another service's daemon is killed belongs to its launcher", async () => {
    await using box = new Box();
    const { cli } = await hiding(box);
    box.script("a", LAUNCH("a"), "backoff = 1h");
    await cli("up");
    const { pid: killed } = await box.until(() => box.events("daemon followed", "a")[0]);
    box.script("b", `echo $$ > launcher; until [ -e go ]; do sleep 0.05; done\n${LAUNCH("b")}`, "daemon = yes");
    const launcher = await box.pidIn("launcher");
    const { pid: supervisor } = await box.request("/ping");
    sendSignal(supervisor, "SIGSTOP");
    sendSignal(killed, "SIGKILL");
    await box.sh("touch go");
    await box.until(() => !isAlive(launcher) && !isAlive(killed));
    sendSignal(supervisor, "SIGCONT");
    await box.reaches("a", "backoff");
    expect(await box.running("b")).toBe(await box.pidIn("b"));
    expect(box.events("process spawned", "b")).toHaveLength(1);
  });

  test("hidden daemons that start together are each followed, restarted and stopped", async () => {
    await using box = new Box();
    const { cli, hidden } = await hiding(box);
    const names = ["a", "b", "c", "d"];
    for (const name of names) box.script(name, LAUNCH(name), "stop-timeout = 1h");
    expect((await cli("up")).err).toContain("/proc hides");
    const followed = () =>
      Promise.all(
        names.map((name) =>
          box.until(async () => (await box.status(name)).pid === Number(box.read(name)) && Number(box.read(name))),
        ),
      );
    const [a, b] = await followed();
    sendSignal(a, "SIGKILL");
    await box.pidIn("a", a);
    await cli("upgrade");
    await cli("stop", "b");
    expect(isAlive(b)).toBe(false);
    expect(hidden().length).toBe(3);
    await cli("restart", "--all");
    await followed();
    await cli("down");
    expect(hidden()).toEqual([]);
    expect(box.has("clashes")).toBe(false);
    expect(box.events("process spawned").length).toBe(9);
  });

  test.each([
    ["ssh-agent", "rm -f agent; exec ssh-agent -a agent > /dev/null", "ssh-agent"],
    ["screen", "export SCREENDIR=~/screens; exec sgid-screen -dmS x sleep 1000", "sgid-screen"],
  ])("a real %s runs once, and ends with cronmon", async (_, body, name) => {
    await using box = new Box({ needsAccount: true });
    const { cli, asRoot } = await hiding(box);
    await asRoot("cp /usr/bin/screen bin/sgid-screen; chgrp utmp bin/sgid-screen; chmod g+s bin/sgid-screen");
    box.script("a", body);
    await cli("up");
    await box.until(() => box.events("daemon followed")[0]);
    await cli("restart", "a");
    expect(box.processes.filter((one) => one.name === name).length).toBe(1);
    expect(box.events("process spawned").length).toBe(2);
    await cli("down");
    await box.until(() => box.processes.every(({ name }) => name === "sleep") && box.processes.length === 1);
  });

  test.each(["the supervisor", "it and its guard"])(
    "when %s is killed, what is hidden is ended before it starts again",
    async (who) => {
      await using box = new Box();
      const { cli, hidden } = await hiding(box);
      box.script("daemon", LAUNCH("daemon"));
      box.script("main", `${takesLock("main")}\nexec hidden 1000`);
      await cli("up");
      await box.until(() => JSON.parse(box.read(`${box.state}/hidden.json`)).processes.length === 2);
      const [first, supervisor] = [hidden(), await box.supervisorPid()];
      if (who === "the supervisor") sendSignal(supervisor, "SIGKILL");
      else await box.killWithGuard(supervisor).then(() => cli("up"));
      await box.until(() => hidden().length === 2 && !first.some(isAlive));
      expect(box.has("clashes")).toBe(false);
    },
  );

  test("one whose PID may have come round since is not signalled, and its service waits", async () => {
    await using box = new Box();
    const { cli, hidden } = await hiding(box);
    box.script("a", LAUNCH("a"));
    await cli("up");
    const list = `${box.state}/hidden.json`;
    await box.until(() => box.has(list));
    const [pid] = hidden();
    await box.killWithGuard(await box.supervisorPid());
    box.write(list, box.read(list).replace(/"forks":\d+/, '"forks":-9000000'));
    await cli("up");
    expect((await box.reaches("a", "waiting")).reason).toContain(`kill ${pid}`);
    expect(isAlive(pid)).toBe(true);
    sendSignal(pid, "SIGTERM");
    await box.pidIn("a", pid);
  });
});

test("tick does not hold a stall that it shared against the supervisor", async () => {
  await using box = new Box();
  await box.cli("up");
  const supervisor = await box.supervisorPid();
  sendSignal(supervisor, "SIGSTOP");
  const tick = box.spawn(["cronmon", "tick"]);
  await Bun.sleep(4000);
  sendSignal(tick.pid, "SIGSTOP");
  await Bun.sleep(31_000);
  sendSignal(tick.pid, "SIGCONT");
  await Bun.sleep(1000);
  sendSignal(supervisor, "SIGCONT");
  expect(await tick.result).toEqual({ code: 0, out: "", err: "" });
  expect(isAlive(supervisor)).toBe(true);
});

test("the journal has one open file for its lock and its writes", async () => {
  await using box = new Box();
  box.script("a");
  await box.supervise().then((first) => first.stop("SIGKILL"));
  await box.supervise({ command: ["strace", "-o", "opens", "-P", box.journal, "-e", "trace=open,openat", "cronmon"] });
  await box.warned("ended uncleanly");
  expect(box.lines("opens").filter((line) => /^open(?!.*O_PATH)/.test(line))).toHaveLength(1);
});

test("a holder on another host is named, with its last tick and the cure", async () => {
  await using box = new Box();
  const data = { journal_id: "x", pid: 77, host: "login2" };
  box.write(box.journal, `${JSON.stringify({ time: new Date(0), type: "acquired lock", data })}\n`);
  box.write(`${box.state}/heartbeat.json`, JSON.stringify({ ...data, time: Date.now() - 3_600_500, stopping: false }));
  box.spawn(["flock", box.journal, "sh", "-c", "touch held; exec sleep 1000"]);
  await box.until(() => box.has("held"));
  for (const command of ["status", "doctor", "up", "down"]) {
    const { out, err } = await box.cli(command);
    expect(out + err).toMatch(
      /login2 \(pid 77\) .* fallen silent: its last tick was at .*, 1h ago\. If login2 is down/,
    );
  }
  await box.sh(/run: (mv .* up)/.exec((await box.cli("status")).out)[1]);
  expect(box.events("acquired lock")).toMatchObject([{ pid: await box.supervisorPid() }]);
});
