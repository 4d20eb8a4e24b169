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
  expect(box.read(`${box.scripts}/a`)).toBe(
    `#!/bin/sh\n# cronmon: stop-timeout = 30s\ncd ${box.home} || exit\nexec sleep 1\n`,
  );
  await box.cli("add", "a", "--force", "--", "sleep", "2");
  expect(box.read(`${box.scripts}/a`)).toContain("sleep 2");
  expect(readdirSync(box.scripts)).toEqual(["a"]);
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
  expect(out).toEqual(`Wrote ${box.scripts}/a\n`);
  expect(err).toBe("a: exited with code 1; starting again at once\n");
});

test("it has advice for a command that is meant to end, a forgotten --, and a name that is stopped", async () => {
  await using box = new Box();
  await box.supervise();
  expect((await box.cli("add", "a", "--", "true")).err).toContain('"--restart never"');
  expect((await box.cli("add", "b", "python3", "-m", "app")).err).toContain('unknown flag -m; put "--" in front');
  await box.sh("cronmon stop a; rm $S/a");
  expect((await box.cli("add", "a", "--", "true")).out).toContain('"cronmon start a" starts it');
});

test("the folder is kept as the shell spells it, so a link that is repointed counts", async () => {
  await using box = new Box();
  await box.supervise();
  await box.sh(`for n in 1 2; do mkdir r$n; echo "N=$n" > r$n/vars; echo "release $n" > r$n/name; done; ln -s r1 current; cd current
    cronmon add a --restart never -- cat name; cronmon add b --restart never --env-file vars -- printenv N
    cd; ln -sfn r2 current; cronmon restart a b`);
  expect(box.log("a")).toEqual(["release 1", "release 2"]);
  expect(box.log("b")).toEqual(["1", "2"]);
});

test.each(["install", "up", "status"])(
  "after %s, a service added in a virtualenv runs in it, and so do its children",
  async (first) => {
    await using box = new Box();
    box.write(
      "app.py",
      "import os, sys\nprint(sys.prefix); os.system(\"python3 -c 'import sys; print(sys.prefix)'\")\n",
    );
    await box.cli(first);
    const out = await box.sh(
      "python3 -m venv --without-pip venv; . venv/bin/activate; cronmon add a --restart never -- python3 app.py",
    );
    expect(out).toContain(
      `Pinned your shell's PATH, VIRTUAL_ENV in it, so python3 is ${box.path("venv/bin/python3")}\n`,
    );
    await box.cli("up");
    await box.reaches("a", "done");
    expect(box.log("a")).toEqual([box.path("venv"), box.path("venv")]);
  },
);

test.each([
  [["--", "npm", "start"], "cronmon add shop -- npm start"],
  [["--nice", "5", "--", "python3", "my app.py"], "cronmon add shop --nice 5 -- python3 'my app.py'"],
  [["python3", "app.py"], "cronmon add shop -- python3 app.py"],
  [["--", "python3", "./run"], "cronmon add shop -- python3 ./run"],
  [["--", "top"], "cronmon add shop -- top"],
  [["--", "./run", "true"], "cronmon add shop -- ./run true"],
])("add %j has no name, and gets the right line", async (words, line) => {
  await using box = new Box();
  box.write("shop/run", "#!/bin/sh\n", 0o755);
  const result = await box.run(["cronmon", "add", ...words], { cwd: box.path("shop") });
  expect(result).toMatchObject({ code: 2, err: expect.stringContaining(`${line}\n`) });
  expect(box.has(".config")).toBe(false);
});

test.each([[["--", "web", "sleep", "1"]], [["--", "nginx", "nginx"]], [["nginx", "--", "not-installed-yet"]]])(
  "add %j has a name",
  async (words) => {
    await using box = new Box();
    expect((await box.cli("add", ...words)).code).toBe(0);
  },
);

test("--force names the directives that it drops, and not those that it keeps", async () => {
  await using box = new Box();
  box.script("a", "true", "stop-signal = INT", "Nice: 5", "env = A=1", "stop-timeout = 2m");
  const { err } = await box.cli("add", "a", "--force", "--nice", "5", "--", "true");
  expect(err.split("\n").slice(1, -1)).toEqual(
    ["stop-signal = INT", "env = A=...", "stop-timeout = 2m"].map((text) => `  # cronmon: ${text}`),
  );
});
