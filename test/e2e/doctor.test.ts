import { expect, test } from "bun:test";
import { Box } from "../support/box";

/** An installed cronmon beside a process that passes for a cron daemon. */
async function healthy(box) {
  box.script("good");
  await box.sh("cp /bin/sleep bin/crond; chmod -R go= .config; cronmon install");
  box.spawn([box.path("bin/crond"), "1000"]);
  await box.until(() => box.processes.some(({ name }) => name === "crond"));
}

test("a healthy set-up passes", async () => {
  await using box = new Box();
  await healthy(box);
  const { code, out } = await box.cli("doctor");
  expect(code).toBe(0);
  expect(out.match(/^(problem|warning).*/gm)).toBe(null);
});

test.each([
  ["cronmon is not in your crontab", (box) => box.cli("uninstall")],
  ["which is missing or not executable", (box) => box.sh("sed -i 's,bin/cronmon,gone/cronmon,' crontab")],
  ["the supervisor is not running", (box) => box.cli("down")],
  ["its interpreter /no/such does not exist", (box) => box.drop("a", "#!/no/such\n")],
  ['good:2: "nise" is not a directive; did you mean "nice"?', (box) => box.script("good", "true", "nise = 1")],
  ["a:3: this directive is too far down", (box) => box.script("a", "sleep 1000\n# cronmon: nice = 1")],
  [
    "a:7002: this directive is too far down",
    (box) => box.script("a", `${"# padding..\n".repeat(7000)}# cronmon: nice = 1\nsleep 1000`),
  ],
  ['comes after "nosuch", which is not a service', (box) => box.script("a", "true", "after = nosuch")],
  ["anyone may change", (box) => box.sh('chmod 777 "$S"')],
  [".env: line 1 is skipped", (box) => box.write(`${box.scripts}/.env`, "nonsense")],
])("it finds that %s, and gives a cure", async (finding, harm) => {
  await using box = new Box();
  await healthy(box);
  await harm(box);
  const { code, out } = await box.cli("doctor");
  const lines = out.split("\n");
  const index = lines.findIndex((line) => line.startsWith("problem") && line.includes(finding));
  expect(code).toBe(1);
  expect(lines[index + 1]).toMatch(/^ {9}\S/);
});
