/** What the manual says a service, a hook and a command are given, and where the limits are. */
import { expect, test } from "bun:test";
import { readdirSync, statSync } from "node:fs";
import { Box } from "../support/box";
import { untilFile } from "../support/scripts";

const MIB = 1024 * 1024;
const modeOf = (path) => (statSync(path).mode & 0o777).toString(8);
const variablesIn = (box, file) => Object.fromEntries(box.lines(file).map((line) => line.split(/=(.*)/, 2)));
const noting = (command, file) => `${command} > ${file}.tmp; mv ${file}.tmp ${file}`;

test("a service sees neither of cronmon's own variables, and may set PYTHONUNBUFFERED and miss an optional file", async () => {
  await using box = new Box();
  box.write(`${box.scripts}/.env`, "CRONMON_TZ=UTC\nCRONMON_UMASK=027\n");
  box.script("a", `${noting("env", "seen")}; exec sleep 1000`, "env-file = -~/missing.env", "env = DATA=~/a:~/b");
  await box.supervise({ env: { PYTHONUNBUFFERED: "", NOTIFY_SOCKET: "@not-for-services" } });
  await box.until(() => box.has("seen"));
  const seen = variablesIn(box, "seen");
  for (const name of ["CRONMON_TZ", "CRONMON_UMASK", "NOTIFY_SOCKET"]) expect(seen[name], name).toBeUndefined();
  expect(seen.PYTHONUNBUFFERED).toBe("");
  expect(seen.DATA).toBe(`${box.home}/a:${box.home}/b`);
  expect(modeOf(box.path("seen"))).toBe("640");
});

test("a service's soft limit on open files is the hard one", async () => {
  await using box = new Box();
  box.script("a", "ulimit -Sn; exec sleep 1000");
  await box.supervise({ command: ["prlimit", "--nofile=256:1000", "cronmon"] });
  expect(await box.until(() => box.log("a")[0])).toBe("1000");
});

test("the hook has the variables of scripts/.env, and one that is not executable is not run", async () => {
  await using box = new Box();
  box.write(`${box.scripts}/.env`, "TOKEN=secret\n");
  box.script(".notify", noting("env", "seen"));
  box.script("a", "exit 1", "restart = never");
  await box.supervise();
  await box.until(() => box.events("alert sent")[0]);
  expect(variablesIn(box, "seen")).toMatchObject({ TOKEN: "secret", CRONMON_EVENT: "crash", CRONMON_COUNT: "1" });
  await box.sh('chmod -x "$S/.notify"');
  box.script("b", "exit 2", "restart = never");
  await box.reaches("b", "failed");
  await box.cli("down");
  expect(box.events("alert sent").length).toBe(1);
  expect(box.warnings).toEqual([]);
});

test("a check has the service's folder, variables and PID, and health waits for readiness", async () => {
  await using box = new Box();
  box.script(
    "a",
    "exec sleep 1000",
    "cwd = tmp",
    "env = WORD=hello",
    'ready = exec echo "$WORD $CRONMON_PID" >> probes; [ $(wc -l < probes) -ge 5 ]',
    "health = exec echo health >> probes",
    "health-interval = 50ms",
  );
  await box.supervise();
  const pid = await box.running("a");
  await box.until(() => box.lines("tmp/probes").includes("health"));
  expect(box.lines("tmp/probes").slice(0, 6)).toEqual([...Array(5).fill(`hello ${pid}`), "health"]);
});

test("an env file over 1 MiB is skipped if it is the shared one, and fails the start if it is a service's", async () => {
  await using box = new Box();
  const ofSize = (size) => `${"WORD=hello\n#".padEnd(size - 1)}\n`;
  box.write(`${box.scripts}/.env`, ofSize(MIB + 1));
  box.write("large.env", ofSize(MIB + 1));
  box.write("largest.env", ofSize(MIB));
  box.script("shared", 'echo "[$WORD]"; exec sleep 1000');
  box.script("fits", 'echo "[$WORD]"; exec sleep 2000', "env-file = largest.env");
  box.script("over", "exec sleep 1000", "env-file = large.env");
  await box.supervise();
  expect(await box.until(() => box.log("shared")[0])).toBe("[]");
  expect(await box.until(() => box.log("fits")[0])).toBe("[hello]");
  await box.warned(`${box.scripts}/.env`);
  await box.reaches("over", "invalid");
});

