import { expect, test } from "bun:test";
import { statSync } from "node:fs";
import { Box } from "../support/box";
import { processInfo, sendSignal } from "../support/processes";
import { STUBBORN } from "../support/scripts";

test("a first run makes the folders, gives a hint, shows as cronmon and quits cleanly", async () => {
  await using box = new Box();
  const supervisor = await box.supervise();
  await box.until(() => supervisor.err.includes(`No services yet in ${box.scripts}`));
  expect(processInfo(supervisor.pid).name).toBe("cronmon");
  expect(await supervisor.stop()).toBe(0);
  expect(box.entries.map(({ type }) => type)).toEqual(["acquired lock", "monitor quit"]);
  expect(box.entries[0]).toEqual({
    time: expect.stringMatching(/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d+Z$/),
    type: "acquired lock",
    data: {
      journal_id: `file:${box.journal}+stderr`,
      pid: supervisor.pid,
      host: (await box.sh("uname -n")).trim(),
      boot_id: box.read("/proc/sys/kernel/random/boot_id").trim(),
      version: (await box.cli("--version")).out.trim().split(" ")[1],
    },
  });
  expect([box.journal, box.state].map((path) => statSync(path).mode & 0o777)).toEqual([0o600, 0o700]);
  expect(box.read(`${box.state}/.gitignore`)).toBe("*\n");
  expect(box.processes).toEqual([]);
});

test.each([
  [["-j", "j.json", "-s", "s/", "status"]],
  [["status", "--journal", "./j.json", "--scripts=s"]],
  [["-j=j.json", "status", "--s", "x/../s//"]],
  [["--j", "j.json", "ls", "-scripts", "s"]],
])("flags spelled as %j name the same places", async (words) => {
  await using box = new Box();
  const { supervisor } = JSON.parse((await box.cli(...words, "--json")).out);
  expect(supervisor).toMatchObject({ journal: box.path("j.json"), scripts: box.path("s") });
});

test("the defaults follow XDG_CONFIG_HOME", async () => {
  await using box = new Box();
  const { out } = await box.run(["cronmon", "status", "--json"], { env: { XDG_CONFIG_HOME: box.path("x") } });
  expect(JSON.parse(out).supervisor.scripts).toBe(box.path("x/cronmon/scripts"));
});

test.each([
  [["stauts"], 'unknown command "stauts"; did you mean "status"?'],
  [["--jornal", "x"], "unknown flag --jornal; did you mean --journal?"],
  [["logs", "--folow"], "did you mean --follow?"],
  [["-j"], "-j needs a value"],
  [["up", "now"], '"now" is one argument too many'],
  [["logs", "-n", "many"], "-n takes a number"],
  [["stop"], "either names or --all"],
  [["signal", "HOP", "a"], 'did you mean "HUP"?'],
  [["install", "--every", "90"], "1 to 59"],
])("%j is a usage error that touches nothing", async (words, message) => {
  await using box = new Box();
  expect(await box.cli(...words)).toEqual({ code: 2, out: "", err: expect.stringContaining(message) });
  expect(box.has(".config")).toBe(false);
});

test("a journal that another program has locked is left untouched", async () => {
  await using box = new Box();
  box.write("j.json", '{"torn');
  box.spawn(["flock", "j.json", "sh", "-c", "echo $$ > holder; exec sleep 1000"]);
  await box.pidIn("holder");
  expect(await box.cli("-j", "j.json")).toEqual({ code: 0, out: "", err: "cronmon is already running\n" });
  expect(box.read("j.json")).toEqual('{"torn');
  expect(box.has("j.json.d")).toBe(false);
  expect(box.has(box.scripts)).toBe(false);
});

test("its own lock keeps out any other user of flock", async () => {
  await using box = new Box();
  await box.supervise();
  expect((await box.run(["flock", "-n", box.journal, "true"])).code).toBe(1);
});

