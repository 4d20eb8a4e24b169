import { chmodSync, mkdtempSync, realpathSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

let root: string | undefined;

/** A new folder that lasts until the test run ends. */
export function scratchFolder() {
  if (!root) {
    root = realpathSync(mkdtempSync(join(tmpdir(), "cm-")));
    chmodSync(root, 0o755);
  }
  const folder = mkdtempSync(`${root}/`);
  chmodSync(folder, 0o755);
  return folder;
}

export function removeScratch() {
  if (root) rmSync(root, { recursive: true, force: true });
  root = undefined;
}