test("directives count within the first 64 KiB, and doctor names a script that has one further on", async () => {
  await using box = new Box();
  const directive = "\n# cronmon: env = WORD=hello\n";
  const endingAt = (end) =>
    `${"#!/bin/sh\n#".padEnd(end - directive.length)}${directive}echo "[$WORD]"; exec sleep 1000\n`;
  box.drop("within", endingAt(64 * 1024));
  box.drop("beyond", endingAt(64 * 1024 + 1));
  await box.supervise();
  expect(await box.until(() => box.log("within")[0])).toBe("[hello]");
  expect(await box.until(() => box.log("beyond")[0])).toBe("[]");
  expect((await box.cli("doctor")).out).toContain("beyond");
});

test("a script that needs a cleaned copy may have 16 MiB, and the copy is private", async () => {
  await using box = new Box();
  const ofSize = (size) => '#!/bin/sh\r\necho "$0"; exec sleep 1000\r\n'.padEnd(size, "#");
  box.drop("fits", ofSize(16 * MIB));
  box.drop("over", ofSize(16 * MIB + 1));
  await box.supervise();
  expect(await box.until(() => box.log("fits")[0])).toBe(`${box.state}/clean/fits`);
  expect(modeOf(`${box.state}/clean/fits`)).toBe("700");
  await box.until(() => box.events("process spawn error", "over")[0]);
  expect(box.events("process spawned", "over")).toEqual([]);
});

test("a name may have 255 bytes, and a file whose name is not UTF-8 costs a warning", async () => {
  await using box = new Box();
  await box.supervise();
  const longest = `${"é".repeat(127)}a`;
  expect((await box.cli("add", `${longest}a`, "--", "sleep", "1000")).code).toBe(2);
  expect((await box.cli("add", longest, "--", "echo", "hello")).code).toBe(0);
  await box.until(() => box.events("process spawned", longest)[0]);
  await box.sh(String.raw`file="$S/$(printf 'caf\351')"; echo 'touch ran' > "$file"; chmod +x "$file"`);
  await box.warned("caf\ufffd");
  expect(box.has("ran")).toBe(false);
});

test("the state folder is private and ignored by git, and a damaged file is set aside", async () => {
  await using box = new Box();
  box.write(`${box.state}/stopped.json`, "{ damaged");
  box.script("a", "echo hello; exec sleep 1000");
  await box.supervise({ command: ["sh", "-c", "umask 0; exec cronmon"] });
  await box.until(() => box.log("a")[0]);
  await box.warned("stopped.json");
  expect(box.read(`${box.state}/stopped.json.damaged`)).toBe("{ damaged");
  await box.cli("stop", "a");
  await box.stored();
  expect(JSON.parse(box.read(`${box.state}/stopped.json`))).toEqual({ version: 1, services: { a: true } });
  expect(box.read(`${box.state}/.gitignore`)).toBe("*\n");
  expect(modeOf(box.state)).toBe("700");
  for (const path of [box.journal, box.logPath("a"), `${box.state}/services.json`]) {
    expect(modeOf(path), path).toBe("600");
  }
});

test("start --all starts what was stopped, and leaves a one-off that is done", async () => {
  await using box = new Box();
  box.script("once", "true", "restart = never");
  box.script("held", untilFile("go"), "ready = exec true");
  await box.supervise();
  await box.reaches("once", "done");
  await box.sh("cronmon stop held; cronmon start --all");
  expect((await box.status("held")).state).toBe("running");
  expect(box.events("process spawned", "once").length).toBe(1);
});

