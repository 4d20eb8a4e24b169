import { existsSync, mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { PROJECT } from "./box";
import { scratchFolder } from "./scratch";

const FIRST_RELEASE = "929802f";

/** False in a checkout without the history. */
export const hasFirstRelease = Bun.spawnSync(["git", "cat-file", "-e", FIRST_RELEASE], { cwd: PROJECT }).success;

let built: Promise<string> | undefined;

async function build() {
  const source = join(scratchFolder(), "source");
  mkdirSync(source);
  symlinkSync(join(PROJECT, "node_modules"), join(source, "node_modules"));
  await Bun.$`git -C ${PROJECT} archive ${FIRST_RELEASE} | tar x -C ${source}`.quiet();
  await Bun.$`${process.execPath} src/build.ts ../cronmon`.cwd(source).quiet();
  const binary = join(source, "..", "cronmon");
  if (!existsSync(binary)) throw new Error(`${FIRST_RELEASE} did not build`);
  return binary;
}

/** Makes the binary of 1.0.0 the box's `cronmon`. The function that it resolves with puts today's back. */
export async function installFirstRelease(box) {
  built ??= build();
  await box.sh(`mv bin/cronmon today; cp ${await built} bin/cronmon`);
  return () => box.sh("mv today bin/cronmon");
}
