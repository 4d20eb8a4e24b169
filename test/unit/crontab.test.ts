import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { jobsIn, withBlock } from "../../src/cron/block";
import { cronLines, everyMinutes } from "../../src/cron/lines";
import { resolveInstance } from "../../src/instance/instance";

const JOURNAL = "/nowhere/my 100%/journal.json";
const linesFor = (journal) => cronLines(["/opt/cronmon", "tick", "-j", journal, "-s", "/nowhere/scripts"]);
const LINES = linesFor(JOURNAL);

test("whatever else a crontab holds passes through install and uninstall, byte for byte", async () => {
  const byte = fc.integer({ min: 1, max: 255 }).map((code) => String.fromCharCode(code));
  const line = fc.oneof(fc.string({ unit: byte }), fc.constantFrom("", "MAILTO=me", "* * * * * cronmon status | mail"));
  await fc.assert(
    fc.property(fc.array(line), (lines) => {
      const before = lines.map((text) => `${text}\n`).join("");
      const installed = withBlock(before, JOURNAL, LINES);
      expect(installed).toStartWith(before);
      expect(withBlock(installed, JOURNAL, LINES)).toBe(installed);
      expect(withBlock(installed, JOURNAL, [])).toBe(before);
    }),
  );
});

test("any path reads back from its line", async () => {
  const name = fc.string({ unit: fc.constantFrom(..."a %'\"$\\`é;>&#"), minLength: 1 });
  await fc.assert(
    fc.property(name, (text) => {
      const journal = `/nowhere/${text}/j`;
      expect(jobsIn(withBlock("", journal, linesFor(journal)), journal)).toHaveLength(2);
    }),
  );
});

test("the Go cronmon's lines are replaced in place, for the same journal only", () => {
  const go = (journal) => `@reboot cronmon -j "${journal}" -s "/nowhere/s/"\n`;
  const before = `# Start cronmon immediately on startup.\n${go("/nowhere/a")}${go("/nowhere/b")}`;
  const after = withBlock(before, "/nowhere/a", linesFor("/nowhere/a"));
  expect(after).toBe(withBlock("", "/nowhere/a", linesFor("/nowhere/a")) + go("/nowhere/b"));
  expect(jobsIn(before, "/nowhere/a")).toMatchObject([{ scripts: "/nowhere/s", isTick: false }]);
});

test.each([
  "0 3 * * * /home/me/bin/cronmon-backup.sh",
  "30 4 * * 0 cronmonitor >/dev/null 2>&1",
  "0 3 * * * cronmon-report -s weekly",
  "@reboot cronmon >/dev/null;/home/me/other.sh",
  "@reboot cronmon >/dev/null&&other",
  "@reboot cronmon -s scripts;other",
  "@reboot cronmon -s scripts|logger",
])("%s is the user's own line", (line) => {
  const { journal } = resolveInstance({ journal: "~/.config/cronmon/journal.json" });
  expect(withBlock("@reboot cronmon >/dev/null 2>&1\n", journal, [])).toBe("");
  expect(withBlock(`${line}\n`, journal, [])).toBe(`${line}\n`);
});

test("a renamed binary's lines are known by their form", () => {
  expect(jobsIn('@reboot /opt/cronmon-1.2 -j "/nowhere/a" -s "/s/"\n', "/nowhere/a")).toHaveLength(1);
});

test("a block that lost its end takes no other line with it", () => {
  const damaged = `${withBlock("", JOURNAL, LINES).replace(/# END.*\n/, "")}0 3 * * * backup\n`;
  expect(withBlock(damaged, JOURNAL, [])).toBe("0 3 * * * backup\n");
});

test("a path with a line break is refused", () => {
  expect(() => linesFor("/a\n* * * * * evil")).toThrow("line break");
});

test("intervals that cron can keep are taken, and others refused", () => {
  expect([1, 15, 60, 120].map(everyMinutes)).toEqual(["* * * * *", "*/15 * * * *", "0 * * * *", "0 */2 * * *"]);
  for (const minutes of [0, 90, 1500]) expect(() => everyMinutes(minutes)).toThrow("1 to 59");
});
