/** Reloads, notifications, conditions, intervals and limits on restarts. */
import { expect, test } from "bun:test";
import { Box, isRoot } from "../support/box";
import { privateMounts } from "../support/mounts";
import { freePort } from "../support/ports";
import { isAlive } from "../support/processes";
import { httpServer, redisServer, untilFile } from "../support/scripts";

const HEARS_HUP = "trap 'echo reloaded' HUP; echo up; while :; do sleep 0.05; done";

test("reload does what the directive says, and nothing without one", async () => {
  await using box = new Box();
  box.script("bare", HEARS_HUP);
  box.script("signalled", HEARS_HUP, "reload = HUP", "ready = log up");
  box.script(
    "slow",
    HEARS_HUP,
    `reload = exec touch began; ${untilFile("go")}; kill -HUP $CRONMON_PID`,
    "ready = log up",
  );
  box.script("wrong", HEARS_HUP, "reload = exec echo bad config; exit 3");
  await box.cli("up");
  const pids = () => Promise.all(["bare", "signalled", "slow", "wrong"].map((name) => box.running(name)));
  const before = await pids();
  expect(await box.cli("reload", "bare")).toMatchObject({ code: 1, err: expect.stringContaining("reload = HUP") });
  expect(await box.cli("reload", "wrong")).toMatchObject({
    code: 1,
    err: expect.stringMatching(/code 3\n.*bad config/),
  });
  box.script("mortal", undefined, "reload = HUP");
  await box.running("mortal");
  expect(await box.cli("reload", "mortal")).toMatchObject({ code: 1, err: expect.stringContaining("its run ended") });
  const reloading = box.cli("reload", "s*");
  await box.until(() => box.has("began"));
  await box.sh("cronmon upgrade; touch go");
  expect(await reloading).toMatchObject({
    code: 0,
    out: expect.stringMatching(/^signalled: reloaded.*\nslow: reloaded/),
  });
  await box.until(() => ["signalled", "slow"].every((name) => box.log(name).join() === "up,reloaded"));
  expect(await pids()).toEqual(before);
  expect(box.log("bare")).toEqual(["up"]);
});

test("redis says by sd_notify that it is ready, and its status shows", async () => {
  await using box = new Box();
  box.script("redis", `${untilFile("go")}; exec ${redisServer(freePort())} --supervised systemd`, "ready = notify");
  box.script("app", undefined, "after = redis");
  await box.cli("up");
  await box.reaches("app", "waiting");
  await box.sh("cronmon upgrade");
  expect(await box.status("redis")).toMatchObject({ state: "starting", reason: expect.stringContaining("READY=1") });
  box.write("go", "");
  await box.running("app");
  await box.until(async () => /redis +running.*Ready to accept/.test((await box.cli("status")).out));
});

test("each start waits for all its conditions, with no backoff", async () => {
  await using box = new Box();
  const port = freePort();
  box.script("client", undefined, "wait-for = path ~/disk/data", `wait-for = tcp ${port}`, "cwd = ~/disk");
  await box.cli("up");
  const waitsFor = (text) => box.until(async () => (await box.reaches("client", "waiting")).reason.includes(text));
  await waitsFor(box.path("disk/data"));
  expect(await box.cli("start", "client")).toMatchObject({
    code: 1,
    err: expect.stringContaining("waits for the path"),
  });
  await box.sh("cronmon upgrade; mkdir -p disk/data");
  await waitsFor(`tcp ${port}`);
  box.script("server", `exec ${httpServer(port)}`);
  const pid = await box.running("client");
  await box.sh(`rmdir disk/data; kill ${pid}`);
  await waitsFor("disk/data");
  expect(box.events("process spawned", "client").length).toBe(1);
  expect(box.events("process spawn error")).toEqual([]);
});

