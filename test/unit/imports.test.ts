import { expect, test } from "bun:test";
import { existsSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";

const SOURCE = join(import.meta.dir, "..", "..", "src");
const LAYERS =
  "cli web library convert daemon control supervisor history service folder script process journal logs cron instance base".split(
    " ",
  );

/** Each file's imports from the source, those of types and those made on demand included. */
const imports = new Map(
  [...new Bun.Glob("*/**/*.{ts,tsx}").scanSync(SOURCE)]
    .filter((file) => !file.endsWith(".d.ts"))
    .map((file) => {
      const found = readFileSync(join(SOURCE, file), "utf8").matchAll(/(?:from |import\()"(\.[^"]+)"/g);
      const targets = [...found].map(([, path]) => `${relative(SOURCE, join(SOURCE, dirname(file), path))}.ts`);
      const code = targets.filter((target) => !target.startsWith("..") && !/\.\w+\.ts$/.test(target));
      return [file, code.map((target) => (existsSync(join(SOURCE, `${target}x`)) ? `${target}x` : target))];
    }),
);

test("imports point down the layers", () => {
  const depth = (file) => LAYERS.indexOf(file.split("/")[0]);
  const upward = [...imports].flatMap(([file, targets]) =>
    targets.filter((target) => depth(file) < 0 || depth(target) < depth(file)).map((target) => `${file} -> ${target}`),
  );
  expect(imports.size).toBeGreaterThan(100);
  expect(upward).toEqual([]);
});

test("only the package's entry imports the library's classes", () => {
  const users = [...imports].filter(
    ([file, targets]) => !file.startsWith("library/") && targets.some((one) => one.startsWith("library/")),
  );
  expect(users).toEqual([]);
});

test("the step, and all the code that it runs, reaches neither the machine nor a clock", () => {
  const transpiler = new Bun.Transpiler({ loader: "ts" });
  const reached = new Set([...imports.keys()].filter((file) => file.startsWith("service/step/")));
  const impurities = [];
  for (const file of reached) {
    // Without its types and comments.
    const code = transpiler.transformSync(readFileSync(join(SOURCE, file), "utf8"));
    for (const { path } of transpiler.scanImports(code)) {
      if (!path.startsWith(".") || path.endsWith("/native")) impurities.push(`${file} imports ${path}`);
      else reached.add(`${join(dirname(file), path)}.ts`);
    }
    const uses =
      /\b(process\.\w+|performance\b|Date\.now|new Date(?!\([^)])|Math\.random|crypto\b|set(Timeout|Interval|Immediate)|fetch\(|await |Bun\.(?!deepEquals|hash|cron\.parse)\w+)/g;
    for (const [use] of code.matchAll(uses)) impurities.push(`${file} uses ${use}`);
  }
  expect(reached).toContain("script/cron-times.ts");
  expect(impurities).toEqual([]);
});

test("no file imports itself by way of others", () => {
  const circular = [...imports.keys()].filter((file) => {
    const reached = new Set(imports.get(file));
    for (const target of reached) for (const next of imports.get(target)) reached.add(next);
    return reached.has(file);
  });
  expect(circular).toEqual([]);
});
