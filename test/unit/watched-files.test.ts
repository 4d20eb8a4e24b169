import { expect, test } from "bun:test";
import { WatchedFiles } from "../../src/folder/watched-files";
import { scratchFolder } from "../support/scratch";
import { until } from "../support/wait";

test("one scan that a busy machine has slowed does not put off the next for the longest time", async () => {
  const cwd = scratchFolder();
  await Bun.$`mkdir one two; touch one/a two/a; ln -s one live`.cwd(cwd);
  const changed = [];
  let stall = 700;
  const files = new WatchedFiles({
    cwd,
    patterns: ["live"],
    since: Date.now() + 100,
    watcher: { lastStart: () => 0, changed: ({ file }) => changed.push(file), warn() {} },
    isCronmons() {
      Bun.sleepSync(stall);
      stall = 0;
      return false;
    },
    beingWritten: () => new Set(),
  });
  using _ = { [Symbol.dispose]: () => files.close() };
  await until(() => files.stamps);
  // inotify gives no hint of this, so only a scan finds it. The longest pause between two scans is 30 s.
  await Bun.$`ln -sfn two live`.cwd(cwd);
  await until(() => changed.length > 0, { patience: 25_000 });
  expect(changed).toEqual(["live/a"]);
});
