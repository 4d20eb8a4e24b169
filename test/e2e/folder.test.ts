import { expect, test } from "bun:test";
import { statSync } from "node:fs";
import { Box } from "../support/box";
import { isAlive } from "../support/processes";
import { STUBBORN, takesLock } from "../support/scripts";

const changes = (box) => box.events("process list modified").map(({ op, file }) => `${op} ${file}`);

async function isWatched(box, { pid }, folder) {
  const { out } = await box.run(["sh", "-c", `cat /proc/${pid}/fdinfo/*`]);
  return out.includes(` ino:${statSync(`${box.scripts}/${folder}`).ino.toString(16)} `);
}

test("adding, chmod and removing start and stop a service", async () => {
  await using box = new Box();
  await box.supervise();
  box.script("a");
  const first = await box.running("a");
  await box.sh('chmod -x "$S/a"');
  await box.reaches("a", "disabled");
  await box.sh('chmod +x "$S/a"');
  const second = await box.running("a", first);
  await box.sh('rm "$S/a"');
  await box.until(async () => (await box.status("a")) === undefined);
  expect(changes(box)).toEqual(["add a", "remove a", "add a", "remove a"]);
  expect([first, second].filter(isAlive)).toEqual([]);
});

test("the watcher, and not the timed rescan, notices a change, even after many SIGCHLDs", async () => {
  await using box = new Box();
  for (let index = 0; index < 5; index++) box.script(`crash${index}`, "(sleep 0 &); exit 1", "backoff = 0s");
  const supervisor = await box.supervise();
  await box.until(() => box.history.length > 200);
  expect(await isWatched(box, supervisor, "")).toBe(true);
  box.script("late");
  await box.running("late");
  expect(box.warnings).toEqual([]);
});

test("subfolders, dotfiles, leftovers and special files are not services, and deep trees are not watched", async () => {
  await using box = new Box();
  for (const name of ["sub/a", "sub/deep/b", ".hidden", "a~", "#a#", "a.bak", "a.dpkg-new", "real"]) box.script(name);
  await box.sh('mkfifo -m 755 "$S/fifo"; ln -s sub "$S/to-folder"');
  const supervisor = await box.supervise();
  await box.running("real");
  expect((await box.request("/status")).services.map(({ name }) => name)).toEqual(["real"]);
  await box.until(() => isWatched(box, supervisor, ""));
  expect(await isWatched(box, supervisor, "sub/deep")).toBe(false);
  await box.sh('mkdir -p new/deep; mv new "$S"; echo > "$S/new/file"');
  await box.settle();
  await box.until(async () => (await isWatched(box, supervisor, "")) && !(await isWatched(box, supervisor, "new")));
});

const NEW_TEXT = 'sed s/1000/2000/ "$S/a" > new; chmod +x new';

test.each([
  ["vim", `vim -es -u NONE -c 'set backupcopy=no writebackup' -c %s/1000/2000/ -c wq "$S/a"`],
  ["sed -i", 'sed -i s/1000/2000/ "$S/a"'],
  ["rename-over", `${NEW_TEXT}; mv new "$S/a"`],
  ["git checkout", 'git -C "$S" checkout -q other'],
  ["rsync", `${NEW_TEXT}; rsync -c new "$S/a"`],
  ["truncate and write", `${NEW_TEXT}; cat new > "$S/a"`],
])("a save by %s is one restart, after the old process is gone", async (tool, save) => {
  await using box = new Box();
  box.script("a", `${takesLock("a")}\nexec sleep 1000`);
  if (tool === "git checkout") {
    await box.sh(`cd "$S"; git init -qb first; git config user.email a@b; git config user.name a; git add a; git commit -qm 1
      git checkout -qb other; sed -i s/1000/2000/ a; git commit -qam 2; git checkout -q first`);
  }
  await box.supervise();
  const pid = await box.running("a");
  await box.sh(save);
  await box.running("a", pid);
  await box.settle();
  expect(changes(box)).toEqual(["update a"]);
  expect(box.history).toEqual(["spawned a", "exited a", "spawned a"]);
  expect(box.has("clashes")).toBe(false);
});

test("touching a script, or saving it unchanged, restarts nothing", async () => {
  await using box = new Box();
  box.script("a");
  await box.supervise();
  await box.running("a");
  for (const line of ['touch "$S/a"', 'sed -i "" "$S/a"', 'chmod g-x "$S/a"']) {
    await box.sh(line);
    await box.settle();
  }
  expect(changes(box)).toEqual([]);
  expect(box.history).toEqual(["spawned a"]);
});

test("a file that is being written starts once, when it is complete", async () => {
  await using box = new Box();
  await box.supervise();
  const upload = `exec 3> "$S/a"; chmod +x "$S/a"; echo '#!/bin/sh' >&3; touch begun
    until [ -e go ]; do sleep 0.05; done; echo 'exec sleep 1000' >&3`;
  const writer = box.sh(upload);
  await box.until(() => box.has("begun"));
  await box.settle();
  expect((await box.status("a")).reason).toBe("its script is still being written");
  expect(box.history).toEqual([]);
  box.write("go", "");
  await Promise.all([writer, box.running("a")]);
  expect(box.history).toEqual(["spawned a"]);
});

