/** Exit code 0 means that what was asked for is so now. */
import { expect, test } from "bun:test";
import { Box, isRoot } from "../support/box";
import { freePort } from "../support/ports";
import { httpServer, untilFile } from "../support/scripts";

const failing = (text) => ({ code: 1, err: expect.stringContaining(text) });

async function withOneRunning(box, ...script) {
  box.script("a", ...script);
  await box.cli("up");
  await box.sh("cronmon wait a");
  return box.running("a");
}

test("start waits for a script that was saved a moment ago, and shows how that failed", async () => {
  await using box = new Box();
  await withOneRunning(box);
  box.script("a", "echo no such table; exit 7", "backoff = 1h");
  expect(await box.cli("start", "a")).toMatchObject(failing("exited with code 7\n  | no such table"));
});

test("start of a run that has only just begun waits for its first second", async () => {
  await using box = new Box();
  box.script("a", `${untilFile("go")}; exit 7`, "backoff = 1h");
  await box.supervise();
  await box.sh("cronmon stop a");
  const first = box.request("/start", { names: ["a"] });
  await box.reaches("a", "running");
  const second = box.request("/start", { names: ["a"] });
  await box.request("/ping");
  box.write("go", "");
  expect((await second).results[0].ok).toBe((await first).results[0].ok);
});

test.each(["start", "reload"])("%s names an edit that was refused", async (command) => {
  await using box = new Box();
  const pid = await withOneRunning(box, undefined, "reload = CONT");
  box.script("a", undefined, "reload = CONT", "nise = 1");
  expect(await box.cli(command, "a")).toMatchObject(failing('a:3: "nise" is not a directive'));
  expect(await box.running("a")).toBe(pid);
});

test("start with an edit that cannot be applied, for want of what it comes after, says so", async () => {
  await using box = new Box();
  box.script("db");
  await withOneRunning(box);
  await box.sh("cronmon stop db");
  box.script("a", undefined, "after = db");
  expect(await box.cli("start", "a")).toMatchObject(
    failing("its last edit is not applied: it comes after db, which is stopped"),
  );
});

test("status, wait, signal and reload take in what was saved a moment ago", async () => {
  await using box = new Box();
  const first = await withOneRunning(box, undefined, "reload = CONT");
  box.script("b");
  expect((await box.cli("status")).out).toMatch(/^b +running/m);
  box.script("c");
  expect(await box.cli("signal", "CONT", "c")).toMatchObject({ code: 0 });
  box.script("a", "exec sleep 2000", "reload = CONT");
  expect(await box.cli("reload", "a")).toMatchObject({ code: 0, out: expect.not.stringContaining(`pid ${first})`) });
  box.script("a", "exit 1", "restart = never");
  expect(await box.cli("wait", "a")).toMatchObject(failing("it will not become ready, since it has failed"));
});

test("wait does not answer for the old run while an edit is held back by another script's changes", async () => {
  await using box = new Box();
  box.script("b");
  await withOneRunning(box);
  box.spawn(["sh", "-c", `while :; do echo >> ${box.scripts}/b; touch changing; sleep 0.05; done`]);
  await box.until(() => box.has("changing"));
  box.script("a", "exit 1", "restart = never", "ready = log never");
  expect(await box.cli("wait", "a")).toMatchObject(failing("it will not become ready, since it has failed"));
});

test("reload fails, with the output, if the new code dies after a moment", async () => {
  await using box = new Box();
  const code = "trap 'rm up; sleep 0.5; echo bad config; exit 3' HUP; touch up; while :; do sleep 0.05; done";
  await withOneRunning(box, code, "ready = exec [ -e up ]", "reload = HUP", "backoff = 1h");
  expect(await box.cli("reload", "a")).toMatchObject(failing("exited with code 3\n  | bad config"));
});

test("reload fails if the service lives on and is no longer ready", async () => {
  await using box = new Box();
  await withOneRunning(
    box,
    "touch up; exec sleep 1000",
    "ready = exec [ -e up ]",
    "ready-timeout = 2s",
    "reload = exec rm up",
  );
  expect(await box.cli("reload", "a")).toMatchObject(failing("not reloaded: it is no longer ready"));
  expect((await box.cli("events", "--failed")).out).toContain("no longer ready");
});

