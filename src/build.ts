/** Compiles the standalone binary to the path given. `install` runs this too, when the package is in a cache. */
import { mkdirSync, renameSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { COMPILER_FLAGS } from "./compiler-flags";

const target = resolve(process.argv[2] ?? "dist/cronmon");
// A running binary cannot be written to, but it can be renamed over.
const draft = join(dirname(target), `.${basename(target)}-${process.pid}.tmp`);

mkdirSync(dirname(target), { recursive: true });
const build = Bun.spawnSync(
  [process.execPath, "build", ...COMPILER_FLAGS, join(import.meta.dir, "main.ts"), "--outfile", draft],
  {
    cwd: dirname(target),
  },
);
if (build.success) {
  renameSync(draft, target);
  console.log(`built ${target}`);
} else {
  console.error(build.stderr.toString());
  process.exitCode = 1;
}
