import { expect, test } from "bun:test";
import { Box } from "../support/box";

const SH = "#!/bin/sh\n";

test.each([
  ["two wrong directives", `${SH}# cronmon: nise = 1\n# cronmon: timeout = 5\ntrue\n`, [2, 3], "did you mean"],
  ["a directive below code", `${SH}set -eu\n# cronmon: nice = 1\ntrue\n`, [3], "too far down"],
  ["an open quote", `${SH}true\necho "open\ntrue\necho "shut"\ntrue\n`, [3], "cannot parse"],
  ["an open quote in bash", '#!/bin/bash\ntrue\necho "open\ntrue\n', [3], "cannot parse"],
  ["an if that is never closed", `${SH}true\nif true; then\ntrue\n`, [3], "cannot parse"],
  ["a stray word", `${SH}true\nfi\ntrue\ntrue\ntrue\n`, [3], "cannot parse"],
  ["a missing interpreter", "#!/no/such\n", [1], "does not exist"],
  ["a missing folder", `${SH}\n# cronmon: cwd = /no/such\ntrue\n`, [3], "is not a folder"],
  ["a missing env-file", `${SH}\n# cronmon: env-file = /no/such\ntrue\n`, [3], "cannot read its env-file"],
  ["an unknown name in after", `${SH}# cronmon: after = db\n# cronmon: after = bd\ntrue\n`, [3], 'did you mean "db"'],
  ["a cycle", `${SH}# cronmon: after = app\ntrue\n`, [2], "makes a cycle"],
])("check finds %s, by its line", async (_, script, lines, cause) => {
  await using box = new Box();
  box.write("repo/db", `${SH}touch ran\n`, 0o755);
  box.write("repo/app", script, 0o755);
  const { code, out } = await box.cli("check", "repo");
  expect(out.match(/^\S+/gm)).toEqual(lines.map((line) => `repo/app:${line}:`));
  expect(out).toContain(cause);
  expect(out).toMatch(/: .+; .+\n$/);
  expect(code).toBe(1);
  expect(await box.sh("ls -A")).toBe("bin\nrepo\ntmp\n");
});

test("check passes good scripts, a README, data behind an exit and a file that it only warns of", async () => {
  await using box = new Box();
  box.script("db");
  box.script("app", undefined, "after = db");
  box.drop("installer", `${SH}sed 1,3d "$0"\nexit\n" ( fi\n`);
  box.drop("windows", "#!/bin/sh\r\ntrue\r\n");
  box.drop("README.md", "# It's here\n");
  box.write(`${box.scripts}/data`, "plain");
  const { code, out } = await box.cli("check", "--json");
  expect(JSON.parse(out)).toMatchObject({
    ok: true,
    findings: [{ file: `${box.scripts}/windows`, line: 1, level: "warning" }],
  });
  expect(JSON.parse(out).files).toHaveLength(4);
  expect(code).toBe(0);
});

test("check finds a missing run bit, a wrong line of .env and a path that is not there", async () => {
  await using box = new Box();
  box.write("repo/app", `${SH}# cronmon: nise = 1\n`);
  box.write("repo/.env", "A=1\nnonsense\n");
  const { code, out } = await box.cli("check", "repo", "nosuch");
  expect(out.match(/^\S+/gm)).toEqual(["nosuch:1:", "repo/.env:2:", "repo/app:1:", "repo/app:2:"]);
  expect(out).toContain("chmod +x repo/app");
  expect(code).toBe(1);
});

test("doctor names the line of an open quote, with the supervisor down", async () => {
  await using box = new Box();
  box.script("a", 'true\necho "open\nexec sleep 1000');
  expect((await box.cli("doctor")).out).toMatch(/^problem .*\/a:3: its shell cannot parse/m);
});