test("a directive below code is named by status, and hinted at by the table and by edit", async () => {
  await using box = new Box();
  box.drop("a", "#!/bin/sh\nset -eu\n# cronmon: env = TOKEN=hunter2\nexec sleep 1000\n");
  for (const step of ["true", "cronmon up"]) {
    await box.sh(step);
    expect((await box.cli("status", "a")).out).toMatch(/Warning +the directive "env" on line 3 is ignored/);
    expect((await box.cli("status")).out).toContain("the directive on line 3 is ignored");
    expect((await box.cli("status", "--json")).out).not.toContain("hunter2");
  }
  const edit = await box.run(["cronmon", "edit", "a"], { env: { EDITOR: "sed -i s/1000/2000/" } });
  expect(edit.err).toContain("on line 3 is ignored");
});

test("a job whose last run failed says so first, and is named below the table", async () => {
  await using box = new Box();
  box.script("backup", "exit 2", "schedule = @yearly");
  await box.sh("cronmon up; ! cronmon start backup --wait");
  const { out } = await box.cli("status");
  expect(out).toMatch(/^backup +scheduled[ 0-]+the last run failed: exited with code 2; next run/m);
  expect(out).toContain("The last run of backup FAILED");
  expect((await box.cli("events", "--failed")).out).toMatch(/^[^\n]*backup: scheduled: exited with code 2\n$/);
});

test("a hook that fails shows in status and doctor, through a restart, until it has worked", async () => {
  await using box = new Box();
  box.script(".notify", "[ -e mended ]");
  for (const name of ["a", "b"]) box.script(name, "exit 1", "schedule = @yearly");
  await box.sh("cronmon up; ! cronmon start a --wait");
  await box.warned(".notify failed");
  for (const step of ["true", "cronmon down", "cronmon up"]) {
    await box.sh(step);
    expect((await box.cli("status")).out, step).toMatch(
      /alerts are not being sent: \.notify failed .*exited with code 1/,
    );
    expect((await box.cli("doctor")).out, step).toMatch(/^problem +alerts are not being sent/m);
  }
  await box.sh("touch mended; ! cronmon start b --wait");
  await box.until(() => box.events("alert sent").length > 0);
  expect((await box.cli("status")).out).not.toContain("alerts");
});

test("a hook that a shutdown ends is not said to have timed out", async () => {
  await using box = new Box();
  box.script(".notify", "touch alerting; exec sleep 1000");
  box.script("a", "exit 1", "restart = never");
  await box.cli("up");
  await box.until(() => box.has("alerting"));
  await box.cli("down");
  expect(box.warnings.join()).toContain("it was ended after 2s, since cronmon was shutting down");
});

test.each([
  [".config", "true"],
  [".config/cronmon", "cronmon up"],
  [".config/cronmon/scripts", "true"],
  [".config/cronmon/scripts", "cronmon up"],
])("%s that cannot be read, after %s, is never shown as empty", async (folder, first) => {
  await using box = new Box();
  box.script("a");
  await box.sh(`${first}; chmod 0 ${folder}`);
  for (const line of [
    "status",
    "status --json",
    "logs",
    "cat a",
    "rm -f a",
    "check",
    "doctor",
    "export systemd --to units",
  ]) {
    const { code, out, err } = await box.cli(...line.split(" "));
    expect(code, line).toBe(1);
    expect(out + err, line).toMatch(new RegExp(`${box.path(folder)}.*permission denied`));
    expect(out, line).not.toContain("No services yet");
  }
  await box.sh(`chmod 700 ${folder}`);
});

test("a service's commands go to its own instance, but for names that only the default one has", async () => {
  await using box = new Box();
  for (const name of ["b", "only-default"]) box.script(name);
  box.write("work/scripts/b", "#!/bin/sh\nexec sleep 1000\n", 0o755);
  const commands =
    "cronmon stop b; cronmon stop only-default; cronmon status > seen; XDG_CONFIG_HOME=~/.config cronmon status > chosen";
  box.write("work/scripts/deploy", `#!/bin/sh\n# cronmon: restart = never\n${commands}; touch through\n`, 0o755);
  await box.sh("cronmon up; cronmon -j work/journal.json -s work/scripts up");
  await box.until(() => box.has("through"));
  expect(box.read("seen")).toMatch(/^b +stopped/m);
  expect(box.read("chosen")).toMatch(/^b +running[^\n]*\nonly-default +stopped/m);
});

