import { expect, test } from "bun:test";
import { Box, isRoot } from "../support/box";

const reasons = (box, name = "a") =>
  box
    .events("service state", name)
    .map(({ reason }) => reason)
    .filter((reason) => reason.endsWith(" changed"));

async function watching(box, patterns, { code = undefined, directives = [], ...options } = {}) {
  await box.sh("mkdir -p site/src/deep site/src/node_modules site/src/.git; touch site/src/deep/a.js site/app.toml");
  box.script("a", code, "cwd = site", ...patterns.map((pattern) => `watch = ${pattern}`), ...directives);
  await box.supervise(options);
  await box.cli("wait", "a");
}

/** A change that does count shows that those before it have been seen, and have not. */
async function expectOnly(box, line, reason) {
  const before = reasons(box).length;
  await box.sh(line);
  await box.until(() => reasons(box).length > before);
  expect(reasons(box).slice(before)).toEqual([reason]);
  await box.cli("wait", "a");
}

test("a burst gives one restart, the journal names the file, and what is not meant gives none", async () => {
  await using box = new Box();
  await watching(box, ["src", "*.toml"]);
  const noise =
    "touch site/src/node_modules/x site/src/.git/x site/src/.a.js.swp site/other.js; mkdir site/sub; touch site/sub/b.toml";
  await expectOnly(box, `${noise}; echo >> site/app.toml`, "app.toml changed");
  await expectOnly(
    box,
    "mkdir -p site/src/new/er; touch site/src/new/er/1 site/src/new/er/2 site/src/new/er/3",
    expect.stringMatching(/^src\/new\/er\/[123] and 2 other files changed$/),
  );
  await expectOnly(box, "rm site/src/deep/a.js", "src/deep/a.js changed");
  expect(box.events("process spawned")).toHaveLength(4);
  expect(box.warnings).toEqual([]);
});

test("git pull and rsync each give one restart, and a restart by hand just after a change spares another", async () => {
  await using box = new Box();
  const git = "git -c user.name=a -c user.email=a@example.org";
  await box.sh(
    `git init -q origin; cd origin; touch first; git add .; ${git} commit -qm 1; git clone -q . ../site; touch $(seq 50); git add .; ${git} commit -qm 2`,
  );
  await watching(box, ["."]);
  await box.sh("git -C site pull -q");
  await box.until(() => reasons(box).length === 1);
  // rsync would also change the time of `first` if git had cloned it in a later second.
  await box.sh(
    "cronmon wait a; cd origin; for n in $(seq 50); do echo $n > $n; done; rsync -a --exclude .git --exclude first . ../site",
  );
  await box.until(() => reasons(box).length === 2);
  expect(reasons(box).map((reason) => reason.replace(/^\d+/, ""))).toEqual(
    Array(2).fill(" and 49 other files changed"),
  );
  // git's lock holds the change back, however long the restart by hand takes to begin.
  const lock = "site/.git/index.lock";
  await box.sh(`cronmon wait a; touch ${lock} site/first; sleep 0.1; cronmon restart a; rm ${lock}; sleep 2`);
  await expectOnly(box, "touch site/1", "1 changed");
  expect(reasons(box)).toHaveLength(3);
});

test.each([
  ["a link that is repointed", "mv site v1; ln -s v1 site", "cp -a v1 v2; ln -sfn v2 site"],
  ["a folder that is swapped", "true", "cp -a site next; mv site old; mv next site"],
  [
    "a subfolder that is deleted and made again",
    "true",
    "rm -r site/src; mkdir -p site/src/deep; touch site/src/deep/a.js",
  ],
  ["a subfolder that is a link", "mv site/src/deep elsewhere; ln -s ~/elsewhere site/src/deep", "touch elsewhere/a.js"],
])("it follows %s, and goes on watching", async (_, before, deploy) => {
  await using box = new Box();
  await watching(box, ["src/**/*.js"]);
  await box.sh(`cronmon down; ${before}; cronmon up; cronmon wait a`);
  await expectOnly(box, deploy, "src/deep/a.js changed");
  await expectOnly(box, "touch site/src/b.js", "src/b.js changed");
});

