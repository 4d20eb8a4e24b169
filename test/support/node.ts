/** Puts this machine's Node and npm on a box's PATH. They may be installed where the box's user cannot reach them. */
import { cpSync, realpathSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { scratchFolder } from "./scratch";

let shared: string | undefined;

export function withNode(box) {
  if (!shared) {
    shared = scratchFolder();
    // Under `bun run`, the first `node` on the PATH may be Bun in disguise.
    const folders = process.env.PATH.split(":").filter((folder) => !folder.includes("bun-node"));
    const find = (name) => realpathSync(Bun.which(name, { PATH: folders.join(":") }));
    cpSync(find("node"), join(shared, "node"));
    cpSync(dirname(dirname(find("npm"))), join(shared, "npm"), { recursive: true, dereference: true });
  }
  symlinkSync(join(shared, "node"), box.path("bin/node"));
  symlinkSync(join(shared, "npm/bin/npm-cli.js"), box.path("bin/npm"));
  box.write(".npmrc", "update-notifier=false\n");
}
