import { expect, test } from "bun:test";
import { readdirSync, statSync } from "node:fs";
import { Box } from "../support/box";
import { canBuild, FIRST_RELEASE, installRelease } from "../support/release";
import { installReporter } from "../support/reporter";

const NAP = "[Service]\nExecStart=/bin/sleep 1000\n";
const dryRun = async (box, ...words) => JSON.parse((await box.cli("import", "--dry-run", "--json", ...words)).out);

test.each([
  ["with no supervisor", async () => {}],
  ["beside a supervisor", (box) => box.sh("cronmon up")],
  ...(canBuild(FIRST_RELEASE)
    ? [
        [
          "beside one of 1.0.0",
          async (box) => {
            const putBack = await installRelease(box, FIRST_RELEASE);
            await box.sh("cronmon up");
            await putBack();
          },
        ],
      ]
    : []),
])("what is imported %s is stopped from its first instant, until the commands that are printed", async (_, setUp) => {
  await using box = new Box();
  await setUp(box);
  box.write("nap.service", NAP);
  box.write("tab", "30 2 * * * backup\n");
  const { code, out } = await box.cli("import", "nap.service", "tab");
  expect(code).toBe(0);
  expect(out).toMatch(/systemctl --user disable --now nap.service\n +crontab -e/);
  expect(statSync(`${box.scripts}/nap`).mode & 0o777).toEqual(0o700);
  expect(box.read("nap.service")).toEqual(NAP);
  await box.sh("cronmon up; cronmon down; cronmon up");
  await Promise.all([box.reaches("nap", "stopped"), box.reaches("backup", "stopped")]);
  expect(box.history).toEqual([]);
  await box.sh(out.match(/^ +cronmon start.*$/gm).join("\n"));
  await Promise.all([box.running("nap"), box.reaches("backup", "scheduled")]);
  expect(box.history).toEqual(["spawned nap"]);
});

test("a name that exists is skipped; --force keeps a copy and stops the old run, and --start starts the new", async () => {
  await using box = new Box();
  const old = box.read(box.script("nap"));
  box.write("nap.service", NAP);
  await box.cli("up");
  const pid = await box.running("nap");
  expect(await box.cli("import", "nap.service")).toMatchObject({ code: 1, err: expect.stringContaining("--force") });
  expect(await box.running("nap")).toBe(pid);
  await box.sh("cronmon import --force nap.service");
  await box.reaches("nap", "stopped");
  expect(box.history).toEqual(["spawned nap", "exited nap"]);
  expect(box.read(`${box.state}/removed/nap`)).toEqual(old);
  await box.sh("cronmon import --force --start nap.service");
  await box.running("nap", pid);
});

test("nothing is written while another program holds the journal", async () => {
  await using box = new Box();
  box.write("nap.service", NAP);
  const holder = box.spawn(["flock", box.write(box.journal, ""), "sh", "-c", "echo held; exec sleep 1000"]);
  await box.until(() => holder.out);
  expect(await box.cli("import", "nap.service")).toMatchObject({
    code: 1,
    err: expect.stringContaining("nothing is imported"),
  });
  expect(readdirSync(box.scripts)).toEqual([]);
});

test("a unit runs with systemd's quoting, variables, drop-ins, steps and stop", async () => {
  await using box = new Box();
  const reporter = await installReporter(box);
  box.write("vars", "T_FILE=from file # kept\nT_OVER=file\nT_PLAIN=1\n");
  box.write("units/db.service", NAP);
  box.write(
    "units/app.service",
    `[Unit]
Description=An app
After=network.target db.service
ConditionPathExists=%h/go
[Service]
Environment="T_A=a  b" T_OVER=unit 'T_GLOB=* x' "T_QUOTES=1 '2 3'" T_TILDE=~/x
EnvironmentFile=%h/vars
EnvironmentFile=-%h/missing
WorkingDirectory=%h/app dir
StateDirectory=app
ExecStartPre=-/bin/false
ExecStartPre=/bin/sh -c 'echo $$0 > pre' first
ExecStart=/bin/false
ExecStop=/bin/sh -c 'echo $$0 > stop' $MAINPID
ExecReload=/bin/kill -s USR2 $MAINPID
KillSignal=SIGINT
UMask=0077
`,
  );
  box.write(
    "units/app.service.d/override.conf",
    String.raw`[Service]
ExecStart=
ExecStart=${reporter.path} app "a b" 'c\td' $T_A ${"$"}{T_A}! x$T_A $UNSET ${"$"}{UNSET} \
  # a comment in between
  $T_GLOB $T_QUOTES $$ 100%% %n > ~ \; \xc3\xa9 $(id)
`,
  );
  await box.cli("up");
  expect(await box.cli("import", "--start", "units")).toMatchObject({ code: 1, err: expect.stringContaining("/go") });
  box.write("go", "");
  await reporter.started("app");
  const pid = await box.running("app");
  expect(await box.cli("stop", "app")).toMatchObject({ code: 0, err: "" });
  expect(await reporter.stopped("app")).toEqual({
    args: [
      "a b",
      "c\td",
      "a",
      "b",
      "a  b!",
      "x$T_A",
      "",
      "*",
      "x",
      "1",
      "2 3",
      "$",
      "100%",
      "app.service",
      ">",
      "~",
      ";",
      "é",
    ],
    cwd: box.path("app dir"),
    env: {
      T_A: "a  b",
      T_OVER: "file",
      T_GLOB: "* x",
      T_QUOTES: "1 '2 3'",
      T_TILDE: "~/x",
      T_FILE: "from file # kept",
      T_PLAIN: "1",
      STATE_DIRECTORY: box.path(".local/state/app"),
    },
    umask: 0o77,
    signal: "SIGINT",
  });
  expect(box.lines("app dir/pre")).toEqual(["first"]);
  expect(box.lines("app dir/stop")).toEqual([String(pid)]);
  expect(box.has(".local/state/app")).toBe(true);
  expect(box.warnings).toEqual([]);
  expect(box.read(`${box.scripts}/app`)).toMatch(/after = db\n[\s\S]*reload = USR2\n/);
});