test("it gives a failed service and one in backoff another try, and never wakes a stopped one", async () => {
  await using box = new Box();
  box.script("failed", "exit 1", "watch = site/app.toml", "restart = never");
  box.script("backoff", "exit 1", "watch = ~/site/app.toml", "backoff = 1h");
  box.script("stopped", undefined, "watch = site/app.toml");
  await watching(box, ["app.toml"]);
  await box.sh("cronmon stop stopped");
  await expectOnly(box, "touch site/app.toml", "app.toml changed");
  await box.until(() => ["failed", "backoff"].every((name) => box.events("process spawned", name).length === 2));
  expect((await box.status("stopped")).state).toBe("stopped");
  expect(reasons(box, "stopped")).toEqual([]);
});

test("cronmon's own files count for nothing, node_modules does where it is named, and an upgrade loses no change", async () => {
  await using box = new Box();
  await watching(box, ["~/.config", "src/node_modules"], { code: "while :; do echo busy; sleep 0.1; done" });
  await expectOnly(box, "touch site/src/node_modules/x; cronmon upgrade", "src/node_modules/x changed");
  // By then the old program has seen the change, and still waits for the file to hold still.
  await expectOnly(box, "touch site/src/node_modules/y; sleep 0.5; cronmon upgrade", "src/node_modules/y changed");
  expect(box.warnings).toEqual([]);
});

test("an upgrade loses no deleted file and no repointed link, though neither leaves a new time on a file", async () => {
  await using box = new Box();
  await box.sh(
    "mkdir -p site/one site/two; touch site/one/app.js site/one/old.js site/two/app.js; ln -s one site/live",
  );
  await watching(box, ["live"]);
  await expectOnly(box, "touch site/one/app.js", "live/app.js changed");
  await expectOnly(box, "rm site/one/old.js; sleep 0.5; cronmon upgrade", "live/old.js changed");
  await expectOnly(box, "ln -sfn two site/live; cronmon upgrade", "live/app.js changed");
  await expectOnly(box, "cronmon upgrade; touch site/two/new.js", "live/new.js changed");
});

test("replicas are rolled", async () => {
  await using box = new Box();
  await watching(box, ["src"], { directives: ["replicas = 2"] });
  await box.sh("touch site/src/b.js");
  await box.until(() => box.history.length === 6);
  expect(box.history.slice(2)).toEqual(["exited a@1", "spawned a@1", "exited a@2", "spawned a@2"]);
});

test.each([
  ["has it open", "exec >> src/log; while :; do echo; sleep 0.2; done", 1],
  ["appends to it all the time", "while :; do echo >> src/log; sleep 0.2; done", 1],
  ["writes it at each start", "echo >> src/log; exec sleep 1000", 7],
])("a service that watches a file and %s is told so, and does not loop", async (_, code, mostRuns) => {
  await using box = new Box();
  await watching(box, ["src"], { code });
  await box.warned("src/log");
  expect(box.events("process spawned").length).toBeLessThanOrEqual(mostRuns);
  await expectOnly(box, "touch site/src/b.js", "src/b.js changed");
});

test.skipIf(!isRoot)("with no inotify watches left, it warns and polls", async () => {
  await using box = new Box();
  const limited = 'echo 2 > /proc/sys/user/max_inotify_watches; exec "$@"';
  await box.sh("mkdir -p site/src/1 site/src/2 site/src/3");
  await watching(box, ["src"], {
    command: ["unshare", "--user", "--map-root-user", "sh", "-c", limited, "sh", box.binary],
  });
  await box.warned("cannot watch its files with inotify");
  await expectOnly(box, "touch site/src/3/b.js", "src/3/b.js changed");
});
