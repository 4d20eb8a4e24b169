import { expect, test } from "bun:test";
import { Box } from "../support/box";
import { fakeTime } from "../support/fake-time";

/** A crontab that is a BusyBox, whose crond has these options. */
function busyBox(box, usage) {
  box.write("bin/busybox", `#!/bin/sh\nprintf 'Usage: crond\\n\\t-l N\\tSet log level\\n${usage}' >&2\n`, 0o755);
  box.write("bin/crontab", `${box.read("bin/crontab")}# ${box.path("bin/busybox")}\n`, 0o755);
}

test("under a BusyBox that @reboot crashes, install takes that line out, and doctor does not miss it", async () => {
  await using box = new Box();
  await box.cli("install");
  busyBox(box, "");
  expect((await box.cli("doctor")).out).toMatch(/problem .*@reboot line, which crashes/);
  expect((await box.cli("install")).out).toContain("cannot take @reboot");
  expect([box.read("crontab"), (await box.cli("cron")).out, (await box.cli("doctor")).out].join()).not.toContain(
    "@reboot",
  );
});

test("under a BusyBox that takes @reboot, it stays", async () => {
  await using box = new Box();
  busyBox(box, "\\t-d N\\tSet log level, log to stderr\\n");
  await box.cli("install");
  expect(box.read("crontab")).toContain("\n@reboot ");
});

test("a # in a path does not stand in the line", async () => {
  await using box = new Box({ folder: "box #1" });
  await box.sh(`cronmon install; cronmon down; rm '${box.state}/down'`);
  const line = box.lines("crontab").find((text) => text.startsWith("* "));
  expect(line).not.toContain("#");
  await box.sh(line.slice(10));
  expect((await box.cli("status")).code).toBe(0);
  expect((await box.cli("install")).out).toContain("already set up");
});

test.each(["install", "uninstall"])(
  "%s does not believe a crontab that exits 0 and stores nothing",
  async (command) => {
    await using box = new Box();
    if (command === "uninstall") await box.cli("install");
    box.write(
      "bin/crontab",
      box.read("bin/crontab").replace(/exec cat > "\S+"/, "echo 'unable to create' >&2; exit 0"),
      0o755,
    );
    expect(await box.cli(command)).toMatchObject({
      code: 1,
      out: "",
      err: expect.stringContaining("has not stored the new table: unable to create"),
    });
  },
);

test("doctor knows from the ticks whether cron runs cronmon, and a tick writes nothing", async () => {
  await using box = new Box();
  const clock = await fakeTime(box);
  await box.supervise(clock);
  await box.cli("install", "--every", "5");
  const doctor = async () => (await box.run([...clock.command, "doctor"])).out;
  expect(await doctor()).not.toContain("tick");
  clock.set("+11m");
  expect(await doctor()).toMatch(/problem +cron is not running cronmon: no tick has come in 11m/);
  const files = () => box.sh("find .config -printf '%p %C@\\n'");
  const before = await files();
  await box.cli("tick");
  expect(await files()).toBe(before);
  await box.cli("upgrade");
  expect(await doctor()).toMatch(/^(?![\s\S]*cron daemon)[\s\S]*ok +cron's last tick came \d+s ago/);
  clock.set("+1h");
  expect(await doctor()).toMatch(/problem +cron is not running cronmon: its last tick came 49m/);
});
