import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";

const SOURCE = join(import.meta.dir, "..", "..", "src");
const LAYERS = "cli convert daemon control supervisor service folder script process journal logs cron base".split(" ");

/** Each file's imports from the source, those of types and those made on demand included. */
const imports = new Map(
  [...new Bun.Glob("*/**/*.ts").scanSync(SOURCE)]
    .filter((file) => !file.endsWith(".d.ts"))
    .map((file) => {
      const found = readFileSync(join(SOURCE, file), "utf8").matchAll(/(?:from |import\()"(\.[^"]+)"/g);
      const targets = [...found].map(([, path]) => `${relative(SOURCE, join(SOURCE, dirname(file), path))}.ts`);
      return [file, targets.filter((target) => !target.startsWith(".."))];
    }),
);

test("imports point down the layers", () => {
  const depth = (file) => LAYERS.indexOf(file.split("/")[0]);
  const upward = [...imports].flatMap(([file, targets]) =>
    targets.filter((target) => depth(file) < 0 || depth(target) < depth(file)).map((target) => `${file} -> ${target}`),
  );
  expect([imports.size > 100, upward]).toEqual([true, []]);
});

test("no file imports itself by way of others", () => {
  const circular = [...imports.keys()].filter((file) => {
    const reached = new Set(imports.get(file));
    for (const target of reached) for (const next of imports.get(target)) reached.add(next);
    return reached.has(file);
  });
  expect(circular).toEqual([]);
});
