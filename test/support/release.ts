/** Earlier releases, built from this checkout's history. */
import * as fs from "node:fs";
import { join } from "node:path";
import { PROJECT } from "./box";
import { scratchFolder } from "./scratch";

export const FIRST_RELEASE = { version: "1.0.0", commit: "929802f" };

/** The releases that can hand over. To add one, add its line and run `bun test/support/make-fixtures.ts`. */
export const UPGRADABLE_RELEASES = [
  { version: "1.1.0", commit: "5df8566" }, // services.json 1, handover 1
];

export const fixturesOf = ({ version }) => join(PROJECT, "test", "fixtures", version);

/** False in a checkout without the history, and then it says which tests are left out. */
export function canBuild({ version, commit }) {
  const isThere = Bun.which("git") && Bun.spawnSync(["git", "cat-file", "-e", commit], { cwd: PROJECT }).success;
  if (!isThere) console.warn(`The tests that run ${version} are skipped: this checkout lacks the commit ${commit}.`);
  return Boolean(isThere);
}

const builds = new Map();

async function build(commit) {
  const binary = join(PROJECT, ".cache", "releases", `${commit}-bun-${Bun.version}`, "cronmon");
  if (fs.existsSync(binary)) return binary;
  const source = scratchFolder();
  fs.symlinkSync(join(PROJECT, "node_modules"), join(source, "node_modules"));
  await Bun.$`git -C ${PROJECT} archive ${commit} | tar x -C ${source}`.quiet();
  await Bun.$`${process.execPath} src/build.ts ${binary}`.cwd(source).quiet();
  return binary;
}

/** Makes a release's binary the box's `cronmon`, and keeps a copy as `old`. The function that it gives puts today's back. */
export async function installRelease(box, { commit }) {
  if (!builds.has(commit)) builds.set(commit, build(commit));
  box.write("old", fs.readFileSync(await builds.get(commit)), 0o755);
  await box.sh("mv bin/cronmon today; ln old bin/cronmon");
  return () => box.sh("mv today bin/cronmon");
}
