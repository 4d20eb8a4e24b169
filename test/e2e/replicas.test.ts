import { expect, test } from "bun:test";
import { Box } from "../support/box";
import { freePort } from "../support/ports";
import { isAlive, sendSignal } from "../support/processes";
import { takesLock, untilFile } from "../support/scripts";

const PLAIN = `${takesLock("$CRONMON_SERVICE")}\necho "$CRONMON_SERVICE $CRONMON_REPLICA $PORT"; exec sleep 1000`;
/** It is ready once the file `ready-N` exists, and fails while the file `broken` does. */
const GATED = `${takesLock("$CRONMON_SERVICE")}\n[ ! -e broken ] || { echo no such module; exit 1; }\n${untilFile("ready-$CRONMON_REPLICA")}; echo up; exec sleep 1000`;

const servicesOf = async (box, name = "web") => (await box.request(`/status?name=${name}`)).services;
const pidsOf = async (box) => (await servicesOf(box)).map(({ pid }) => pid);
const starts = (box) => box.history.filter((line) => line.startsWith("spawned")).map((line) => line.slice(8));

async function gated(box, ...directives) {
  box.script("web", GATED, "replicas = 3", "ready = log up", "backoff = 1h", ...directives);
  await box.sh("touch ready-1 ready-2 ready-3; cronmon up; cronmon wait web");
  return pidsOf(box);
}

test("each replica has its own number, port and log, and the script's name means all of them", async () => {
  await using box = new Box();
  box.script("web", PLAIN, "replicas = 11", "port = 9000");
  box.script("web-site");
  box.script("proxy", undefined, "after = web");
  const table = async () => (await box.cli("status")).out.match(/^(web|proxy)\S*/gm);
  const names = Array.from({ length: 11 }, (_, index) => `web@${index + 1}`);
  expect(await table()).toEqual(["proxy", ...names, "web-site"]);
  await box.sh("cronmon up; cronmon wait web proxy");
  expect(await table()).toEqual(["proxy", ...names, "web-site"]);
  expect(
    starts(box)
      .filter((name) => name !== "web-site")
      .at(-1),
  ).toBe("proxy");
  expect(await box.status("web@3")).toMatchObject({ replica_of: "web", replica: 3 });
  await box.until(() => names.every((name) => box.log(name)[0]));
  expect(box.log("web@3")).toEqual(["web@3 3 9002"]);
  expect((await box.cli("logs", "web")).out.match(/web@\d+ +\|/g)).toHaveLength(11);
  expect((await box.cli("events", "web", "-n", "all")).out).toContain("web@11: started");
  expect((await box.cli("signal", "CONT", "web")).out.match(/sent/g)).toHaveLength(11);
  expect(await box.sh("cronmon exec web@2 -- printenv PORT CRONMON_SERVICE")).toBe("9001\nweb@2\n");
  expect((await box.cli("cat", "web@2")).out).toContain("replicas = 11");
  await box.sh("cronmon down");
  expect(box.history.indexOf("exited proxy")).toBeLessThan(box.history.indexOf("exited web@1"));
});

test("an edit of only the count starts or stops the difference, also after an upgrade", async () => {
  await using box = new Box();
  box.script("web", PLAIN, "replicas = 2");
  await box.sh("cronmon up; cronmon wait web");
  const [first, second] = await pidsOf(box);
  box.script("web", PLAIN, "replicas = 4");
  await box.sh("cronmon wait web; cronmon upgrade");
  expect((await pidsOf(box)).slice(0, 3)).toEqual([first, second, expect.any(Number)]);
  box.script("web", PLAIN, "replicas = 1");
  await box.until(async () => (await servicesOf(box)).length === 1);
  expect(await pidsOf(box)).toEqual([first]);
  expect(starts(box)).toEqual(["web@1", "web@2", "web@3", "web@4"]);
});

test("a stop of the script holds for replicas that come later, and a stop of one replica for that alone", async () => {
  await using box = new Box();
  box.script("web", PLAIN, "replicas = 2");
  const states = async () => (await servicesOf(box)).map(({ state }) => state);
  await box.sh("cronmon up; cronmon stop web");
  box.script("web", PLAIN, "replicas = 3");
  await box.sh("cronmon down; cronmon up; cronmon status");
  expect(await states()).toEqual(["stopped", "stopped", "stopped"]);
  await box.sh("cronmon start web; cronmon stop web@2; cronmon down; cronmon up; cronmon wait web@1 web@3");
  expect(await states()).toEqual(["running", "stopped", "running"]);
  await box.sh("cronmon rm web");
  await box.until(() => box.processes.length === 2);
});