test.if(isRoot)("a folder is no mount, and a mount that hangs stalls nothing else", async () => {
  await using box = new Box();
  const mounts = await privateMounts(box);
  await box.sh("mkdir 'my disk' hung");
  // A FUSE mount whose server never answers.
  const mountHung = `exec 3<> /dev/fuse; mount -i -t fuse -o fd=3,rootmode=40000,user_id=${box.uid},group_id=${box.uid} none hung; echo ready; exec sleep 1000`;
  const server = box.spawn(["sh", "-ec", mountHung], { wrapper: mounts.wrapper, keepsRoot: true });
  await box.until(() => server.out);
  box.script("stuck", undefined, "wait-for = path ~/hung/data", "cwd = ~/hung/data");
  box.script("torrent", undefined, "wait-for = mount ~/my disk");
  await box.supervise({ wrapper: mounts.wrapper });
  expect((await box.reaches("torrent", "waiting")).reason).toContain("a mount on");
  expect((await box.reaches("stuck", "waiting")).reason).toContain("does not answer");
  await mounts.tmpfs("my disk", "size=64k");
  await box.running("torrent");
  expect(await box.cli("down")).toMatchObject({ code: 0 });
});

test("an interval counts from the last start, and carries over a restart of cronmon", async () => {
  await using box = new Box();
  box.script("quick", "echo >> runs", "schedule = every 1s");
  box.script("rare", "true", "schedule = every 2h", "jitter = 10m");
  await box.cli("up");
  await box.until(() => box.lines("runs").length >= 3);
  await box.sh("cronmon start rare");
  const { next_run } = await box.status("rare");
  const started = Date.parse(
    box.entries.find(({ type, data }) => type === "process spawned" && data.file === "rare").time,
  );
  expect((Date.parse(next_run) - started) / 60_000).toBeWithin(119.9, 130.1);
  await box.sh("cronmon down; cronmon up");
  expect(await box.reaches("rare", "scheduled")).toMatchObject({ next_run });
  expect(box.events("process spawned", "rare")).toHaveLength(1);
});

test("max-restarts gives up with an alert, also past a restart of cronmon, until start or an edit", async () => {
  await using box = new Box();
  box.drop(".notify", "#!/bin/sh\necho $CRONMON_EVENT >> alerts\n");
  const save = (code) => box.script("bad", `echo >> runs; exit ${code}`, "max-restarts = 2", "backoff = 0s");
  const failsAfter = (runs) =>
    box.until(async () => (await box.reaches("bad", "failed")) && box.lines("runs").length === runs);
  save(1);
  await box.cli("up");
  await failsAfter(3);
  await box.until(() => box.lines("alerts").includes("gave-up"));
  await box.sh("cronmon down; cronmon up");
  await failsAfter(3);
  await box.cli("start", "bad");
  await failsAfter(6);
  save(2);
  await failsAfter(9);
});

test("success-exit and umask", async () => {
  await using box = new Box();
  box.script("sync", "umask; exit 24", "restart = on-failure", "success-exit = 23, 24", "umask = 027");
  box.script("other", "exit 25", "restart = never", "success-exit = 24");
  await box.supervise();
  await Promise.all([box.reaches("sync", "done"), box.reaches("other", "failed")]);
  expect(box.log("sync")).toEqual(["0027"]);
});

test("a stop ends a reload that is under way, and closes the notify socket", async () => {
  await using box = new Box();
  box.script("a", undefined, "reload = exec echo $$ > reloading; exec sleep 1000", "stop-timeout = 1h");
  box.script("b", "echo $NOTIFY_SOCKET; exec sleep 1000", "ready = notify");
  await box.supervise();
  await box.running("a");
  const [address, reload] = [await box.until(() => box.log("b")[0]), box.cli("reload", "a")];
  const command = await box.pidIn("reloading");
  const isOpen = () => box.read("/proc/net/unix").includes(` ${address}\n`);
  expect(isOpen()).toBe(true);
  const stop = box.cli("stop", "a", "b");
  await box.until(() => !isAlive(command));
  expect((await stop).code).toBe(0);
  expect((await reload).code).toBe(1);
  expect(isOpen()).toBe(false);
});

test("a service starts after a job that is ready, though the job's own dependency waits for a condition", async () => {
  await using box = new Box();
  box.script("db", undefined, "wait-for = exec false");
  box.script("job", "true", "schedule = @yearly", "after = db");
  box.script("web", undefined, "after = job");
  await box.supervise();
  await box.running("web");
  expect((await box.status("db")).state).toBe("waiting");
});
