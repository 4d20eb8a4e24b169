/** Which of doctor's findings are problems, and which only warnings. */
import { expect, test } from "bun:test";
import { Box, isRoot } from "../support/box";
import { smallDisk } from "../support/mounts";

/** An installed cronmon beside a process that passes for a cron daemon. */
async function install(box) {
  await box.sh("cp /bin/sleep bin/crond; cronmon install");
  box.spawn([box.path("bin/crond"), "1000"]);
  await box.until(() => box.processes.some(({ name }) => name === "crond"));
}

test.each([
  ["is in backoff", "problem", 1, (box) => box.script("subject", "exit 1", "backoff = 1h"), "backoff"],
  ["has failed", "problem", 1, (box) => box.script("subject", "exit 1", "restart = never"), "failed"],
  ["is not executable", "warning", 0, (box) => box.write(`${box.scripts}/subject`, "true\n"), "disabled"],
  ["has CRLF line ends", "warning", 0, (box) => box.drop("subject", "#!/bin/sh\r\nexec sleep 1000\r\n"), "running"],
])("a script that %s is a %s, and the exit code is %d", async (_, level, exitCode, save, state) => {
  await using box = new Box();
  save(box);
  await install(box);
  await box.reaches("subject", state);
  const { code, out } = await box.cli("doctor");
  expect(out).toMatch(new RegExp(`^${level} .*subject`, "m"));
  expect(code).toBe(exitCode);
});

test("a journal that others may read gets a warning", async () => {
  await using box = new Box();
  await install(box);
  await box.sh(`chmod 644 ${box.journal}`);
  expect((await box.cli("doctor")).out).toMatch(/^warning .*journal\.json /m);
});

test.if(isRoot)("a disk with hardly any room is a problem", async () => {
  await using box = new Box();
  const disk = await smallDisk(box);
  expect((await disk.cli("doctor")).out).toMatch(/^problem .*\b5\d\dK\b/m);
});