test.skipIf(!isRoot)("upgrade from another PID namespace tells the truth, and --restart is refused there", async () => {
  await using box = new Box();
  box.script("a");
  await box.supervise({ wrapper: ["unshare", "--pid", "--fork", "--mount-proc"] });
  for (const _round of [1, 2, 3]) {
    expect(await box.cli("upgrade")).toEqual({
      code: 0,
      out: expect.stringMatching(/^[^\n]*no service was restarted\n$/),
      err: "",
    });
  }
  expect(await box.cli("upgrade", "--restart")).toMatchObject(failing("another PID namespace"));
  expect(box.history).toEqual(["spawned a"]);
});

test("doctor is content with the ticks of another scheduler, but not with those from before uninstall", async () => {
  await using box = new Box();
  await box.sh("cronmon install; cronmon tick; cronmon uninstall; chmod -R go= .config");
  expect((await box.cli("doctor")).out).toContain("cronmon is not in your crontab");
  await box.sh("rm bin/crontab; mkdir bare; ln -s /bin/sh bare; cronmon tick");
  const { code, out } = await box.run([box.binary, "doctor", "--json"], { env: { PATH: box.path("bare") } });
  expect(JSON.parse(out)).toMatchObject({
    ok: true,
    findings: expect.arrayContaining([{ level: "ok", text: expect.stringContaining("a scheduler other"), cure: null }]),
  });
  expect(code).toBe(0);
});

test("up exits 1 if the folder that it names is not the one that is supervised", async () => {
  await using box = new Box();
  await box.sh("cronmon up");
  expect(await box.cli("up", "-s", "other")).toMatchObject(failing("the running supervisor watches"));
});

test("status --check names each service that is in trouble, and no other", async () => {
  await using box = new Box();
  box.script("good");
  box.script("paused", "exit 1");
  box.script("step", "true", "ready = exit");
  box.script("job", "exit 1", "schedule = @yearly");
  expect(await box.cli("status", "--check")).toMatchObject({
    code: 1,
    out: expect.stringContaining("cronmon is not running"),
  });
  await box.sh("cronmon up; cronmon stop paused");
  expect(await box.cli("status", "--check")).toMatchObject({ code: 0, out: "No trouble in 4 services\n" });

  box.script("looping", "sleep 0.2; exit 1", "backoff = 0s");
  box.script("mistyped", undefined, "nise = 1");
  box.script("orphan", undefined, "after = nosuch");
  box.script("sick", undefined, "health = exec false", "health-interval = 100ms", "backoff = 0s");
  await box.cli("start", "job");
  await box.until(() => ["looping", "sick"].every((name) => box.events("process exited", name).length > 1));
  for (const _look of [1, 2, 3, 4, 5]) {
    const { code, out } = await box.cli("status", "--check");
    expect(out.match(/^\w+/gm)).toEqual(["job", "looping", "mistyped", "orphan", "sick"]);
    expect(code).toBe(1);
  }
  expect((await box.cli("status", "--check", "good", "st*")).code).toBe(0);
  expect((await box.cli("status", "good", "step", "good")).out.match(/^(good|step|job) /gm)).toEqual([
    "good ",
    "step ",
  ]);
});

test("wait returns once each is ready, and exits 1 at the timeout or where that can never be", async () => {
  await using box = new Box();
  const port = freePort();
  box.script("web", `${untilFile("go")}; exec ${httpServer(port)}`, `ready = tcp ${port}`);
  box.script("app", undefined, "after = web");
  box.script("orphan", undefined, "after = nosuch");
  expect(await box.cli("wait", "web")).toMatchObject(failing("cronmon is not running"));
  await box.cli("up");
  expect(await box.cli("wait", "web", "--timeout", "200ms")).toMatchObject(
    failing("web: not ready after 200ms; it is starting"),
  );
  expect(await box.cli("wait", "web", "orphan")).toMatchObject(failing("orphan: it will not become ready"));
  expect(await box.cli("wait", "nosuch")).toMatchObject(failing("no service named"));
  const waiting = box.cli("wait", "app", "web");
  box.write("go", "");
  expect(await waiting).toMatchObject({ code: 0, out: "app: ready\nweb: ready\n" });
  await box.sh("cronmon stop web");
  expect(await box.cli("wait", "web")).toMatchObject(failing("since it is stopped"));
});

