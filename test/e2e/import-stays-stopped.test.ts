/** What was imported may still be run by its old manager, so nothing but its name starts it. */
import { expect, test } from "bun:test";
import { Box } from "../support/box";

const reasonCode = async (box, name) =>
  JSON.parse((await box.cli("status", "--json", name)).out).services[0].reason_code;

test.each([
  ["with no supervisor", 'cronmon import tab; mv "$S/backup" "$S/nightly"; cronmon up'],
  ["beside a supervisor", 'cronmon up; cronmon import tab; mv "$S/backup" "$S/nightly"'],
])("an import %s stays stopped through a rename, --all and a restart of cronmon", async (_, line) => {
  await using box = new Box();
  box.write("tab", "@reboot backup --all\n");
  box.write("bin/backup", "#!/bin/sh\nexec sleep 1000\n", 0o755);
  box.script("own");
  await box.sh(line);
  await box.reaches("nightly", "stopped");
  expect(await box.sh("cronmon stop --all; cronmon start --all")).toContain("nightly: left stopped: imported");
  await box.sh("cronmon down");
  expect(await reasonCode(box, "nightly")).toBe("imported");
  expect(await box.sh("cronmon up; cronmon restart --all")).toContain("nightly: left stopped: imported");
  expect(box.events("process spawned", "nightly")).toEqual([]);
  expect(JSON.parse(box.read(`${box.state}/stopped.json`)).services.nightly).toBe(true);
  await box.sh("cronmon start nightly; cronmon stop nightly");
  expect(await reasonCode(box, "nightly")).toBe("stopped-by-user");
  await box.sh("cronmon start --all");
  await box.running("nightly");
});

test("doctor notices an imported line for as long as it is in the crontab", async () => {
  await using box = new Box();
  const findings = async () =>
    JSON.parse((await box.cli("doctor", "--json")).out).findings.filter(({ text }) => text.includes("still in the"));
  box.write("crontab", "30 2 1 1 * backup --all\n");
  await box.sh('cronmon up; crontab -l | cronmon import --from crontab -; mv "$S/backup" "$S/nightly"');
  await box.reaches("nightly", "stopped");
  expect(await findings()).toMatchObject([{ level: "note", cure: expect.stringContaining("--on-schedule nightly") }]);
  await box.sh("cronmon start --on-schedule nightly");
  expect(await findings()).toMatchObject([{ level: "warning", text: expect.stringContaining("nightly runs twice") }]);
  box.write("crontab", "# 30 2 1 1 * backup --all\n@daily backup\n");
  expect(await findings()).toEqual([]);
});
