/** rm, cat, edit, env, exec, and patterns for names. */
import { expect, test } from "bun:test";
import { readdirSync } from "node:fs";
import { Box } from "../support/box";
import { isAlive } from "../support/processes";
import { openTerminal } from "../support/terminal";

const editWith = (box, name, EDITOR) => box.run(["cronmon", "edit", name], { env: { EDITOR } });

test("rm waits for the stop, keeps each copy and the log, and takes only the link of a link", async () => {
  await using box = new Box();
  const text = box.read(box.script("web", "trap 'sleep 0.5; exit' TERM; echo hi; sleep 1000 & wait"));
  box.script("app", undefined, "after = web");
  await box.sh('cp "$S/web" target; ln -s ~/target "$S/link"');
  await box.supervise();
  const pids = [await box.running("web"), await box.running("link")];
  expect(await box.cli("rm", "web", "nope")).toMatchObject({ code: 1, out: "" });
  expect(await box.cli("cat", "web")).toEqual({ code: 0, out: text, err: "" });

  const { code, out, err } = await box.cli("rm", "web", "link");
  expect(code).toBe(0);
  expect(pids.filter(isAlive)).toEqual([]);
  expect(readdirSync(box.scripts)).toEqual(["app"]);
  expect(box.read(/copy is at (\S+);/.exec(out)[1])).toEqual(text);
  expect(box.read("target")).toEqual(text);
  expect(out.includes(box.logPath("web"))).toBe(true);
  expect(err).toContain("app: it comes after web");
  box.script("web");
  await box.sh("cronmon rm web");
  expect(readdirSync(`${box.state}/removed`).sort()).toEqual(["web", "web.2"]);
});

test.each(["true", "cronmon down"])("a new service is not held by the stop of a removed one (%s)", async (line) => {
  await using box = new Box();
  box.script("web");
  box.script("kept");
  await box.sh(`cronmon up; cronmon stop web kept; ${line}; cronmon rm web; cronmon down`);
  box.script("web");
  await box.cli("up");
  await Promise.all([box.running("web"), box.reaches("kept", "stopped")]);
});

test("a job that is added just after a removal keeps to its schedule, and has no past", async () => {
  await using box = new Box();
  await box.supervise();
  await box.sh(`cronmon add job --schedule @yearly -- false; ! cronmon start job; cronmon rm job
    cronmon add job --schedule @yearly -- true`);
  await box.settle();
  expect(await box.status("job")).toMatchObject({ state: "scheduled", last_exit: null });
  expect(box.events("process spawned", "job")).toHaveLength(1);
});

test("edit applies a good change through a link, and shows a restart that fails", async () => {
  await using box = new Box();
  box.write("target", "#!/bin/sh\nexec sleep 1000\n", 0o750);
  await box.sh('mkdir -p "$S"; ln -s ~/target "$S/web"; cronmon up');
  const pid = await box.running("web");
  expect(await editWith(box, "web", "true")).toMatchObject({ code: 0, out: "web is unchanged\n" });
  const { code, out } = await editWith(box, "web", "sed -i s/1000/2000/");
  expect(code).toBe(0);
  expect(out).toContain(`web: running (pid ${await box.running("web", pid)})`);
  expect(await box.sh('stat -c "%F %a" "$S/web" target')).toBe("symbolic link 777\nregular file 750\n");
  expect(await editWith(box, "web", "sed -i 's/exec.*/echo oops; exit 4/'")).toMatchObject({
    code: 1,
    err: expect.stringMatching(/code 4.*\n.*oops/),
  });
  expect(readdirSync(box.scripts)).toEqual(["web"]);
});

test.each([
  ["a wrong directive", "sed -i '1a# cronmon: restrat = never'", /web:2: .*did you mean "restart"/],
  ["an open quote", `sed -i '$aecho "x'`, /cannot parse/],
  ["an unknown service", "sed -i '1a# cronmon: after = dv'", /comes after "dv"/],
  ["a failing editor", `f() { echo '# x' >> "$1"; false; }; f`, /editor .* failed/],
])("after %s, edit leaves the script alone and keeps the text", async (_, editor, complaint) => {
  await using box = new Box();
  const text = box.read(box.script("web"));
  const { code, err } = await editWith(box, "web", editor);
  expect(code).toBe(1);
  expect(err).toMatch(complaint);
  expect(box.read(`${box.scripts}/web`)).toEqual(text);
  expect(box.read(/your text is in (.*)/.exec(err)[1]).length).toBeGreaterThan(text.length);
});