test.each([
  ["its exit code", 7, "exit 7", "restart = never"],
  ["0 once a retry has succeeded", 0, "[ -e tried ] || { touch tried; exit 1; }", "restart = on-failure"],
  ["its code once max-restarts is reached", 3, "exit 3", "max-restarts = 1"],
  ["128 and its signal", 137, "kill -9 $$", "restart = never"],
  ["1 for a script that cannot be used", 1, "true", "nise = 1"],
  ["1 if it waits for what does not exist", 1, "true", "after = nosuch"],
  ["1 for a job", 1, "true", "schedule = @daily"],
])("--exit-with stops the rest, and exits with %s", async (_, code, ...script) => {
  await using box = new Box();
  box.script("main", ...script);
  box.script("other");
  expect((await box.cli("--exit-with", "main")).code).toBe(code);
  expect(box.entries.at(-1).type).toBe("monitor quit");
  expect(box.processes).toEqual([]);
});

test("--exit-with lasts through an upgrade, and fails for an unknown name or beside another supervisor", async () => {
  await using box = new Box();
  box.script("main", `${untilFile("go")}; exit 5`, "restart = never");
  expect(await box.cli("--exit-with", "mian")).toMatchObject(failing('did you mean "main"?'));
  const supervisor = await box.supervise({ command: [box.binary, "--exit-with", "main"] });
  expect(await box.cli("--exit-with", "main")).toMatchObject(failing("already running"));
  await box.sh("cronmon upgrade; touch go");
  expect(await supervisor.exited).toBe(5);
});

test("the list of all services measures memory again when a process has grown, and not for a few pages", async () => {
  await using box = new Box();
  await box.sh("mkfifo go");
  const program = `
kept = []
for step, size in enumerate([200_000_000, 500_000, 20_000_000]):
    kept.append(b"x" * size); open(f"grown{step}", "w"); open("go").read()`;
  box.write("grow.py", program);
  box.script("a", "exec python3 grow.py");
  await box.supervise();
  const memoryAfter = async (step) => {
    if (step > 0) await box.sh("echo > go");
    await box.until(() => box.has(`grown${step}`));
    return (await box.request("/status")).services[0].memory_bytes;
  };
  const first = await memoryAfter(0);
  expect(await memoryAfter(1)).toBe(first);
  expect(await memoryAfter(2)).toBeGreaterThan(first + 15e6);
});

test("the list of all services shows a fork and new memory at once, after a service has slept", async () => {
  await using box = new Box();
  await box.sh("mkfifo go");
  box.script(
    "a",
    `read go < go; python3 -c 'import time; x = b"x" * 50_000_000; open("grown", "w"); time.sleep(1000)'`,
  );
  await box.supervise();
  await box.running("a");
  const listed = async () => (await box.request("/status")).services[0];
  for (const _ of [1, 2, 3]) expect(await listed()).toMatchObject({ processes: 1 });
  await box.sh("echo > go");
  await box.until(() => box.has("grown"));
  const { processes, memory_bytes } = await listed();
  expect([processes, memory_bytes > 50e6]).toEqual([2, true]);
});

test("--exit-with starts its service although a stop ended the last supervisor", async () => {
  await using box = new Box();
  box.script("main", "[ -e again ] && exit 7; touch again; exec sleep 1000", "restart = never");
  const first = await box.supervise({ command: [box.binary, "--exit-with", "main"] });
  await box.until(() => box.has("again"));
  await box.cli("stop", "main");
  expect(await first.exited).toBe(0);
  expect((await box.cli("--exit-with", "main")).code).toBe(7);
});
