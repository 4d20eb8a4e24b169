import { expect, test } from "bun:test";
import { readdirSync } from "node:fs";
import { Box } from "../support/box";

test("add writes a readable script that runs the command here, with its arguments intact", async () => {
  await using box = new Box();
  const words = ["two words", "it's", "$HOME", "", "*", "--force", "a\nb", "100%"];
  box.write("my app/run", '#!/bin/sh\nprintf "%s\\0" "$PWD" "$@" > ~/seen; exec sleep 1000\n', 0o755);
  await box.supervise();
  const { out } = await box.run(["cronmon", "add", "a", "--", "./run", ...words], { cwd: box.path("my app") });
  expect(out).toStartWith(`Wrote ${box.scripts}/a\na: running (pid `);
  expect((await box.until(() => box.read("seen"))).split("\0")).toEqual([box.path("my app"), ...words, ""]);
});

test("it never overwrites without --force", async () => {
  await using box = new Box();
  expect((await box.cli("add", "a", "--", "sleep", "1")).out).toContain('"cronmon install" starts it');
  expect(await box.cli("add", "a", "--", "sleep", "2")).toMatchObject({
    code: 1,
    err: expect.stringContaining("--force"),
  });
  expect(box.read(`${box.scripts}/a`)).toBe(`#!/bin/sh\ncd ${box.home} || exit\nexec sleep 1\n`);
  await box.cli("add", "a", "--force", "--", "sleep", "2");
  expect([box.read(`${box.scripts}/a`), readdirSync(box.scripts)]).toEqual([expect.stringContaining("sleep 2"), ["a"]]);
});

test.each([
  [["../a"], "is a path"],
  [[".a"], "would be ignored"],
  [["a.bak"], "would be ignored"],
  [["a", "--schedule", "daily"], '--schedule: "daily" is not a cron schedule'],
  [["a", "--cwd", "x\nrm -r y"], "line break"],
])("add %j is refused", async (words, message) => {
  await using box = new Box();
  expect(await box.cli("add", ...words, "--", "true")).toMatchObject({
    code: 2,
    err: expect.stringContaining(message),
  });
  expect(box.has(".config")).toBe(false);
});

test("directives come as flags", async () => {
  await using box = new Box();
  await box.supervise();
  const { out } = await box.cli(
    "add",
    "backup",
    "--schedule",
    "@daily",
    "--env",
    "A=b # c",
    "--env",
    "D=e",
    "--",
    "sh",
    "-c",
    'echo "$A$D"',
  );
  expect(out).toContain("backup: scheduled: next run ");
  await box.cli("start", "backup");
  expect(await box.until(() => box.log("backup")[0])).toBe("b # ce");
});

test("a command that dies at once shows why", async () => {
  await using box = new Box();
  await box.supervise();
  expect((await box.cli("add", "a", "--", "nosuch")).err).toMatch(
    /not an executable file[\s\S]*\| .*nosuch: not found/,
  );
});

test("a command that died is not called running because its successor is up", async () => {
  await using box = new Box();
  await box.supervise();
  const { out, err } = await box.cli("add", "a", "--", "sh", "-c", "mkdir once 2>&- && exit 1; exec sleep 1000");
  expect([out, err]).toEqual([`Wrote ${box.scripts}/a\n`, "a: exited with code 1; starting again at once\n"]);
});

test("it has advice for a command that is meant to end, a forgotten --, and a name that is stopped", async () => {
  await using box = new Box();
  await box.supervise();
  expect((await box.cli("add", "a", "--", "true")).err).toContain('"--restart never"');
  expect((await box.cli("add", "b", "python3", "-m", "app")).err).toContain('unknown flag -m; put "--" in front');
  await box.sh("cronmon stop a; rm $S/a");
  expect((await box.cli("add", "a", "--", "true")).out).toContain('"cronmon start a" starts it');
});