test("a start that is refused for a bad edit leaves the script's stop, also for replicas that come later", async () => {
  await using box = new Box();
  box.script("web", PLAIN, "replicas = 1");
  await box.sh("cronmon up; cronmon stop web");
  box.script("web", PLAIN, "replicas = 1", "restart = sometimes");
  expect((await box.run(["cronmon", "start", "web"])).code).toBe(1);
  box.script("web", PLAIN, "replicas = 2");
  await box.settle();
  expect((await servicesOf(box)).map(({ state }) => state)).toEqual(["stopped", "stopped"]);
});

test("a script that gains or loses replicas, or is renamed, never runs under two names at once", async () => {
  await using box = new Box();
  const slow = "trap 'sleep 0.3; exit' TERM; sleep 1000 & wait";
  box.script("web", slow, "stop-timeout = 1m");
  await box.sh("cronmon up; cronmon wait web");
  box.script("web", slow, "stop-timeout = 1m", "replicas = 1");
  await box.sh(
    'cronmon start web; mv "$S/web" "$S/api"; cronmon start api; sed -i /replicas/d "$S/api"; cronmon start api',
  );
  expect(box.history).toEqual([
    "spawned web",
    "exited web",
    "spawned web@1",
    "exited web@1",
    "spawned api@1",
    "exited api@1",
    "spawned api",
  ]);
});

test("a script that has a replica's name goes on working, and the clash has a cure", async () => {
  await using box = new Box();
  box.script("web@1");
  await box.sh("cronmon up; cronmon wait web@1");
  const pid = await box.running("web@1");
  box.script("web", PLAIN, "replicas = 2");
  expect(await box.reaches("web", "invalid")).toMatchObject({
    reason_code: "name-clash",
    reason: expect.stringContaining("rename that script"),
  });
  expect((await box.cli("check")).out).toContain("web:2: one of its replicas would be called web@1");
  expect(await box.running("web@1")).toBe(pid);
  await box.sh('mv "$S/web@1" "$S/other"; cronmon start web other');
  expect(await servicesOf(box)).toMatchObject([{ name: "web@1", replica: 1, state: "running" }, { name: "web@2" }]);
  await box.until(() => box.log("web@1")[0]);
  expect(box.log("web@1")).toEqual(["web@1 1 "]);
});

test.each([
  [["replicas = 65"], "from 1 to 64"],
  [["replicas = 2", "schedule = @daily"], "a job cannot have replicas"],
  [["port = 9000", "listen = 8080"], "keep one of the two"],
  [["port = 65535", "replicas = 2"], "above 65535"],
  [["listen = example.org:80"], "not an IP address"],
  [["listen = 70000"], "not a port or a path"],
  [["ready = tcp $PORT"], "$PORT, which is not set"],
  [["watch = true"], "is not a file pattern"],
])("%j is a mistake", async (directives, cause) => {
  await using box = new Box();
  box.script("a", undefined, ...directives);
  expect(JSON.parse((await box.cli("status", "--json")).out).services).toMatchObject([
    { state: "invalid", reason: expect.stringContaining(cause) },
  ]);
});

test("a roll goes on only when the new replica is ready, shows its progress, and lasts through an upgrade", async () => {
  await using box = new Box();
  const [, second, third] = await gated(box);
  await box.sh("rm ready-*");
  const restart = box.spawn(["cronmon", "restart", "web"]);
  await box.until(() => restart.out.includes("web: replacing web@1 (1 of 3)"));
  expect((await box.cli("status")).out).toContain(
    "a rolling restart is under way, and 2 of 3 replicas are on the old code",
  );
  await box.sh("cronmon upgrade");
  expect((await pidsOf(box)).slice(1)).toEqual([second, third]);
  box.write("ready-1", "");
  await box.until(() => restart.out.includes("web: replacing web@2 (2 of 3)"));
  expect((await pidsOf(box))[2]).toBe(third);
  await box.sh("touch ready-2 ready-3");
  expect(await restart.result).toMatchObject({ code: 0, err: "" });
  expect(box.history.slice(3)).toEqual(
    [1, 2, 3].flatMap((number) => [`exited web@${number}`, `spawned web@${number}`]),
  );
  expect(box.has("clashes")).toBe(false);
});