test("logs gives 20 lines, or all that are asked for, and minds letter case only for a capital", async () => {
  await using box = new Box();
  box.script("a");
  const lines = [...Array.from({ length: 30 }, (_, index) => `error ${index}`), "Error last"];
  box.write(box.logPath("a"), lines.map((line) => `2020-01-01T00:00:00.000Z ${line}\n`).join(""));
  const counts = { "": 20, "-n all": 31, "--since 2019-01-01": 31, "--grep error": 31, "--grep Error": 1 };
  for (const [flags, count] of Object.entries(counts)) {
    expect(Number(await box.sh(`cronmon logs a ${flags} | wc -l`)), flags).toBe(count);
  }
});

test("exec has the service's umask and the command's exit code, and edit prefers VISUAL", async () => {
  await using box = new Box();
  box.script("a", "exec sleep 1000", "umask = 027");
  box.script("b");
  expect(await box.cli("exec", "a", "--", "sh", "-c", "umask; exit 7")).toMatchObject({ code: 7, out: "0027\n" });
  const editors = { VISUAL: "touch visual; :", EDITOR: "touch editor; :" };
  await box.sh("cronmon edit a", { env: editors });
  expect(box.has("visual")).toBe(true);
  for (const line of ["env *", "edit *", "exec * -- true"]) {
    expect((await box.run(["cronmon", ...line.split(" ")], { env: editors })).code, line).not.toBe(0);
  }
});

test("add writes a stop-timeout of 30 s unless it is given one, and pins what chooses a language's version", async () => {
  await using box = new Box();
  const env = { CONDA_PREFIX: "/conda", PYENV_VERSION: "3.12", LD_LIBRARY_PATH: "/libraries", VIRTUAL_ENV: "/venv" };
  await box.sh("cronmon add a -- true; cronmon add b --stop-timeout 1m -- true", { env: { ...env, SECRET: "hush" } });
  const [a, b] = ["a", "b"].map((name) => box.read(`${box.scripts}/${name}`));
  expect(a).toContain("stop-timeout = 30s");
  expect(b).not.toContain("30s");
  for (const pair of Object.entries(env)) expect(a).toContain(`env = ${pair.join("=")}`);
  expect(a).not.toContain("hush");
});

test("imported scripts are private, a Procfile's ports begin where it says, and --env adds a set of pm2's", async () => {
  await using box = new Box();
  const imported = async (line) => JSON.parse(await box.sh(`cronmon import --json ${line}`)).services;
  const ports = async () => (await imported("--dry-run Procfile")).map(({ script }) => /PORT=(\d+)/.exec(script)[1]);
  box.write("Procfile", "web: sleep 1000\nworker: sleep 1000\n");
  expect(await ports()).toEqual(["5000", "5100"]);
  box.write(".env", "PORT=3000\n");
  expect(await ports()).toEqual(["3000", "3100"]);
  box.write(".foreman", "port: 4000\n");
  expect(await ports()).toEqual(["4000", "4100"]);
  expect(box.has(box.scripts)).toBe(false);

  const app = { name: "app", script: "/bin/true", env: { A: "plain", B: "plain" }, env_live: { B: "live" } };
  box.write("ecosystem.json", JSON.stringify({ apps: [app] }));
  const [{ script }] = await imported("--env live ecosystem.json");
  expect(script).toContain("A=plain");
  expect(script).toContain("B=live");
  expect(modeOf(`${box.scripts}/app`)).toBe("700");
});

test("exported units are private, and one that exists is replaced only with --force", async () => {
  await using box = new Box();
  box.script("a");
  await box.sh("cronmon export systemd --to units");
  const unit = box.path(`units/${readdirSync(box.path("units"))[0]}`);
  expect(modeOf(unit)).toBe("600");
  box.write(unit, "mine");
  expect((await box.cli("export", "systemd", "--to", "units")).code).toBe(1);
  expect(box.read(unit)).toBe("mine");
  await box.sh("cronmon export systemd --to units --force");
  expect(box.read(unit)).toContain("[Service]");
});

test("a service keeps running while what it came after restarts, and when its condition no longer holds", async () => {
  await using box = new Box();
  box.write("disk", "");
  box.script("db", "exec sleep 2000", "ready = exec true");
  box.script("web", "exec sleep 1000", "after = db", "wait-for = path disk");
  await box.supervise();
  const pid = await box.running("web");
  await box.sh("rm disk; cronmon restart db");
  expect((await box.status("web")).pid).toBe(pid);
  expect((await box.cli("restart", "web")).code).toBe(1);
  expect((await box.status("web")).reason_code).toBe("condition-unmet");
});

