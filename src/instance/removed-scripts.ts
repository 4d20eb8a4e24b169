/** Keeps a copy of each script that a command removes or replaces. */
import { cpSync, existsSync, lstatSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { describeError } from "../base/errors";
import { boundedFileName, makePrivateFolder } from "../base/files";
import { type Instance, makeStateFolder } from "./instance";

/** Copies a script into the state folder, beside any earlier one, and returns its path. */
export function keepCopy({ state, scripts }: Instance, name: string): string {
  const first = join(state, "removed", boundedFileName(name));
  let copy = first;
  for (let number = 2; lstatSync(copy, { throwIfNoEntry: false }); number++) copy = `${first}.${number}`;
  try {
    makeStateFolder(state);
    makePrivateFolder(dirname(copy));
    cpSync(join(scripts, name), copy, { verbatimSymlinks: true });
    return copy;
  } catch (cause) {
    if (existsSync(copy)) rmSync(copy);
    throw new Error(`cannot keep a copy of ${name} as ${copy}, so it stays: ${describeError(cause)}`, { cause });
  }
}
