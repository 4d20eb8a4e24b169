import { expect, test } from "bun:test";
import { Box, isRoot } from "../support/box";
import { privateMounts } from "../support/mounts";
import { answersHttp, freePort } from "../support/ports";
import { isAlive, sendSignal } from "../support/processes";
import { httpServer, redisServer, STUBBORN, takesLock, untilFile } from "../support/scripts";

const DISOWNS = "(env -i setsid sh -c 'echo $$ > disowned; exec sleep 1000' &)";
const CHILD = "sleep 1000 & echo $! > child";
const servicesOf = (box, supervisor) =>
  box.processes.filter(({ pid }) => ![supervisor.pid, box.guard?.pid].includes(pid));

test("a script that lacks exec does not leave its child holding the port", async () => {
  await using box = new Box();
  const port = freePort();
  box.script("web", httpServer(port));
  const supervisor = await box.supervise();
  const shell = await box.running("web");
  await box.until(() => answersHttp(port));
  const old = servicesOf(box, supervisor).map(({ pid }) => pid);
  sendSignal(shell, "SIGKILL");
  await box.running("web", shell);
  expect(old.length).toBe(2);
  expect(old.filter(isAlive)).toEqual([]);
  await box.until(() => answersHttp(port));
});

test("the rest of the session, in any process group, gets KILL before the next run", async () => {
  await using box = new Box();
  const job = `bash -c "set -m; (trap '' TERM; echo \\$BASHPID > job; exec sleep 1000) & wait"`;
  box.script("a", `${takesLock("a")}\n${job}`, "stop-timeout = 300ms");
  await box.supervise();
  const first = await box.pidIn("job");
  sendSignal(await box.running("a"), "SIGKILL");
  await box.pidIn("job", first);
  expect(isAlive(first)).toBe(false);
  expect(box.has("clashes")).toBe(false);
});

test.each([
  ["session", { child: false, disowned: true }],
  ["tree", { child: false, disowned: false }],
  ["main", { child: true, disowned: true }],
])("kill = %s leaves %j after a stop, and nothing after cronmon's end", async (scope, survivors) => {
  await using box = new Box();
  box.script("a", `${DISOWNS}\n${CHILD}\nexec sleep 1000`, ...(scope === "session" ? [] : [`kill = ${scope}`]));
  const supervisor = await box.supervise();
  const [child, disowned] = [await box.pidIn("child"), await box.pidIn("disowned")];
  expect((await box.status("a")).disowned).toEqual([disowned]);
  await box.cli("stop", "a");
  expect({ child: isAlive(child), disowned: isAlive(disowned) }).toEqual(survivors);
  expect((await box.status("a")).disowned.includes(disowned)).toBe(survivors.disowned);
  await supervisor.stop();
  expect(box.processes).toEqual([]);
});