test("a template takes its instance from its name, and a step with an ExecStop stays up to be stopped", async () => {
  await using box = new Box();
  const reporter = await installReporter(box);
  box.write("site@.service", `[Service]\nEnvironment=T_N=%n\nExecStart=${reporter.path} %i %p`);
  box.write("stack.service", "[Service]\nType=oneshot\nRemainAfterExit=yes\nExecStart=touch up\nExecStop=rm up");
  await box.sh(
    'cronmon up; cronmon import --start site@.service site@own.service stack.service; ln -s site@ "$S/site@linked"',
  );
  for (const name of ["own", "linked"])
    expect(await reporter.started(name)).toMatchObject({ args: ["site"], env: { T_N: `site@${name}.service` } });
  await Promise.all([box.reaches("site@", "stopped"), box.reaches("stack", "running")]);
  await box.sh("test -e up; cronmon stop stack; test ! -e up");
});

test("a Procfile's processes get their ports and .env, after the release", async () => {
  await using box = new Box();
  const reporter = await installReporter(box);
  box.write("app dir/.env", "T_A='x y'\n");
  box.write(
    "app dir/Procfile",
    '# comment\nweb: report.py web "$PORT" $T_A\n\nworker: T_B=1 report.py worker && true\nrelease: sleep 0.2; touch released\n',
  );
  await box.sh("cronmon up; cronmon import --start 'app dir/Procfile'");
  expect(await reporter.started("web")).toMatchObject({ args: ["5000", "x", "y"], cwd: box.path("app dir") });
  expect((await reporter.started("worker")).env).toEqual({ PORT: "5100", T_A: "x y", T_B: "1" });
  expect(box.history.slice(0, 2)).toEqual(["spawned release", "exited release"]);
});

test("a crontab's jobs keep their variables, shell and input, and cronmon's own lines are left out", async () => {
  await using box = new Box();
  const reporter = await installReporter(box);
  box.write(
    "crontab",
    String.raw`T_A = " $HOME "
MAILTO=me
CRON_TZ=Asia/Tokyo
@reboot cd /tmp && nice -n 5 /usr/bin/python3 bin/x.py
0 3 * * * report.py a-once "$T_A" 50\% # remark
SHELL=/bin/bash
@midnight cat > input; echo ${"$"}{BASH_VERSION:+bash} >> input%one%two\%
* * * * 7 flock -n /tmp/a.lock report.py other
`,
  );
  await box.sh("cronmon install; crontab -l | cronmon import --from crontab -; cronmon start report cat");
  expect(readdirSync(box.scripts).sort()).toEqual([".env", "cat", "report", "report-2", "x"]);
  expect(await reporter.started("a-once")).toMatchObject({ args: [" $HOME ", "50%"] });
  await box.reaches("cat", "scheduled");
  expect(box.read("input")).toBe("one\ntwo%\nbash\n");
  expect(box.read(`${box.scripts}/report`)).toMatch(/timezone = Asia\/Tokyo\n[\s\S]*Note: MAILTO/);
});

