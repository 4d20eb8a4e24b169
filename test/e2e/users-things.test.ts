/** The user's secrets, links and files come to no harm, also on odd hosts. */
import { expect, test } from "bun:test";
import { lstatSync, readdirSync, statSync } from "node:fs";
import { Box, isRoot } from "../support/box";
import { smallDisk } from "../support/mounts";
import { freePort } from "../support/ports";
import { canBuild, installRelease, UPGRADABLE_RELEASES } from "../support/release";

test("no secret in a directive reaches the status, the journal, doctor or an alert", async () => {
  await using box = new Box();
  const url = `http://me:hunter2@127.0.0.1:${freePort()}/hunter2?apikey=hunter2`;
  const directives = [
    `ready = http ${url}`,
    "ready = exec TOKEN=hunter2 false",
    "ready = exec false hunter2",
    "ready = log hunter2",
    `health = ${url}`,
    `wait-for = ${url}`,
    "env TOKEN=hunter2",
    "env = hunter2",
    "ready = http ftp://me:hunter2@host",
    "ready = hunter2",
    "reload = curl hunter2",
    "restart = always env = TOKEN=hunter2",
    "curl/hunter2",
  ];
  for (const [index, directive] of directives.entries())
    box.script(`s${index}`, undefined, directive, "ready-timeout = 100ms", "health-interval = 50ms", "restart = never");
  box.script(".notify", "cat >> alerts");
  await box.cli("up");
  await box.until(() => box.events("alert sent").length === directives.length - 1);
  await box.reaches("s5", "waiting");
  for (const line of ["status --json", "events -n all", "doctor", "restart --all", "add s7 --force -- true"]) {
    const { out, err } = await box.cli(...line.split(" "));
    expect(out + err, line).not.toContain("hunter2");
  }
  expect(box.read("alerts") + box.read(box.journal)).not.toContain("hunter2");
  expect((await box.status("s6")).reason).toContain('write "env = NAME=VALUE"');
  expect((await box.cli("check")).out).toContain('write "env = TOKEN=hunter2"');
});

test.each([
  ["add", "cronmon add web --force -- sleep 2000", ".config/cronmon/scripts/web"],
  ["import", "echo 'web: sleep 2000' > Procfile; cronmon import --force Procfile", ".config/cronmon/scripts/web"],
  ["edit", "EDITOR='sed -i s/1000/2000/' cronmon edit web", ".config/cronmon/scripts/web"],
  ["export", "cronmon add web -- true; cronmon export systemd --force --to units", "units/web.service"],
])("%s writes through a link, and keeps the mode of its target", async (_, line, link) => {
  await using box = new Box();
  const old = "#!/bin/sh\nexec sleep 1000\n";
  box.write("dotfiles/web", old, 0o755);
  await box.sh(`mkdir -p "$S" units; ln -s ~/dotfiles/web ${link}; ${line}`);
  expect(lstatSync(box.path(link)).isSymbolicLink()).toBe(true);
  expect(box.read("dotfiles/web")).not.toBe(old);
  expect(statSync(box.path("dotfiles/web")).mode & 0o777).toBe(0o755);
});

test("add --force keeps the old text, and does not overwrite a binary behind a link", async () => {
  await using box = new Box();
  box.script("a", "echo precious");
  await box.sh('cronmon add a --force -- true; cp /bin/sleep program; ln -s ~/program "$S/b"');
  expect(box.read(`${box.state}/removed/a`)).toContain("precious");
  expect(await box.cli("add", "b", "--force", "--", "true")).toMatchObject({
    code: 1,
    err: expect.stringContaining("is not a script"),
  });
  await box.sh("cmp program /bin/sleep");
});

test("rm names the services that are links to what it removes, and -f takes a name that is not there", async () => {
  await using box = new Box();
  box.script("w");
  await box.sh('ln -s w "$S/w2"; ln -s "$S/w2" "$S/w3"');
  expect((await box.cli("rm", "-f", "nosuch", "w")).err.match(/^\w+: it is a link to w,/gm)).toHaveLength(2);
  expect(await box.cli("rm", "-f", "w", "x*")).toEqual({ code: 0, out: "", err: "" });
  expect((await box.cli("rm", "w")).code).toBe(1);
});

test.skipIf(!isRoot)("on a full disk, rm still removes a script, and keeps its text", async () => {
  await using box = new Box();
  const disk = await smallDisk(box);
  await box.sh("mkdir disk/scripts; echo 'exec sleep 1000' > disk/scripts/a; chmod +x disk/scripts/a", disk);
  await disk.fill();
  expect(await disk.cli("-s", "disk/scripts", "rm", "a")).toMatchObject({
    code: 0,
    out: expect.stringContaining(".a.removed"),
  });
  expect(readdirSync(disk.outside("disk/scripts"))).toEqual([".a.removed"]);
});