test("edit does not overwrite what someone else has saved meanwhile", async () => {
  await using box = new Box();
  const path = box.script("web");
  const { code } = await editWith(box, "web", `echo '# theirs' >> ${path}; echo '# mine' >>`);
  expect(code).toBe(1);
  expect(box.lines(path).at(-1)).toBe("# theirs");
});

test("edit offers to go back into vim", async () => {
  await using box = new Box();
  box.script("web");
  await box.supervise();
  const pid = await box.running("web");
  const terminal = await openTerminal(box);
  await terminal.enter("VISUAL='vim -u NONE' cronmon edit web; echo left with $?");
  await terminal.shows(/exec sleep/);
  await terminal.enter(":s/$/\\r# cronmon: nice = x/|wq");
  await terminal.shows(/not a whole number[\s\S]*\[e\]dit again/);
  expect(await box.running("web")).toBe(pid);
  await terminal.keys("Enter");
  await terminal.shows(/nice = x/);
  await terminal.enter(":%s/= x/= 5/|wq");
  await terminal.shows(/web: running.*\nleft with 0/);
  await box.running("web", pid);
});

test("env and exec have what the service has, and not what the shell has", async () => {
  await using box = new Box();
  const report = "pwd; umask; env | grep -v ^CRONMON_MARK | sort";
  box.write(`${box.scripts}/.env`, "SHARED=1\nA=weak\n");
  box.write("app/vars", "FROM_FILE='x y'\n");
  box.script("app", report, "cwd = app", "env-file = vars", "env = A=strong", "umask = 077", "restart = never");
  await box.supervise({ env: { INHERITED: "yes" } });
  await box.reaches("app", "done");
  const run = (...words) => box.run(["cronmon", ...words], { env: { ONLY_HERE: "1" } });
  expect(await run("exec", "app", "--", "sh", "-c", `${report}; exit 7`)).toEqual({
    code: 7,
    out: `${box.log("app").join("\n")}\n`,
    err: "",
  });
  expect(await run("exec", "app", "nope")).toMatchObject({
    code: 127,
    err: expect.stringContaining("not on the PATH of app"),
  });
  const { out } = await run("env", "app");
  for (const line of [
    /^A=strong +# from the script/m,
    /^FROM_FILE='x y' +# from .*app\/vars/m,
    /^SHARED=1 +# from .*\.env/m,
    /^INHERITED=yes +# from whoever/m,
    /umask 077/,
  ])
    expect(out).toMatch(line);
  expect(out).not.toMatch(/ONLY_HERE|undefined/);
});

test.each(["plain", "it's $a b"])("exec and env have the folder that add was run in (%s)", async (name) => {
  await using box = new Box();
  box.write(`${name}/file`, "");
  await box.run(["cronmon", "add", "a", "--", "sleep", "1000"], { cwd: box.path(name) });
  expect((await box.cli("exec", "a", "--", "ls")).out).toBe("file\n");
  expect((await box.cli("env", "a")).out).toContain(`It starts in ${box.path(name)},`);
});

test("names may be patterns; an exact name wins, and no match is an error", async () => {
  await using box = new Box();
  for (const name of ["worker-1", "worker-2", "web", "w[e]b"])
    box.script(name, 'echo "I am $CRONMON_SERVICE"; exec sleep 1000');
  await box.supervise();
  await box.until(() => box.log("worker-1")[0] && box.log("worker-2")[0]);
  expect(await box.sh("cronmon stop 'worker-*' 'w[e]b'")).toBe(
    "worker-1: stopped\nworker-2: stopped\nw[e]b: stopped\n",
  );
  expect(await box.cli("status", "worker-?")).toMatchObject({
    code: 3,
    out: expect.stringMatching(/worker-1 +stopped.*\nworker-2 +stopped.*\n$/),
  });
  for (const command of ["logs", "events", "cat"]) {
    const { out } = await box.cli(command, "worker-*");
    expect(new Set(out.match(/\bw(orker-\d|eb)\b/g))).toEqual(new Set(["worker-1", "worker-2"]));
  }
  for (const command of ["stop", "status", "logs", "events", "cat", "rm", "reload", "env", "edit"])
    expect(await box.cli(command, "x*")).toMatchObject({
      code: 1,
      err: expect.stringContaining('no service matches "x*"'),
    });
  expect(await box.cli("env", "worker-*")).toMatchObject({ code: 1, err: expect.stringContaining("name one of them") });
  await box.running("web");
});