test("a condition is checked without the folder and the env file that it waits for", async () => {
  await using box = new Box();
  const mount = "mkdir -p disk; echo WORD=hello > disk/app.env";
  box.script("a", 'echo "$WORD"; exec sleep 1000', "cwd = disk", "env-file = app.env", `wait-for = exec ${mount}`);
  await box.supervise();
  expect(await box.until(() => box.log("a")[0])).toBe("hello");
});

test("a script that is renamed starts, though its old name was stopped", async () => {
  await using box = new Box();
  box.script("old");
  await box.supervise();
  await box.sh('cronmon stop old; mv "$S/old" "$S/new"');
  await box.running("new");
});

test("after a crash of cronmon the stop signal holds, and no stop command is run", async () => {
  await using box = new Box();
  const code = "trap 'touch signalled; exit' USR1; touch trapped; while :; do sleep 0.05; done";
  box.script("a", code, "stop-signal = USR1", "stop-timeout = 1m", "stop-command = touch commanded");
  const supervisor = await box.supervise();
  await box.until(() => box.has("trapped"));
  await supervisor.stop("SIGKILL");
  await box.until(() => box.processes.length === 0);
  expect(box.has("signalled")).toBe(true);
  expect(box.has("commanded")).toBe(false);
});

test("an HTTP check goes past a proxy that the environment names", async () => {
  await using box = new Box();
  await using server = Bun.serve({ hostname: "127.0.0.1", port: 0, fetch: () => new Response("") });
  await using proxy = Bun.serve({ hostname: "127.0.0.1", port: 0, fetch: () => new Response("", { status: 502 }) });
  box.script("a", "exec sleep 1000", `wait-for = http ${server.url.href}`);
  await box.supervise({ env: { http_proxy: proxy.url.href, HTTP_PROXY: proxy.url.href } });
  await box.running("a");
});

test("install puts its lasting copy under XDG_DATA_HOME", async () => {
  await using box = new Box();
  const env = { XDG_DATA_HOME: box.path("data") };
  await box.sh("mkdir .cache; ln bin/cronmon .cache || cp bin/cronmon .cache; .cache/cronmon install", { env });
  expect(box.read("crontab")).toContain(`${box.path("data/cronmon/cronmon")} tick`);
  expect(box.has("data/cronmon/cronmon")).toBe(true);
});

test("install saves the shell and the locale", async () => {
  await using box = new Box();
  await box.sh("cronmon install", { env: { SHELL: "/bin/bash", LC_TIME: "C" } });
  const saved = variablesIn(box, `${box.scripts}/.env`);
  expect(saved).toMatchObject({ SHELL: "/bin/bash", LANG: "C.UTF-8", LC_TIME: "C", TZ: "UTC" });
});

test("an exported unit holds the values of the env files, each above the one before", async () => {
  await using box = new Box();
  box.write(`${box.scripts}/.env`, "A=shared\nB=shared\nC=shared\n");
  box.write("own.env", "B=own\nC=own\n");
  box.script("a", "exec sleep 1000", "env-file = own.env", "env = C=directive");
  await box.sh("cronmon export systemd --to units");
  for (const pair of ["A=shared", "B=own", "C=directive"]) expect(box.read("units/a.service")).toContain(pair);
});

test("after a crash, what kill = main has spared gets the stop signal and a timeout of its own", async () => {
  await using box = new Box();
  // The child takes a moment over its end, which a SIGKILL right behind the signal would not leave it.
  const child = "trap 'sleep 0.1; touch graceful; exit' TERM; touch child; sleep 1000 & wait";
  box.script("a", `(${child}) &\ntrap '' TERM; touch main; exec sleep 1000`, "kill = main", "stop-timeout = 3s");
  const supervisor = await box.supervise();
  await box.until(() => box.has("child") && box.has("main"));
  await supervisor.stop("SIGKILL");
  await box.until(() => box.processes.length === 0);
  expect(box.has("graceful")).toBe(true);
});
