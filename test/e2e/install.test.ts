import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { Box, isRoot } from "../support/box";
import { privateMounts } from "../support/mounts";
import { isAlive, sendSignal } from "../support/processes";
import { scratchFolder } from "../support/scratch";

const USERS_LINES = Buffer.from("MAILTO=me\n# caf\xe9  \n\n0 3 * * * backup \\%F\n", "latin1");
const tableOf = (box) => readFileSync(box.path("crontab"));

test("install is idempotent and starts cronmon; uninstall restores the table byte for byte", async () => {
  await using box = new Box();
  box.write("crontab", USERS_LINES);
  expect(await box.cli("install", "--every", "5")).toMatchObject({ code: 0, err: "" });
  const installed = tableOf(box);
  expect(installed.subarray(0, USERS_LINES.length)).toEqual(USERS_LINES);
  expect(box.lines("crontab")).toContain(`*/5 * * * * ${box.binary} tick -j ${box.journal} -s ${box.scripts}`);
  expect((await box.cli("install")).out).toContain("already set up");
  expect(tableOf(box)).toEqual(installed);
  expect(isAlive(await box.supervisorPid())).toBe(true);
  expect((await box.cli("uninstall")).out).toContain("It is still running");
  expect(tableOf(box)).toEqual(USERS_LINES);
});

test("the Go cronmon's lines are replaced, and instances are kept apart", async () => {
  await using box = new Box();
  const go = `cronmon -j "${box.journal}" -s "${box.path("mine")}/"`;
  box.write("crontab", `@reboot ${go}\n* * * * * ${go}\n`);
  await box.cli("install");
  const first = box.read("crontab");
  expect(first.includes(go)).toBe(false);
  expect((await box.request("/status")).supervisor.scripts).toEqual(box.path("mine"));
  await box.cli("install", "-j", "other.json", "-s", "other");
  expect(box.read("crontab").match(/ tick /g)).toHaveLength(4);
  await box.cli("uninstall", "-j", "other.json");
  expect(box.read("crontab")).toBe(first);
});

test.each(["install", "uninstall"])("%s never writes after a failed read", async (command) => {
  await using box = new Box();
  box.write("bin/crontab", '#!/bin/sh\n[ "$1" = - ] && touch written\necho "I/O error" >&2; exit 1\n', 0o755);
  expect(await box.cli(command)).toMatchObject({ code: 1, err: expect.stringContaining("left as it is: I/O error") });
  expect(box.has("written")).toBe(false);
});

test("with no crontab command, it says what to do instead", async () => {
  await using box = new Box();
  const { code, err } = await box.run([box.binary, "install"], { env: { PATH: box.path("tmp") } });
  expect(code).toBe(1);
  expect(err).toContain(`${box.binary} tick -j ${box.journal}`);
});

test("cron is not pointed at a binary in a temp folder", async () => {
  await using box = new Box();
  const passing = `${scratchFolder()}/cronmon`;
  await box.sh(`cp bin/cronmon ${passing}`, { keepsRoot: true });
  await box.run([passing, "install"]);
  const lasting = box.path(".local/share/cronmon/cronmon");
  expect(box.read("crontab").includes(passing)).toBe(false);
  expect(box.read("crontab").includes(lasting)).toBe(true);
  expect(await box.sh(`readlink /proc/${await box.supervisorPid()}/exe`)).toBe(`${lasting}\n`);
});

test("PATH and locale are saved unless they are set, in the file's own encoding, and read at each start", async () => {
  await using box = new Box();
  box.write(`${box.scripts}/.env`, Buffer.from("\ufeffexport LANG=mine\r\nWHO=zoë", "utf16le"));
  box.script("a", 'echo "$PATH|$LANG|$LC_TIME|$WHO"; exec sleep 1000');
  const path = `${box.path("my $tools")}:${box.env.PATH}`;
  await box.run([box.binary, "install"], { env: { PATH: path, LC_TIME: "C" } });
  await box.cli("down");
  await box.sh(`env -i HOME="$HOME" PATH=/usr/bin:/bin ${box.binary} up`);
  await box.running("a");
  expect(await box.until(() => box.log("a").at(-1))).toBe(`${path}|mine|C|zoë`);
  box.write(`${box.scripts}/.env`, "WHO=new\n");
  await box.cli("restart", "a");
  await box.until(() => box.log("a").at(-1).endsWith("|new"));
  expect(box.log("a").at(-1)).toBe("/usr/bin:/bin|||new");
});

test.if(isRoot)("Debian's cron alone brings a service back: at boot, and on the minute", async () => {
  await using box = new Box({ folder: "my home 100%" });
  const mounts = await privateMounts(box);
  const account = `tester:x:${box.uid}:${box.uid}::${box.home}:/bin/sh`;
  await mounts.asRoot(`rm bin/crontab; mkdir nothing; : > empty; cp /etc/passwd passwd; echo '${account}' >> passwd
    printf 'account required pam_permit.so\\nauth required pam_permit.so\\nsession required pam_permit.so\\n' > pam
    mount -t tmpfs tmpfs /run
    mount -t tmpfs -o mode=1730,gid=$(stat -c %g /usr/bin/crontab) tmpfs /var/spool/cron/crontabs
    mount --bind passwd /etc/passwd; mount --bind pam /etc/pam.d/cron
    mount --bind nothing /etc/cron.d; mount --bind empty /etc/crontab`);
  await box.sh("cronmon install; cronmon add app -- sh -c 'echo $$ > pid; exec sleep 1000'", mounts);
  let pid = await box.pidIn("pid");

  for (const event of ["boot", "minute"]) {
    const { supervisor } = JSON.parse(await box.sh("cronmon status --json", mounts));
    await box.killWithGuard(supervisor.pid);
    sendSignal(pid, "SIGKILL");
    if (event === "boot") box.spawn(["cron", "-f"], { ...mounts, keepsRoot: true });
    const former = pid;
    pid = await box.until(() => Number(box.read("pid")) !== former && Number(box.read("pid")), 90_000);
  }
  expect(await box.run(["cronmon", "doctor"], mounts)).toMatchObject({
    code: 0,
    out: expect.stringContaining("No problems"),
  });
});

test("once it is installed, commands find the scripts folder without -s", async () => {
  await using box = new Box();
  box.script("default");
  await box.sh("cronmon install -s mine; cronmon down; cronmon add a -- sleep 1000");
  expect((await box.cli("status")).out).toMatch(/\na +stopped/);
  await box.cli("up");
  await box.running("a");
  expect(box.has("mine/a")).toBe(true);
  expect(box.history).toEqual(["spawned a"]);
});