const nginx = (box) => {
  const temp = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path tmp;`).join(" ");
  box.write(
    "nginx.conf",
    `pid nginx.pid; events {} http { access_log off; ${temp} server { listen 127.0.0.1:${freePort()}; } }`,
  );
  return "nginx -p ~ -c nginx.conf -e error.log";
};

test.each([
  ["nohup", "sleep", () => "nohup sleep 1000 &"],
  ["screen", "sleep", () => "SCREENDIR=~/screens screen -dmS app sleep 1000"],
  ["tmux", "sleep", () => "TMUX_TMPDIR=~ tmux -L app new -d 'exec sleep 1000'"],
  ["redis", "redis-server", () => `${redisServer(freePort())} --daemonize yes`],
  ["nginx", "nginx", nginx],
])("a daemon started by %s is followed, restarted and stopped", async (_, program, line) => {
  await using box = new Box({ needsAccount: true });
  box.script("a", line(box));
  const supervisor = await box.supervise();
  const daemons = async (round) => {
    await box.until(() => box.events("daemon followed").length === round);
    await box.until(() => box.processes.some(({ name, isWaiting }) => name === program && isWaiting));
    return servicesOf(box, supervisor).map(({ pid }) => pid);
  };
  expect(await daemons(1)).toContain(await box.running("a"));
  await box.until(() => {
    if (box.events("process spawned").length === 2) return true;
    const { pid, session } = servicesOf(box, supervisor).find(({ name }) => name === program);
    if (box.events("process exited").length === 1) sendSignal(program === "nginx" ? session : pid, "SIGTERM");
  });
  await daemons(2);
  expect((await box.cli("stop", "a")).code).toBe(0);
  expect(servicesOf(box, supervisor)).toEqual([]);
});

test("a daemon runs while any of its processes lives", async () => {
  await using box = new Box();
  box.script("a", `${CHILD}\nsetsid sleep 1000 & echo $! > other`);
  await box.supervise();
  await box.until(() => box.events("daemon followed").length === 1);
  const [child, other] = [await box.pidIn("child"), await box.pidIn("other")];
  sendSignal(child, "SIGKILL");
  expect(await box.running("a", child)).toBe(other);
  sendSignal(other, "SIGKILL");
  await box.pidIn("other", other);
  expect(box.events("process exited")[1].signal).toBe("SIGKILL");
});

test("with daemon = no, what an exit 0 leaves is ended", async () => {
  await using box = new Box();
  box.script("a", CHILD, "daemon = no", "restart = never");
  await box.supervise();
  await box.reaches("a", "done");
  expect(isAlive(await box.pidIn("child"))).toBe(false);
});

test("where the hard limit forbids the mark, daemons are still followed and ended", async () => {
  await using box = new Box();
  box.script("a", `${redisServer(freePort())} --daemonize yes`);
  box.script("b", `${CHILD}\nwait`);
  const supervisor = await box.supervise({ wrapper: ["prlimit", "--locks=1024:1024"] });
  await box.until(() => box.events("daemon followed").length === 1);
  const child = await box.pidIn("child");
  await box.cli("stop", "a");
  expect(box.processes.some(({ name }) => name === "redis-server")).toBe(false);
  expect(isAlive(child)).toBe(true);
  await supervisor.stop("SIGKILL");
  await box.until(() => box.processes.length === 0);
});

test("where the hard limit forbids the mark, a daemon with no environment belongs to its service though the script goes on", async () => {
  await using box = new Box();
  const daemon = (name) => `(setsid env -i /bin/sh -c 'echo $$ > ${name}.pid; exec sleep 1000' &)`;
  // The end of a second orphan makes the supervisor look at the first while both scripts still run.
  const looks = (name) => `${untilFile(`${name}.pid`)}\n(sleep 0.1 & echo $! > ${name}.brief)`;
  for (const name of ["a", "b"])
    box.script(name, `${daemon(name)}\n${looks(name)}\n${untilFile("go")}`, "backoff = 1h");
  await box.supervise({ wrapper: ["prlimit", "--locks=1024:1024"] });
  const brief = [await box.pidIn("a.brief"), await box.pidIn("b.brief")];
  await box.until(() => !brief.some((pid) => box.has(`/proc/${pid}`)));
  box.write("go", "now");
  await box.until(() => box.events("daemon followed").length === 2);
  const daemons = [await box.pidIn("a.pid"), await box.pidIn("b.pid")];
  await box.cli("stop", "a");
  expect(daemons.map(isAlive)).toEqual([false, true]);
});

test("a cronmon that is a service of another keeps its own services apart", async () => {
  await using box = new Box();
  const notesSignals = "trap 'echo TERM >> heard' TERM; trap 'echo USR1 >> heard; exit' USR1";
  const body = `${takesLock("x")}\n${notesSignals}\necho $$ > x.pid; while :; do sleep 1000 & wait; done`;
  box.write("inner/x", `#!/bin/sh\n# cronmon: stop-signal = USR1\n${body}\n`, 0o755);
  box.script("nested", "exec cronmon -j ~/inner.json -s ~/inner", "kill = tree", "stop-timeout = 1m");
  const supervisor = await box.supervise();
  const first = await box.pidIn("x.pid");
  await box.cli("restart", "nested");
  await box.pidIn("x.pid", first);
  await supervisor.stop();
  expect(box.has("clashes")).toBe(false);
  expect(box.lines("heard")).toEqual(["USR1", "USR1"]);
  expect(box.processes).toEqual([]);
});

