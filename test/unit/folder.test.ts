/** The real folder and the real inotify, on a clock that stands still, so that no rescan can do a watcher's work. */
import { expect, setSystemTime, test } from "bun:test";
import { join } from "node:path";
import { FileWatches } from "../../src/folder/file-watches";
import { ScriptFolder } from "../../src/folder/folder";
import { folderOnDisk } from "../../src/folder/source";
import { FakeClock } from "../support/fakes";
import { scratchFolder } from "../support/scratch";
import { until } from "../support/wait";

async function folderWith(setUp) {
  const home = scratchFolder();
  const sh = (line) => Bun.$`sh -ec ${line}`.cwd(home);
  await sh(`mkdir scripts; ${setUp}`);
  return { path: join(home, "scripts"), sh };
}

test("inotify's events bring a scan, with no timer", async () => {
  const { path, sh } = await folderWith("true");
  const folder = new ScriptFolder(folderOnDisk(path), new FakeClock(), { scanned() {}, warn: expect.unreachable });
  try {
    await folder.watch();
    expect(folder.isSettling("a")).toBe(false);
    await sh("echo true > scripts/a");
    await until(() => folder.isSettling("a"));
  } finally {
    await folder.close();
  }
});

test.serial.each([
  ["an edit in place", "echo >> scripts/a"],
  ["chmod", "chmod +x scripts/a"],
  ["an edit by way of a new hard link", "ln scripts/a hard; echo >> hard"],
  ["an edit of a link's target", "echo >> v1/run"],
  ["a link on the way that is repointed", "ln -sfn v2 current"],
  ["a link to a folder that now leads to a file", "rmdir later; echo > later"],
  ["a new file", "echo > scripts/new"],
  ["another folder in its place", "mv scripts old; cp -a old scripts"],
])("the rescan is spared until %s", async (_, change) => {
  const { path, sh } = await folderWith(
    "mkdir v1 v2 later; echo | tee scripts/a v1/run > v2/run; ln -s v1 current; ln -s ../current/run ../later scripts",
  );
  const watches = new FileWatches(path);
  // The kernel's clock for files has to tick, and a folder that has just changed is not trusted.
  await Bun.sleep(20);
  expect(watches.isUnchanged()).toBe(false);
  expect(watches.isUnchanged()).toBe(false);
  setSystemTime(Date.now() + 60_000);
  try {
    expect(watches.isUnchanged()).toBe(false);
    expect(watches.isUnchanged()).toBe(true);
    await sh(change);
    expect(watches.isUnchanged()).toBe(false);
    expect(watches.isUnchanged()).toBe(true);
  } finally {
    setSystemTime();
    watches.close();
  }
});