test("a log that is a link rotates where the link leads, and is read across its rotations", async () => {
  await using box = new Box();
  await box.sh(
    `mkdir -p big ${box.state}/logs; ln -s ~/big/a.log ${box.logPath("a")}; ln -s /dev/null ${box.logPath("b")}`,
  );
  for (const name of ["a", "b"]) box.script(name, "seq 100", "restart = never", "log-size = 1K", "log-keep = 9");
  await box.cli("up");
  await box.sh("cronmon wait a b");
  expect(readdirSync(`${box.state}/logs`).sort()).toEqual(["a.log", "b.log"]);
  expect(lstatSync(box.logPath("a")).isSymbolicLink()).toBe(true);
  expect(box.has("big/a.log.2")).toBe(true);
  expect((await box.cli("logs", "a", "-n", "all")).out.match(/\d+$/gm)).toEqual(
    Array.from({ length: 100 }, (_, n) => `${n + 1}`),
  );
  expect(box.warnings).toEqual([]);
});

test("a document with no #! is neither run nor listed, whatever its mode", async () => {
  await using box = new Box();
  for (const name of ["README", "README.txt", "Notes.MD"]) box.drop(name, "touch ran\n");
  box.write(`${box.scripts}/todo.md`, "later");
  box.script("real.txt");
  await box.cli("up");
  await box.running("real.txt");
  expect((await box.request("/status")).services.map(({ name }) => name)).toEqual(["real.txt"]);
  expect(box.has("ran")).toBe(false);
});

test("the folders in which the supervisor and a service began may be deleted", async () => {
  await using box = new Box();
  await box.sh("mkdir start release");
  box.script("a", undefined, "cwd = release", "stop-command = touch ~/asked; kill $CRONMON_PID");
  await box.supervise({ cwd: box.path("start") });
  await box.running("a");
  await box.sh("rmdir start release; cronmon upgrade; cronmon stop a");
  expect(box.has("asked")).toBe(true);
});

test.skipIf(!canBuild(UPGRADABLE_RELEASES[0]))(
  "1.1.0, whose folder has been deleted, is not lost in an upgrade",
  async () => {
    await using box = new Box();
    const putBack = await installRelease(box, UPGRADABLE_RELEASES[0]);
    box.script("a");
    await box.sh("mkdir start");
    await box.supervise({ cwd: box.path("start") });
    const pid = await box.running("a");
    await putBack();
    await box.sh("rmdir start");
    expect(await box.cli("upgrade")).toMatchObject({ code: 1, err: expect.stringContaining("upgrade --restart") });
    expect(await box.running("a")).toBe(pid);
  },
);

test("under ulimit -f, logs and the journal rotate below the limit, and lose nothing", async () => {
  await using box = new Box();
  box.script(
    "a",
    "seq 3000; head -c 30000 /dev/zero | tr '\\0' x; echo; echo end",
    "restart = never",
    "log-keep = 100",
  );
  box.script("crashing", "exit 1", "backoff = 0s");
  await box.supervise({ wrapper: ["prlimit", "--fsize=8192"] });
  await box.reaches("a", "done");
  await box.until(() => box.has(`${box.state}/journal.1.json`));
  const lines = (await box.cli("logs", "a", "-n", "all")).out.replace(/^\S+ /gm, "");
  expect(lines.match(/^\d+$/gm)).toHaveLength(3000);
  expect(lines.match(/x/g)).toHaveLength(30_000);
  expect(lines).toEndWith("end\n");
  expect((await box.cli("events", "-n", "all")).out).not.toContain("warning");
});

test("under ulimit -t, doctor says what will happen, and a service that dies of it has that as its reason", async () => {
  await using box = new Box();
  box.script("direct", "while :; do :; done", "restart = never");
  box.script("wrapped", "sh -c 'while :; do :; done'; exit", "restart = never");
  box.script("killed", "kill -9 $$", "restart = never");
  await box.supervise({ wrapper: ["prlimit", "--cpu=2"] });
  expect((await box.cli("doctor")).out).toMatch(/warning .*2s of CPU time \(ulimit -t\).*kill the supervisor/);
  for (const name of ["direct", "wrapped"]) {
    await box.until(() => box.events("service state", name).some(({ reason }) => reason.includes("ulimit -t")), 90_000);
  }
  expect((await box.status("direct")).reason_code).toBe("cpu-limit");
  expect((await box.status("killed")).reason_code).toBe("exited");
});

test.skipIf(!isRoot)("with no HOME and no account, -j and -s are enough", async () => {
  await using box = new Box();
  const cronmon = `env -i ${box.binary} -j ${box.journal} -s ${box.scripts}`;
  await box.sh(
    `${cronmon} up; ${cronmon} add a -- sleep 1000; ${cronmon} upgrade; ${cronmon} restart a; ${cronmon} env a; ${cronmon} check`,
  );
  expect((await box.run(["sh", "-c", `${cronmon} doctor`])).out).toContain("the supervisor is running");
  expect(box.warnings).toEqual([]);
});