test("a failure halts the roll until the next restart, which begins with the broken replica", async () => {
  await using box = new Box();
  box.script(".notify", 'cat > "alert-$CRONMON_EVENT"');
  const [, , third] = await gated(box);
  await box.sh("rm ready-1");
  const restart = box.cli("restart", "web");
  await box.until(() => starts(box).length === 4 && box.processes.some(({ command }) => command === "sleep 0.05"));
  await box.sh("touch broken ready-1");
  expect(await restart).toMatchObject({
    code: 1,
    err: expect.stringMatching(/web@2: failed to start.*\n {2}\| no such module\nweb@3: it still runs the old code/),
  });
  expect((await box.cli("status", "web")).out).toContain("has halted, and 1 of 3 replicas is on the old code");
  await box.until(() =>
    /^web on .*web@2 did not start properly; 1 of 3[\s\S]*no such module/.test(box.read("alert-roll-halted")),
  );

  await box.sh("rm broken; cronmon upgrade; cronmon start web@2");
  expect(await box.status("web@3")).toMatchObject({ pid: third, old_code: true, reason_code: "roll-halted" });
  expect((await box.cli("status", "--check")).code).toBe(1);
  await box.sh("touch broken; ! cronmon restart web@2; rm broken");
  const before = starts(box).length;
  await box.sh("cronmon restart web; cronmon status --check");
  expect(starts(box).slice(before)).toEqual(["web@2", "web@1", "web@3"]);
});

test("with no check, a run that dies within its first second halts the roll of an edit", async () => {
  await using box = new Box();
  box.script("web", PLAIN, "replicas = 2", "backoff = 1h");
  await box.sh("cronmon up; cronmon wait web");
  const [, second] = await pidsOf(box);
  const edit = await box.run(["cronmon", "edit", "web"], {
    env: { EDITOR: "sed -i 's/exec sleep 1000/sleep 0.2; exit 3/'" },
  });
  expect(edit).toMatchObject({
    code: 1,
    err: expect.stringMatching(/web@1: exited with code 3[\s\S]*web@2: it still runs the old code/),
  });
  expect(isAlive(second)).toBe(true);
  // The very text that the second replica still runs.
  box.script("web", PLAIN, "replicas = 2", "backoff = 1h");
  await box.running("web@2", second);
});

test.each([
  ["a second restart", "cronmon restart web & sleep 0.5; touch ready-1; wait $!", "running"],
  ["a stop", "cronmon stop web", "stopped"],
  ["a kill of the supervisor", "kill -9 $SUPERVISOR; touch ready-1", "running"],
])("after %s during a roll, no old process is left, and none ran twice", async (_, line, state) => {
  await using box = new Box();
  const old = await gated(box, `listen = ${freePort()}`);
  await box.sh("rm ready-1");
  const restart = box.cli("restart", "web");
  await box.reaches("web@1", "starting");
  await box.sh(line, { env: { SUPERVISOR: String(await box.supervisorPid()) } });
  await restart;
  await box.until(
    async () => !old.some(isAlive) && (await servicesOf(box)).every((service) => service.state === state),
  );
  expect(box.has("clashes")).toBe(false);
});

test("a replica that crashes has a backoff of its own, and a bad edit is told of once", async () => {
  await using box = new Box();
  const [first, second] = await gated(box);
  sendSignal(first, "SIGKILL");
  await box.reaches("web@1", "backoff");
  box.script("web", GATED, "replicas = 3", "nise = 1");
  await box.settle();
  expect(await box.status("web@2")).toMatchObject({ pid: second, problem: expect.stringContaining("nise") });
  expect(box.warnings).toHaveLength(1);
});

test("add takes the new directives, and --exit-with waits for all replicas", async () => {
  await using box = new Box();
  await box.sh(
    "mkdir site; cd site; cronmon add web --replicas 2 --listen a.sock --watch src --restart never -- sh -c 'exit $((CRONMON_REPLICA - 1))'",
  );
  expect(box.read(`${box.scripts}/web`)).toContain(
    `cwd = ${box.path("site")}\n# cronmon: replicas = 2\n# cronmon: listen = ${box.path("site/a.sock")}`,
  );
  expect((await box.cli("--exit-with", "web")).code).toBe(1);
  expect(starts(box)).toEqual(["web@1", "web@2"]);
});
