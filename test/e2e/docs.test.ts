import { expect, test } from "bun:test";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { staleFiles } from "../../docs/generate/files";
import { updatePage } from "../../docs/generate/regions";
import * as library from "../../src";
import { CATALOG } from "../../src/cli/registry";
import { decodeEvent } from "../../src/journal/events";
import { DIRECTIVES } from "../../src/script/directive-table";
import { parseDirectives } from "../../src/script/directives";
import { REASON_CODES } from "../../src/service/reasons";
import { Box, PROJECT } from "../support/box";
import { anchorsOf, blocksOf, portReplacer, sectionOf } from "../support/manual";

const DOCS = readdirSync(join(PROJECT, "docs")).filter((name) => name.endsWith(".md"));
const PAGES = ["README.md", "CONTRIBUTING.md", ...DOCS.map((name) => `docs/${name}`)];
const read = (page) => readFileSync(join(PROJECT, page), "utf8");
const missingFrom = (page, words) => [...words].filter((word) => !new RegExp(`\`${word}\``).test(read(page)));

for (const page of PAGES) {
  const examples = blocksOf(page).filter(({ file, language }) => file || language === "sh");
  if (examples.length === 0) continue;
  test(`the examples in ${page} work`, async () => {
    await using box = new Box({ needsAccount: true });
    const withPorts = portReplacer();
    if (!examples[0].code.includes("cronmon install")) await box.cli("up");
    for (const { file, code } of examples) {
      const text = withPorts(code);
      if (file) box.drop(file, text);
      else await box.sh(text);
    }
    await box.cli("up");
    await box.settle();
    await box.until(async () => {
      const { services } = await box.request("/status");
      return services.every(({ state }) => ["running", "done", "scheduled"].includes(state));
    });
    const started = box.events("service state").concat(box.events("process spawned"));
    const saved = examples.map(({ file }) => file).filter((file) => file && !file.startsWith("."));
    expect(started.map(({ file }) => file)).toEqual(expect.arrayContaining(saved));
    expect(box.warnings).toEqual([]);
  });
}

test("the library's examples type-check, and print what they say", async () => {
  await using box = new Box();
  const compilerOptions = {
    typeRoots: [join(PROJECT, "node_modules", "@types")],
    paths: { cronmon: [`${PROJECT}/src`] },
  };
  box.write(
    "tsconfig.json",
    JSON.stringify({ extends: `${PROJECT}/tsconfig.json`, compilerOptions, include: ["*.ts"] }),
  );
  const examples = blocksOf("docs/library.md");
  expect(examples.length).toBeGreaterThan(0);
  for (const [index, { code }] of examples.entries()) {
    const out = [...code.matchAll(/console\.log.* \/\/ (.*\n)/g)].map(([, line]) => line).join("");
    const result = await box.run([process.execPath, box.write(`example${index}.ts`, code)], { keepsRoot: true });
    expect(result).toMatchObject({ code: 0, out });
  }
  const tsc = [process.execPath, join(PROJECT, "node_modules", ".bin", "tsc")];
  expect(await box.run(tsc, { keepsRoot: true })).toMatchObject({ code: 0, out: "" });
});

test("the reference names every reason code, export and field of the status", async () => {
  await using box = new Box();
  box.script("a");
  const { supervisor, services } = JSON.parse((await box.cli("status", "--json")).out);
  expect([
    ...missingFrom("docs/control-api.md", REASON_CODES),
    ...missingFrom("docs/control-api.md", Object.keys({ ...supervisor, ...services[0] })),
    ...Object.keys(library).filter((name) => !new RegExp(`\\b${name}\\b`).test(read("docs/library.md"))),
  ]).toEqual([]);
});

test("the generated parts of the manual are up to date; if not, run: bun docs/generate/main.ts", async () => {
  expect([...(await staleFiles()).keys()]).toEqual([]);
});

test("every command has a section with an example and its exit codes", () => {
  const isComplete = (name) =>
    sectionOf("docs/commands.md", name)?.includes("\n**Exit codes:** ") &&
    blocksOf("docs/commands.md", name).some(
      ({ language, code }) => language !== "text" && code.includes(`cronmon ${name}`),
    );
  expect([...CATALOG.commands.keys()].filter((name) => !isComplete(name))).toEqual([]);
});

test("every directive has a section with an example that cronmon accepts", () => {
  const examplesOf = (name) => (sectionOf("docs/directives.md", name) ? blocksOf("docs/directives.md", name) : []);
  const hasExample = (name) => examplesOf(name).some(({ code }) => code.includes(`# cronmon: ${name} = `));
  expect([...DIRECTIVES.keys()].filter((name) => !hasExample(name))).toEqual([]);
  expect(blocksOf("docs/directives.md").flatMap(({ code }) => parseDirectives(code).problems)).toEqual([]);
});

test("the generator adds a missing section in its place, and keeps what was written by hand", () => {
  const parts = (...names) => ({
    regions: {},
    sections: names.map((name) => ({ name, generated: `$& of ${name}`, firstDraft: `Draft of ${name}.` })),
  });
  const edited = updatePage("# Title\n", parts("a", "c")).replace("Draft of c.", "By hand.").replace("$& of c", "Old");
  const page = updatePage(edited, parts("a", "b", "c"));
  expect(page.match(/^[^<\n].*/gm).join("/")).toBe(
    "# Title/## a/$& of a/Draft of a./## b/$& of b/Draft of b./## c/$& of c/By hand.",
  );
  expect(updatePage(page, parts("a", "b", "c"))).toBe(page);
  expect(() => updatePage(page, parts("a", "c"))).toThrow('no longer has "b"');
  expect(() => updatePage(page.replace("<!-- end generated -->", ""), parts("a", "b", "c"))).toThrow("has no <!-- end");
});

test("the journal's example is an event", () => {
  expect(decodeEvent(blocksOf("docs/journal.md")[0].code)?.type).toBe("process spawned");
});

test("every link leads somewhere, and the README lists every page", () => {
  const broken = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\(([^)#]*)#?([^)]*)\)/g)].flatMap(([link, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      return existsSync(join(PROJECT, target)) && (!anchor || anchorsOf(target).includes(anchor)) ? [] : [page + link];
    }),
  );
  expect([...broken, ...PAGES.slice(1).filter((page) => !read("README.md").includes(`(${page})`))]).toEqual([]);
});