test.if(isRoot)(
  "a process that SIGKILL cannot end is reported, is not doubled, and does not hang shutdown",
  async () => {
    await using box = new Box();
    // A program that makes itself root's is beyond the user's signals, as one stuck in I/O is.
    const mounts = await privateMounts(box);
    await mounts.tmpfs("suid", "suid");
    await mounts.asRoot("install -m 4755 /usr/bin/setpriv suid/");
    box.script("a", "exec suid/setpriv --reuid=0 sh -c 'echo $$ >> stuck; exec sleep 1000'", "stop-timeout = 100ms");
    const first = await box.supervise(mounts);
    const stuck = await box.pidIn("stuck");
    expect(await box.cli("restart", "a")).toMatchObject({
      code: 1,
      err: expect.stringContaining("SIGKILL has not ended"),
    });
    await box.warned("SIGKILL has not ended it");
    expect(await first.stop()).toBe(0);
    expect(box.lines("stuck").length).toBe(1);
    expect(isAlive(stuck)).toBe(true);
  },
);

test("a leftover that SIGKILL cannot end holds back its own service, and no other", async () => {
  await using box = new Box();
  box.script("a", STUBBORN, "stop-timeout = 100ms");
  box.script("b");
  const first = await box.supervise();
  const stuck = await box.pidIn("stubborn.pid");
  await box.killWithGuard(first.pid);
  const signalsDoNothing = ["strace", "-o", "/dev/null", "-e", "trace=kill", "-e", "inject=kill:retval=0"];
  await box.supervise({ command: [...signalsDoNothing, "cronmon"] });
  await box.warned(`SIGKILL has not ended pid ${stuck} of the last run`);
  await box.running("b");
  expect(await box.status("a")).toMatchObject({
    state: "waiting",
    reason: expect.stringContaining("survived SIGKILL"),
  });
  sendSignal(stuck, "SIGKILL");
  await box.pidIn("stubborn.pid", stuck);
});

test("the exit of the script that launched a daemon is not the service's last exit", async () => {
  await using box = new Box();
  box.script("a", "sleep 1000 &");
  await box.supervise();
  await box.until(() => box.events("daemon followed")[0]);
  expect(await box.status("a")).toMatchObject({ state: "running", last_exit: null });
});

test("an orphan that has shed its mark and its session is still ended with cronmon", async () => {
  await using box = new Box();
  box.script("a", "(setsid prlimit --locks=unlimited sh -c 'echo $$ > orphan; exec sleep 1000' &); exec sleep 1000");
  const supervisor = await box.supervise();
  const orphan = await box.pidIn("orphan");
  await supervisor.stop();
  expect(isAlive(orphan)).toBe(false);
});

/** Leaves a process with no mark, in a session of its own, as a child of the calling shell. */
const shed = (file) =>
  `prlimit --locks=unlimited: env -i setsid sh -c 'echo $$ > ${file}; exec sleep 1000' & until [ -s ${file} ]; do sleep 0.05; done`;

test("a process with no mark and no session is given to the service whose process has just left it", async () => {
  await using box = new Box();
  box.script("launcher", shed("first"), "daemon = yes", "restart = never");
  box.write("forker", `echo $$ > parent; ${shed("second")}; wait`);
  box.script("daemon", "setsid sh forker &", "daemon = yes", "restart = never");
  await box.supervise();
  const [first, second, parent] = [await box.pidIn("first"), await box.pidIn("second"), await box.pidIn("parent")];
  await box.until(
    async () => (await box.status("launcher")).pid === first && (await box.status("daemon")).pid === parent,
  );
  sendSignal(parent, "SIGKILL");
  await box.until(async () => (await box.status("daemon")).pid === second);
  await box.cli("stop", "daemon");
  expect([first, second].map(isAlive)).toEqual([true, false]);
  await box.cli("stop", "launcher");
  expect(isAlive(first)).toBe(false);
});
