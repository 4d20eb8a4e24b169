import { expect, test } from "bun:test";
import { Box } from "../support/box";
import { answersHttp, freePort } from "../support/ports";
import { isAlive, processInfo, sendSignal } from "../support/processes";
import { httpServer, redisServer } from "../support/scripts";

/** Each way of launching, and what makes cronmon choose it. */
const LAUNCHERS = [
  ["setpriv", async () => ({})],
  ["no setpriv", async (box) => ({ PATH: box.path("bin") })],
  [
    "BusyBox's setpriv",
    async (box) => {
      await box.sh("ln -s $(command -v busybox) bin/setpriv");
      return {};
    },
  ],
];

test.each(LAUNCHERS)("with %s, a service starts in clean surroundings and dies with cronmon", async (_, arrange) => {
  await using box = new Box();
  box.script("a", "exec /bin/sleep 1000");
  const command = ["/bin/sh", "-c", `trap '' INT QUIT USR1; exec 7< /dev/null; cd /; exec ${box.binary}`];
  const supervisor = await box.supervise({ command, env: await arrange(box) });
  const pid = await box.running("a");
  await box.until(() => processInfo(pid).command === "/bin/sleep 1000");
  expect(processInfo(pid)).toMatchObject({ session: pid, parent: supervisor.pid });
  expect(await box.sh(`cd /proc/${pid}; readlink cwd fd/0; ls fd`)).toBe(`${box.home}\n/dev/null\n0\n1\n2\n`);
  expect(box.read(`/proc/${pid}/status`)).toMatch(/^SigBlk:\t0+\nSigIgn:\t0+$/m);
  const variables = box.read(`/proc/${pid}/environ`).split("\0");
  expect(variables.filter((one) => /^(CRONMON|BUN)/.test(one))).toEqual(["CRONMON_SERVICE=a"]);
  await box.killWithGuard(supervisor.pid);
  await box.until(() => !isAlive(pid));
});

test("a Python server and redis stay up through kills and edits", async () => {
  await using box = new Box();
  const [web, db] = [freePort(), freePort()];
  const areServing = async () => (await answersHttp(web)) && (await box.sh(`redis-cli -p ${db} ping`)) === "PONG\n";
  await box.supervise();
  for (const edit of ["", "# edited"]) {
    box.script("web", `exec ${httpServer(web)} ${edit}`);
    box.script("db", `exec ${redisServer(db)} ${edit}`);
    await box.settle();
    for (const name of ["web", "db"]) {
      const pid = await box.running(name);
      await box.until(areServing);
      sendSignal(pid, "SIGKILL");
      await box.running(name, pid);
    }
    await box.until(areServing);
  }
  expect(box.events("process spawned")).toHaveLength(8);
});

test("an exit is retried at once, then after a wait that an edit ends", async () => {
  await using box = new Box();
  box.script("a", "exit 3");
  await box.supervise();
  await box.until(() => box.events("service state").length >= 2);
  expect(box.events("process exited")[0]).toEqual({
    file: "a",
    pid: box.events("process spawned")[0].pid,
    exit_code: 3,
  });
  box.script("a", "exit 4");
  const reasons = () => box.events("service state").map(({ reason }) => reason);
  await box.until(() => reasons().includes("exited with code 4; starting again at once"));
  expect(reasons().slice(0, 2)).toEqual([
    "exited with code 3; starting again at once",
    "exited with code 3; starting again in 5s",
  ]);
});

test("a suspended service is continued, so that it can act on SIGTERM", async () => {
  await using box = new Box();
  box.script("a", "trap 'exit 7' TERM; echo $$ > pid; sleep 1000 & wait");
  await box.supervise();
  sendSignal(await box.pidIn("pid"), "SIGSTOP");
  await box.cli("stop", "a");
  expect(box.events("process exited")).toMatchObject([{ exit_code: 7 }]);
});

test("adopted processes leave no zombies", async () => {
  await using box = new Box();
  box.script("a", "for i in $(seq 300); do (true &); done; touch done; exec sleep 1000");
  const supervisor = await box.supervise();
  await box.until(() => box.has("done") && box.zombiesOf(supervisor.pid).length === 0);
  expect(box.history).toEqual(["spawned a"]);
});

test("odd names work", async () => {
  await using box = new Box();
  const names = ["two words", `it's "so"`, "-rf", "café ☕", "$(x);%", "__proto__", "x".repeat(255)];
  for (const name of names) box.script(name, 'printf "%s\\n" "$CRONMON_SERVICE"; exec sleep 1000');
  await box.supervise();
  for (const name of names) {
    await box.until(async () => (await box.cli("logs", "--", name)).out.endsWith(` ${name}\n`));
    expect((await box.cli("stop", "--", name)).out).toBe(`${name}: stopped\n`);
  }
  await box.stored();
  expect(Object.keys(JSON.parse(box.read(`${box.state}/stopped.json`)).services)).toEqual(names);
});
