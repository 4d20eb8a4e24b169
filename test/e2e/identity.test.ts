import { expect, test } from "bun:test";
import { Box } from "../support/box";
import { isAlive, sendSignal } from "../support/processes";
import { takesLock } from "../support/scripts";

const DAEMON = `${takesLock("a")}\nsetsid sleep 1000 & echo $! > pid`;
const STOW = "mv .config/cronmon moved; ln -s ../moved .config/cronmon";

const MOVES = {
  "the folder is moved behind a link": [STOW, []],
  "it is moved behind a link, and named by its new path": [STOW, ["-j", "moved/journal.json"]],
  "it is copied to another disk, with a link in its place": [
    "cp -a .config/cronmon moved; mv .config/cronmon old; ln -s ../moved .config/cronmon; rm -r old",
    [],
  ],
  "the folder above it is moved behind a link": ["mv .config moved; ln -s moved .config", []],
  "the journal alone is moved behind a link": [
    "mv .config/cronmon/journal.json j; ln -s ~/j .config/cronmon/journal.json",
    [],
  ],
};

for (const [how, [move, flags]] of Object.entries(MOVES)) {
  test.each(["the supervisor", "it and its guard"])(`when ${how}, and %s killed, there is one copy`, async (who) => {
    await using box = new Box();
    box.script("a", DAEMON);
    box.script("held");
    await box.cli("up");
    await box.cli("stop", "held");
    const [first, supervisor] = [await box.pidIn("pid"), await box.supervisorPid()];
    await box.stored();
    await box.sh(move);
    expect((await box.cli("up", ...flags)).out).toBe(`cronmon is already running (pid ${supervisor})\n`);
    if (who === "the supervisor") sendSignal(supervisor, "SIGKILL");
    else await box.killWithGuard(supervisor).then(() => box.cli("up", ...flags));
    const second = await box.pidIn("pid", first);
    expect((await box.cli("status", "held", ...flags)).out).toContain("stopped by the user");
    await box.cli("down", ...flags);
    expect([first, second].filter(isAlive)).toEqual([]);
    expect(box.has("clashes")).toBe(false);
  });
}

test("a folder that is moved with no link is not supervised twice, and down finds its supervisor", async () => {
  await using box = new Box();
  box.script("a", DAEMON);
  await box.cli("up");
  const pid = await box.pidIn("pid");
  await box.sh("mv .config/cronmon moved");
  await box.until(() => box.has(`${box.state}/control.sock`));
  await box.sh("rm -f moved/journal.json.d/control.sock");
  const flags = ["-j", "moved/journal.json", "-s", "moved/scripts"];
  for (const command of [["up"], []])
    expect((await box.cli(...command, ...flags)).err).toContain("were moved while it ran");
  expect((await box.cli("down", ...flags)).code).toBe(0);
  expect(isAlive(pid)).toBe(false);
  expect(box.has("clashes")).toBe(false);
});

test("a copy of the folder is another instance, which leaves the original's processes alone", async () => {
  await using box = new Box();
  box.script("a");
  await box.cli("up");
  const pid = await box.running("a");
  await box.stored();
  await box.sh("cp -a .config/cronmon copy");
  const flags = ["-j", "copy/journal.json", "-s", "copy/scripts"];
  expect(await box.cli("up", ...flags)).toMatchObject({
    code: 0,
    out: expect.stringMatching(/^cronmon is running/),
    err: "",
  });
  await box.cli("down", ...flags);
  expect(await box.running("a")).toBe(pid);
});

test("the crontab's block is found again after a move", async () => {
  await using box = new Box();
  await box.cli("install");
  await box.sh(STOW);
  await box.cli("install");
  expect(box.read("crontab").match(/BEGIN|END|@reboot/g)).toEqual(["BEGIN", "@reboot", "END"]);
  await box.cli("uninstall");
  expect(box.read("crontab")).toBe("");
});

test("another folder for a running supervisor gets a warning, and another spelling of its own none", async () => {
  await using box = new Box();
  await box.cli("up");
  await box.sh('mkdir other; ln -s "$S" same');
  const warning = `the running supervisor watches ${box.scripts}, so nothing in ${box.path("other")} runs`;
  for (const command of [["up"], []]) expect((await box.cli(...command, "-s", "other")).err).toContain(warning);
  expect((await box.cli("doctor", "-s", "other")).out).toContain(warning);
  expect((await box.cli("up", "-s", "same")).err).toBe("");
});

test("a second journal on a supervised folder gets a warning", async () => {
  await using box = new Box();
  await box.cli("up");
  const warning = `is also supervised by another cronmon (pid ${await box.supervisorPid()}, with the journal ${box.journal})`;
  expect((await box.cli("up", "-j", "second.json")).err).toContain(warning);
  const third = box.spawn(["cronmon", "-j", "third.json"]);
  await box.until(() => third.err.includes(warning));
  expect((await box.cli("doctor")).out).toContain(`with the journal ${box.path("second.json")}`);
});

test("when the link is undone again, the guard and cron still mean the same instance", async () => {
  await using box = new Box();
  box.script("a", DAEMON);
  await box.sh(`${STOW}; cronmon install`);
  const first = await box.pidIn("pid");
  const supervisor = await box.supervisorPid();
  sendSignal(supervisor, "SIGSTOP");
  await box.sh("rm .config/cronmon; mv moved .config/cronmon");
  sendSignal(supervisor, "SIGKILL");
  const second = await box.pidIn("pid", first);
  await box.sh(
    `${box
      .lines("crontab")
      .find((line) => line.startsWith("@reboot"))
      .slice(8)}; cronmon down`,
  );
  expect([first, second].filter(isAlive)).toEqual([]);
  expect(box.has("clashes")).toBe(false);
  expect(box.has("moved")).toBe(false);
});

test("a folder that is moved a second time, and has lost its state, is known by the links on its way", async () => {
  await using box = new Box();
  box.script("a", DAEMON);
  await box.sh(STOW);
  await box.cli("up");
  const first = await box.pidIn("pid");
  await box.killWithGuard(await box.supervisorPid());
  await box.sh("mv moved again; ln -s again moved; rm -r again/journal.json again/journal.json.d; cronmon up");
  await box.pidIn("pid", first);
  expect(isAlive(first)).toBe(false);
  expect(box.has("clashes")).toBe(false);
});
