import { expect, test } from "bun:test";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import * as library from "../../src";
import { CATALOG } from "../../src/cli/registry";
import { decodeEvent } from "../../src/journal/events";
import { DIRECTIVES } from "../../src/script/directive-table";
import { REASON_CODES } from "../../src/service/reasons";
import { Box, PROJECT } from "../support/box";
import { blocksOf, portReplacer } from "../support/manual";

const PAGES = [
  "README.md",
  ...readdirSync(join(PROJECT, "docs"))
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];
const read = (page) => readFileSync(join(PROJECT, page), "utf8");
const missingFrom = (page, words) =>
  [...words].filter((word) => !new RegExp(`\`${word}(\`| [-[A-Z]| systemd)`).test(read(page)));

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

test("the reference names every command, directive, export and field of the status", async () => {
  await using box = new Box();
  box.script("a");
  const { supervisor, services } = JSON.parse((await box.cli("status", "--json")).out);
  const commands = CATALOG.commands.keys().map((name) => `cronmon ${name}`);
  expect([
    ...missingFrom("docs/commands.md", commands),
    ...[...DIRECTIVES.keys()].filter((key) => !read("docs/directives.md").includes(`\n| \`${key}\` | `)),
    ...missingFrom("docs/control-api.md", REASON_CODES),
    ...missingFrom("docs/control-api.md", Object.keys({ ...supervisor, ...services[0] })),
    ...Object.keys(library).filter((name) => !new RegExp(`\\b${name}\\b`).test(read("docs/library.md"))),
  ]).toEqual([]);
});

test("the journal's example is an event", () => {
  expect(decodeEvent(blocksOf("docs/journal.md")[0].code)?.type).toBe("process spawned");
});

test("every link leads somewhere, and the README lists every page", () => {
  const anchorsOf = (page) =>
    [...read(page).matchAll(/^#+ (.*)/gm)].map(([, title]) => title.toLowerCase().replaceAll(" ", "-"));
  const broken = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\(([^)#]*)#?([^)]*)\)/g)].flatMap(([link, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      return existsSync(join(PROJECT, target)) && (!anchor || anchorsOf(target).includes(anchor)) ? [] : [page + link];
    }),
  );
  expect([...broken, ...PAGES.slice(1).filter((page) => !read("README.md").includes(`(${page})`))]).toEqual([]);
});