test("any other failure to lock is an error", async () => {
  await using box = new Box();
  box.write("j.json", "", 0o000);
  expect(await box.cli("-j", "j.json")).toMatchObject({ code: 1, err: expect.stringContaining("permission denied") });
  const noLocks = [
    "strace",
    "-f",
    "-o",
    "/dev/null",
    "-e",
    "trace=flock",
    "-e",
    "inject=flock:error=ENOLCK",
    "cronmon",
  ];
  expect(await box.run(noLocks)).toMatchObject({ code: 1, err: expect.stringContaining("ENOLCK") });
});

test.each(["SIGTERM", "SIGINT"])("%s stops all services at once, and a slow one delays no other", async (signal) => {
  await using box = new Box();
  box.script("a-slow", STUBBORN);
  box.script("b-quick");
  const supervisor = await box.supervise();
  await Promise.all([box.pidIn("stubborn.pid"), box.running("b-quick")]);
  expect(await supervisor.stop(signal)).toBe(0);
  expect(box.events("process exited")).toMatchObject([
    { file: "b-quick", exit_code: -1, signal: "SIGTERM" },
    { file: "a-slow", exit_code: -1, signal: "SIGKILL" },
  ]);
  expect(box.entries.at(-1).type).toBe("monitor quit");
  expect(box.processes).toEqual([]);
  expect((await supervisor.result).err).toContain("b-quick: ended by SIGTERM");
});

test("SIGHUP rescans", async () => {
  await using box = new Box();
  const names = ["a", "b", "c", "d"];
  await box.sh(`mkdir -p "$S" ${names.join(" ")}; for name in ${names.join(" ")}; do ln -s ~/$name "$S"; done`);
  const supervisor = await box.supervise();
  // No event tells of a link's target, and a timed rescan cannot fall into each of these rounds.
  for (const name of names) {
    await box.sh(`rmdir ${name}`);
    box.write(name, "#!/bin/sh\nexec sleep 1000\n", 0o755);
    sendSignal(supervisor.pid, "SIGHUP");
    await box.until(() => !/^ShdPnd:\s*0*[1-9]/m.test(box.read(`/proc/${supervisor.pid}/status`)));
    await box.supervisorPid();
    expect(await box.status(name)).toMatchObject({ name });
    await box.running(name);
  }
});

test.each([
  ["closed", "exec cronmon 2>&-"],
  ["a pipe with no reader", "cronmon 2>&1 | true"],
  ["a pipe that is full", "{ head -c 65536 /dev/zero; exec cronmon; } 2>&1 | sleep 1000"],
])("a stderr that is %s ends nothing", async (_, line) => {
  await using box = new Box();
  box.script("a");
  await box.supervise({ command: ["sh", "-c", line] });
  const pid = await box.running("a");
  sendSignal(pid, "SIGKILL");
  await box.running("a", pid);
  expect(box.history).toEqual(["spawned a", "exited a", "spawned a"]);
});

test("a .env or bunfig.toml in the working directory is not read", async () => {
  await using box = new Box();
  box.write(".env", "LEAK=1\n");
  box.write("bunfig.toml", "this is not toml [");
  box.script("a", 'echo "leak=$LEAK"; exec sleep 1000');
  await box.supervise();
  expect(await box.until(() => box.log("a")[0])).toBe("leak=");
});

test("cron prints two commented lines, whose paths survive cron and the shell", async () => {
  await using box = new Box({ folder: `my "100%" it's $HOME` });
  const lines = (await box.cli("cron", "-j", "j%.json")).out.trimEnd().split("\n");
  expect(lines.map((line) => /^(#|@reboot|(\* ){4}\*) /.exec(line)[1])).toEqual(["#", "@reboot", "#", "* * * * *"]);
  const command = lines[1].slice("@reboot ".length);
  expect(command).not.toMatch(/[^\\]%/);
  const words = await box.sh(`printf '%s\\n' ${command.replaceAll("\\%", "%")}`);
  expect(words.trimEnd().split("\n")).toEqual([box.binary, "tick", "-j", box.path("j%.json"), "-s", box.scripts]);
});