test("files give the same scripts however they were saved", async () => {
  await using box = new Box();
  const files = {
    "a.service": "[Service]\nExecStart=/bin/echo é \\\n b\n",
    "b.ini": "[program:b]\ncommand=echo é\n  b\n",
    "c.config.js": 'module.exports = { name: "c", script: "echo é" };\n',
    "d.json": '// pm2 allows this\n{ apps: [{ name: "d", script: "echo é", },] }\n',
    "e.yml": "apps:\n  - name: e\n    script: echo é\n",
    Procfile: "f: echo é\n",
    crontab: "@daily g é\n",
    "h.mjs": 'const name = "h"; export default { name, script: "echo é" };\n',
  };
  const results = [];
  const windows = (text) => `\ufeff${text.replaceAll("\n", "\r\n")}`;
  for (const save of [
    String,
    windows,
    (text) => Buffer.from(windows(text), "utf16le"),
    (text) => Buffer.from(windows(text), "utf16le").swap16(),
  ]) {
    for (const [name, text] of Object.entries(files)) box.write(`in/${name}`, save(text));
    results.push(await dryRun(box, ...Object.keys(files).map((name) => `in/${name}`)));
  }
  expect(results[0].services.map(({ name, script }) => script.includes("é") && name).join("")).toBe("abcdefgh");
  expect(results).toEqual(Array(4).fill(results[0]));
});

test.each([
  ["a.service", "[Service]\nExecStart=/bin/true\nRestart=somtimes\n", /line 3: Restart/],
  ["a.service", '[Service]\n\nExecStart=/bin/echo "a\n', /line 3: .*quote/],
  ["a.service", Buffer.from("[Service]\nExecStart=/bin/echo \xe9\n", "latin1"), /line 2: .*UTF-8/],
  ["a.service", `${NAP}${"#".repeat(1024 * 1024)}`, /1 MiB/],
  ["a.mount", "[Mount]\n", /only services, timers/],
  ["a.service", "[Install]\nExecStart=/bin/true\n", /no ExecStart.*ExecStart in \[Install\]/],
  ["a.ini", "[program:good]\ncommand=true\n[program:a]\ncommand=echo %(ENV_NOPE)s\n", /line 4: .*export NOPE/],
  ["a.ini", "[program:good]\ncommand=true\n[include]\nfiles=a.ini\n", /line 4: .*loop/],
  ["a.json", '{"apps": [\n{"script": "a"},\n{"script": }\n]\n}\n', /line 3/],
  ["a.yml", "apps:\n  - script: a\n  - script: b\n   name: c\n  - script: d\n", /line 4/],
  ["a.js", "module.exports = {\n  apps: nope,\n};\n", /line 2: .*nope/],
  ["a.js", 'require("child_process").spawn("sleep", ["1000"], { stdio: "inherit" }); for (;;);', /time limit/],
  ["Procfile", "web: true\nworker\n", /line 2/],
  ["crontab", "@daily true\n61 * * * * true\n", /line 2/],
  ["notes.txt", "hello\n", /--from/],
])("%s is refused with its cause, and nothing of it is written (%#)", async (name, text, reason) => {
  await using box = new Box();
  box.write("fine.service", NAP);
  const { code, out } = await box.cli("import", "--json", box.write(`in/${name}`, text), "fine.service");
  expect(code).toBe(1);
  expect(JSON.parse(out).skipped).toEqual([{ source: box.path(`in/${name}`), reason: expect.stringMatching(reason) }]);
  expect(readdirSync(box.scripts)).toEqual(["fine"]);
  await box.until(() => box.processes.length === 0);
});

test("with no source, it lists what is in the usual places, and runs none of it", async () => {
  await using box = new Box();
  const paths = [".config/systemd/user/a.service", "etc/services.d/b.ini", ".pm2/dump.pm2", "ecosystem.config.js"].map(
    (name) => box.write(name, 'require("fs").writeFileSync("ran", "")'),
  );
  box.write("crontab", "@daily true\n");
  const { code, out } = await box.cli("import");
  expect(code).toBe(0);
  expect(out.match(/(?<=cronmon import ).*/g)).toEqual([...paths, "crontab"]);
  expect(box.has("ran")).toBe(false);
});

test("--start leaves stopped what its old manager would not start", async () => {
  await using box = new Box();
  box.write("a.ini", "[program:on]\ncommand=sleep 1000\n[program:off]\ncommand=sleep 1000\nautostart=false\n");
  box.write("a.json", JSON.stringify({ name: "pm2-off", script: "sleep 1000", autostart: false }));
  await box.sh("cronmon up; cronmon import --start a.ini a.json");
  await box.running("on");
  for (const name of ["off", "pm2-off"]) {
    expect((await box.status(name)).state).toBe("stopped");
    expect(box.events("process spawned", name)).toEqual([]);
  }
});

test("a unit's RuntimeDirectory is made before it starts, and its new place is named", async () => {
  await using box = new Box();
  const start = `/bin/sh -c 'touch "$$RUNTIME_DIRECTORY/socket"; exec sleep 1000'`;
  box.write("a.service", `[Service]\nRuntimeDirectory=app\nExecStart=${start}\n`);
  await box.cli("up");
  expect((await box.cli("import", "--start", "a.service")).out).toMatch(/RuntimeDirectory is now .*\.local\/run\/app/);
  await box.until(() => box.has(".local/run/app/socket"));
});
