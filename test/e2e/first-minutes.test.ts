/** What people type in their first minutes, often out of a habit from another manager. */
import { expect, test } from "bun:test";
import { statSync } from "node:fs";
import { CATALOG } from "../../src/cli/registry";
import { Box } from "../support/box";
import { openTerminal } from "../support/terminal";

test("one argument that is plainly a shell line is run as one, but a file with a blank in its name is not", async () => {
  await using box = new Box();
  box.write("app/run", "#!/bin/sh\npwd; exec sleep 1000\n", 0o755);
  box.write("my app", "#!/bin/sh\nexec sleep 1000\n", 0o755);
  await box.cli("up");
  for (const [name, line] of Object.entries({ a: "cd app && ./run", b: "sleep 1000", c: "./my app" })) {
    expect(await box.cli("add", name, "--", line)).toMatchObject({
      code: 0,
      out: expect.stringContaining("running"),
      err: "",
    });
  }
  await box.until(() => box.log("a")[0]);
  expect(box.log("a")).toEqual([box.path("app")]);
  expect(box.lines(`${box.scripts}/b`).at(-1)).toBe("exec sleep 1000");
});

test("add names a variable that was set for it and that the service will not get", async () => {
  await using box = new Box();
  const add = async (line) => (await box.run(["sh", "-c", `${line} -- true; true`], { env: { FROM_LOGIN: "1" } })).err;
  expect(await add("PORT=8080 cronmon add a")).toMatch(/^[^\n]* your shell's PORT; [^\n]*--env PORT=VALUE\n$/);
  expect(await add("PORT=8080 cronmon add b --env PORT=8080")).toBe("");
});

test.each([
  ["save", "cronmon install"],
  ["startup", "cronmon install"],
  ["delete", '"rm"'],
  ["enable", "cronmon start NAME"],
  ["daemon-reload", "by itself"],
  ["flush", "cronmon logs NAME --clear"],
])("%s gets a hint", async (command, hint) => {
  await using box = new Box();
  expect(await box.cli(command, "web")).toMatchObject({ code: 2, err: expect.stringContaining(hint) });
});

test("import crontab reads the user's own", async () => {
  await using box = new Box();
  box.write("crontab", "30 2 * * * ~/backup.sh\n");
  await box.sh("cd tmp; cronmon import crontab");
  expect(box.read(`${box.scripts}/backup`)).toContain("schedule = 30 2 * * *");
});

test("edit makes and checks .env and .notify", async () => {
  await using box = new Box();
  const edit = (name, line) => box.run(["cronmon", "edit", name], { env: { EDITOR: `echo '${line}' >>` } });
  expect(await edit(".env", "A=1")).toMatchObject({ code: 0, out: expect.stringContaining("next start") });
  expect(await edit(".env", "nonsense")).toMatchObject({
    code: 1,
    err: expect.stringContaining(".env:3: this line is skipped"),
  });
  expect(box.lines(`${box.scripts}/.env`).at(-1)).toBe("A=1");
  expect(statSync(`${box.scripts}/.env`).mode & 0o777).toBe(0o600);
  expect((await edit(".notify", "cat >> alerts")).code).toBe(0);
  await box.sh('echo hello | "$S/.notify"; grep hello alerts');
});

test.each([
  ["add a --restart", "", "always on-failure never"],
  ["add a --stop-signal", "I", "INT"],
  ["add a --ready", "", "log notify exit tcp http exec"],
  ["add a --timezone", "Europe/Berl", "Europe/Berlin"],
  ["add a --after", "", "db"],
  ["--exit-with", "", "db"],
])("after %s, the completion offers values", async (before, current, offered) => {
  await using box = new Box();
  box.script("db");
  expect((await box.cli("__complete", "--", ...before.split(" "), current)).out.trim().split("\n").join(" ")).toBe(
    offered,
  );
});

test("all help fits in 80 columns, and that of add begins with the common flags", async () => {
  await using box = new Box();
  for (const topic of [[], ["directives"], ...CATALOG.commands.keys().map((name) => [name])]) {
    const { out } = await box.cli("help", ...topic);
    expect(out.split("\n").filter((line) => line.length > 80)).toEqual([]);
  }
  expect(/Common flags\n([\s\S]*?)\n\n/.exec((await box.cli("add", "--help")).out)[1].match(/^ +--/gm)).toHaveLength(6);
  expect((await box.cli("help", "start")).out).toContain("A job is only watched for its first second");
});

test("on a terminal, a message breaks between words, and a reason that does not fit goes below its row", async () => {
  await using box = new Box();
  box.script("backup", "exit 2", "schedule = @yearly");
  await box.sh("cronmon up; ! cronmon start backup --wait");
  const terminal = await openTerminal(box);
  await terminal.tmux("resize-window", "-x", "80");
  await terminal.enter("cronmon status; cronmon save");
  const screen = await terminal.shows(/--help/);
  expect(screen).toMatch(/^backup +scheduled.*\n {2}the last run failed: exited with code 2/m);
  expect(screen).toMatch(/each script in the\n {2}scripts folder/);
});
