/** Writes the package's declarations, so that a project that uses it never type-checks its source. */
import { cpSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const source = join(import.meta.dir, "..", "src");
const built = mkdtempSync(join(tmpdir(), "cronmon-types-"));
try {
  await Bun.$`${process.execPath} build --dts --target=bun --packages=external ${join(source, "index.ts")} --outdir ${built}`.quiet();
  for (const file of new Bun.Glob("**/*.d.ts").scanSync(built)) {
    // Only what differs is written, since another pack may be reading them.
    const [from, to] = [join(built, file), join(source, "types", file)];
    const old = await Bun.file(to)
      .text()
      .catch(() => undefined);
    if (old !== (await Bun.file(from).text())) cpSync(from, to);
  }
} finally {
  rmSync(built, { recursive: true, force: true });
}
