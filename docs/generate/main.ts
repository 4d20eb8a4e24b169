/** Brings the generated parts of the manual up to date. Run it as `bun docs/generate/main.ts`. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { PROJECT, staleFiles } from "./files";

const stale = await staleFiles();
for (const [path, text] of stale) {
  writeFileSync(join(PROJECT, path), text);
  console.log(`Wrote ${path}`);
}
if (stale.size === 0) console.log("The manual is up to date");