test("a renamed script stops under its old name before it starts under the new", async () => {
  await using box = new Box();
  box.script("z-old", `trap '' TERM; ${takesLock("app")}; echo $$ > pid; exec sleep 1000`, "stop-timeout = 500ms");
  await box.supervise();
  const pid = await box.pidIn("pid");
  await box.sh('mv "$S/z-old" "$S/a-new"');
  await box.pidIn("pid", pid);
  await box.running("a-new");
  expect(box.history).toEqual(["spawned z-old", "exited z-old", "spawned a-new"]);
  expect(box.has("clashes")).toBe(false);
});

test("an edit to a link's target is noticed, in a folder that is a link itself", async () => {
  await using box = new Box();
  box.write("target", "#!/bin/sh\nexec sleep 1000\n", 0o755);
  await box.sh('mkdir -p real .config/cronmon; ln -s ~/real "$S"; ln -s ../target real/a');
  await box.supervise();
  const pid = await box.running("a");
  await box.sh("sed -i s/1000/2000/ target");
  await box.running("a", pid);
  expect(changes(box)).toEqual(["update a"]);
  expect(box.warnings).toEqual([]);
});

test("a folder that is deleted and made again is watched again", async () => {
  await using box = new Box();
  box.script("a");
  const supervisor = await box.supervise();
  const pid = await box.running("a");
  await box.sh('rm -r "$S"');
  await box.until(() => !isAlive(pid));
  box.script("b");
  await box.running("b");
  await box.until(() => box.sh(`cat /proc/${supervisor.pid}/fdinfo/* 2>/dev/null | grep ^inotify`));
  expect(changes(box)).toEqual(["remove a", "add b"]);
});

test.each([
  ["unreadable", 'chmod 0 "$S"', 'chmod 700 "$S"'],
  ["moved away", 'mv "$S" away', 'mv away "$S"'],
])("a folder that is %s is not an empty folder", async (_, harm, cure) => {
  await using box = new Box();
  box.script("a");
  const supervisor = await box.supervise();
  await box.running("a");
  await box.until(() => isWatched(box, supervisor, ""));
  for (const line of [harm, "true", cure]) {
    await box.sh(line);
    await box.settle();
  }
  expect(box.warnings).toEqual([expect.stringContaining("services are left as they are")]);
  expect(box.history).toEqual(["spawned a"]);
});

test("with no inotify there is one warning, and rescans do the work", async () => {
  await using box = new Box();
  const strace = ["strace", "-f", "--seccomp-bpf", "-o", "/dev/null", "-e", "trace=inotify_init1"];
  await box.supervise({ command: [...strace, "-e", "inject=inotify_init1:error=EMFILE", "cronmon"] });
  box.script("a");
  await box.running("a");
  await box.settle();
  expect(box.warnings).toEqual([expect.stringContaining("changes are noticed within 5 s")]);
});

test("a command for one service does not look at the other scripts, and still sees an edit at once", async () => {
  await using box = new Box();
  box.script("a");
  box.script("neighbour");
  const trace = ["strace", "-o", box.path("trace"), "-e", "trace=%file", "-P", `${box.scripts}/neighbour`];
  await box.supervise({ command: [...trace, "cronmon"] });
  const looks = () => box.lines("trace").filter((line) => line.includes("neighbour")).length;
  // A folder that has changed in the last seconds is scanned in any case.
  await box.until(async () => {
    const before = looks();
    await box.cli("stop", "a");
    return before > 0 && looks() === before;
  });
  await box.sh("printf '#!/bin/sh\\ntouch edited; exec sleep 1000\\n' > $S/a; cronmon start a");
  expect(box.has("edited")).toBe(true);
});

test("a service past the limit of 2,000 is refused, and gets in once there is room", async () => {
  await using box = new Box();
  // Jobs count as services, and need no processes.
  for (let index = 0; index < 2000; index++) box.script(`job${index}`, "true", "schedule = 0 0 29 2 *");
  await box.supervise();
  await box.until(async () => (await box.request("/status")).services.every(({ state }) => state === "scheduled"));
  box.script("a");
  expect((await box.reaches("a", "invalid")).reason).toContain("past the limit of 2000 services");
  await box.sh("rm $S/job7");
  await box.running("a");
});

test("a rename is known for one, even back to a name that was seen at the start and never ran", async () => {
  await using box = new Box();
  box.script("a", STUBBORN, "stop-timeout = 500ms");
  const writer = box.spawn(["sh", "-c", `exec 3>> ${box.scripts}/a; touch open; exec sleep 1000`]);
  await box.until(() => box.has("open"));
  await box.supervise();
  await box.sh("mv $S/a $S/b");
  await box.settle();
  await writer.stop();
  await box.pidIn("stubborn.pid");
  await box.sh("mv $S/b $S/a");
  await box.running("a");
  expect(box.history).toEqual(["spawned b", "exited b", "spawned a"]);
});
