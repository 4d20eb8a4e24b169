/** What is imported and exported, against the managers themselves. */
import { expect, test } from "bun:test";
import { readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import * as fc from "fast-check";
import { namedZone } from "../../src/base/zone-rules";
import { parseEnvironment, splitCommand } from "../../src/convert/supervisord/ini";
import { calendarToCron, cronToCalendar } from "../../src/convert/systemd/calendar";
import { canComeRound, nextTime } from "../../src/script/cron-times";
import { Box, PROJECT } from "../support/box";
import { answersHttp, freePort } from "../support/ports";
import { installReporter } from "../support/reporter";

async function underCronmon(box, reporter, names, line) {
  await box.sh(`cronmon up; cronmon import --start ${line}`);
  for (const name of names) await reporter.started(name);
  await box.sh("cronmon down; rm -r .config/cronmon");
  return Promise.all(names.map(reporter.stopped));
}

/** The checkout may be out of another user's reach. */
const runPm2 = (box, words) =>
  box.sh(`node ${join(PROJECT, ".cache/programs/node_modules/pm2/bin/pm2")} ${words} > /dev/null 2>&1`, {
    env: { PM2_HOME: box.path("pm2"), PM2_DISABLE_VERSION_CHECK: "1", PM2_DISCRETE_MODE: "true" },
    keepsRoot: true,
  });

test("supervisord and cronmon run the same file alike", async () => {
  await using box = new Box({ needsAccount: true });
  const reporter = await installReporter(box);
  box.env.FROM_SHELL = "a b";
  box.write(
    "main.conf",
    `[supervisord]
nodaemon=true
logfile=%(here)s/supervisord.log
pidfile=%(here)s/pid
umask=022
environment=T_SHARED="all",T_OVER=weak
[include]
files = etc/services.d/*.ini
[group:pool]
programs=worker
`,
  );
  box.write(
    "etc/services.d/app.ini",
    String.raw`[program:app]
Command: ${reporter.path} app 'a  b' "c \" \$d" $HOME * a\ b '' > ~ 100%% ; a remark
  ; and a whole line of it
  x;y a#b %(ENV_FROM_SHELL)s "%(ENV_T_A)s" %(here)s é
directory = %(ENV_HOME)s/app dir
environment = T_A="1, 'x' $y",T_OVER=strong,
  T_PATH=/a/b:/c,T_EMPTY="",T_HOME="~/x",T_TICK='${"`id`"}'
stopsignal=usr1
umask=027

[program:worker]
command=report.py worker%(process_num)d %(program_name)s %(group_name)s %(process_num)03d
process_name=%(program_name)s_%(process_num)02d
numprocs=2
numprocs_start=1
`,
  );
  const names = ["app", "worker1", "worker2"];
  const supervisord = box.spawn(["sh", "-c", "umask 022; exec supervisord -c ~/main.conf"]);
  for (const name of names) await reporter.started(name);
  await supervisord.stop();
  const theirs = await Promise.all(names.map(reporter.stopped));
  expect(theirs[0]).toMatchObject({ signal: "SIGUSR1", args: expect.arrayContaining(["a  b", "x;y"]) });
  expect(await underCronmon(box, reporter, names, "main.conf")).toEqual(theirs);
});

test("pm2 and cronmon run the same file alike, and its dump too", async () => {
  await using box = new Box();
  const reporter = await installReporter(box);
  box.env.PATH += `:${dirname(Bun.which("node"))}`;
  box.write(
    "app dir/wrap.js",
    `require("child_process").execFile("${reporter.path}", ["node-once", ...process.execArgv, ...process.argv.slice(2)]); setInterval(() => {}, 1000);`,
  );
  box.write(
    "ecosystem.config.js",
    String.raw`const path = require("path");
console.log("noise");
module.exports = { apps: [
  { name: "text", script: "bin/report.py", interpreter: "python3", args: "text 'a b' \"c d\" --x=\"y z\" $HOME a\\ b", env: { T_A: 1, T_B: "x\ny", "T_odd.name": "v", T_C: "weak" }, env_prod: { T_C: "it's $strong" } },
  { name: "list", script: path.join(__dirname, "bin/report.py"), interpreter: "none", args: ["list", "a b", "*", "'"], cwd: "app dir" },
  { name: "line", script: "T_D=$((1+1)) exec report.py line \"$T_E\"", env: { T_E: "a  b" } },
  { name: "node", script: "wrap.js", cwd: "./app dir", node_args: "--no-warnings --stack-size=900", args: "x" },
] };`,
  );
  const names = ["text", "list", "line"];
  const pm2 = (words) => runPm2(box, words);
  const node = () => reporter.started("node-once").finally(() => box.sh("rm -f reports/node-once"));
  await pm2("start ecosystem.config.js --env prod");
  for (const name of names) await reporter.started(name);
  const theirNode = await node();
  await pm2("save");
  await pm2("kill");
  const theirs = await Promise.all(names.map(reporter.stopped));
  expect(theirs[0].signal).toBe("SIGINT");
  expect(theirs[0].env.T_C).toBe("it's $strong");
  expect(theirNode.args).toEqual(["--no-warnings", "--stack-size=900", "x"]);
  for (const line of ["ecosystem.config.js --env prod", box.write("dump.pm2", box.read("pm2/dump.pm2"))]) {
    expect(await underCronmon(box, reporter, names, line)).toEqual(theirs);
  }
  await box.sh("rm -f reports/*; cronmon up; cronmon import --start ecosystem.config.js");
  expect(await node()).toEqual(theirNode);
});

test("a cluster of pm2 and its dump each become replicas that share the port, with pm2's numbers", async () => {
  await using box = new Box();
  const port = freePort();
  box.env.PATH += `:${dirname(Bun.which("node"))}`;
  box.write(
    "app.js",
    `const { NODE_APP_INSTANCE, T_SHARD, PORT } = process.env;
require("http").createServer((_, response) => response.end()).listen(PORT, "127.0.0.1", () =>
  require("fs").appendFileSync("up", NODE_APP_INSTANCE + " " + T_SHARD + "\\n"));`,
  );
  const app = { script: "app.js", instances: 2, increment_var: "T_SHARD", env: { PORT: port, T_SHARD: 7 } };
  box.write("app.json", JSON.stringify(app));
  const copies = async () => {
    await box.until(() => box.lines("up").length === 2);
    await answersHttp(port);
    return box.lines("up").sort();
  };
  box.write("up", "");
  await runPm2(box, "start app.json");
  const theirs = await copies();
  await runPm2(box, "save");
  await runPm2(box, "kill");
  for (const source of ["app.json", box.write("dump.pm2", box.read("pm2/dump.pm2"))]) {
    box.write("up", "");
    // The test keeps the port on the loopback address.
    await box.sh(
      `cronmon import ${source}; sed -i 's/listen = \\*:/listen = /' "$S/app"; cronmon up; cronmon start app`,
    );
    expect(await copies()).toEqual(theirs);
    await box.sh("cronmon down; rm -r .config/cronmon");
  }
});

test("supervisord's own code splits commands and variables as cronmon does", async () => {
  const pieces = fc.constantFrom(
    "a",
    "B1",
    " ",
    "\n",
    "'",
    '"',
    "\\",
    "$",
    "#",
    ",",
    "=",
    "/.:",
    "é",
    "\u00a0",
    'A="x y",',
    "C=d,",
  );
  const texts = await fc.sample(
    fc.array(pieces, { maxLength: 7 }).map((some) => some.join("")),
    { numRuns: 10_000 },
  );
  const code = `import json, shlex, sys
from supervisor.datatypes import dict_of_key_value_pairs
def attempt(read, text):
    try: return read(text)
    except ValueError: return None
json.dump([[attempt(read, text) for read in (shlex.split, dict_of_key_value_pairs)] for text in json.load(sys.stdin)], sys.stdout)`;
  const theirs = await Bun.$`/usr/bin/python3 -c ${code} < ${Buffer.from(JSON.stringify(texts))}`.json();
  const attempt = (read) => {
    try {
      return read();
    } catch {
      return null;
    }
  };
  let parsed = 0;
  for (const [index, text] of texts.entries()) {
    expect(
      attempt(() => splitCommand(text)),
      String(text),
    ).toEqual(theirs[index][0]);
    // It refuses some that supervisord misreads.
    const variables = attempt(() => Object.fromEntries(parseEnvironment(text)));
    if (variables) expect([text, variables]).toEqual([text, theirs[index][1]]);
    if (variables?.A) parsed++;
  }
  expect(parsed).toBeGreaterThan(10);
});

const BASE = Date.UTC(2027, 0, 5, 12, 0, 30);

async function timesBySystemd(events) {
  const command = Bun.$`systemd-analyze calendar --iterations=20 --base-time=@${BASE / 1000} ${events}`;
  const out = await command.env({ ...process.env, TZ: "UTC" }).text();
  const times = [...out.matchAll(/(?:Next elapse|Iter(?:\.|ation) #\d+): \w+ (\S+ \S+) UTC/g)].map(([, time]) =>
    Date.parse(`${time}Z`),
  );
  return [...new Set(times)].sort((a, b) => a - b).slice(0, 20);
}

function timesByCronmon(schedule, zone = "UTC") {
  const times = [BASE];
  while (times.length <= 20) times.push(nextTime(schedule, times.at(-1), namedZone(zone)));
  return times.slice(1);
}

const listOf = (...parts) =>
  fc.array(fc.constantFrom(...parts), { minLength: 1, maxLength: 2 }).map((some) => some.join(","));
const anyOr = (...parts) => fc.oneof(fc.constant("*"), listOf(...parts));

test("systemd agrees with each translated timer on its next 20 times", async () => {
  const date = fc
    .tuple(anyOr("1", "02/3", "6..8"), anyOr("01", "1/2", "10..20/5", "28"))
    .map(([month, day]) => `*-${month}-${day}`);
  const time = fc
    .tuple(anyOr("0", "9..17", "0/6", "23"), anyOr("00", "0/15", "5/20", "59"))
    .map((parts) => parts.join(":"));
  const mixed = fc
    .oneof(fc.tuple(listOf("Mon", "Tue..Fri", "sunday", "Sat..Sun"), time), fc.tuple(date, time))
    .map((parts) => parts.join(" "));
  const named =
    "minutely|hourly|daily|weekly|monthly|quarterly|semiannually|yearly|Sun|*-*-* 6,18:00|Sun *-*-* 03:10:00|12-24|daily Asia/Tokyo|Mon-Fri 9:00 Europe/Berlin|Mon *-*-1/2 4:00";
  for (const events of [
    ...[...named.split("|"), ...(await fc.sample(mixed, { numRuns: 100 }))].map((event) => [event]),
    ["Mon 8:00", "Fri 8:00"],
  ]) {
    const { schedule, zone } = calendarToCron(events);
    expect(timesByCronmon(schedule, zone), String(events)).toEqual(await timesBySystemd(events));
  }
});

test("systemd agrees with each exported schedule on its next 20 times", async () => {
  const fields = fc.tuple(
    anyOr("0", "*/15", "5-20/5"),
    anyOr("3", "9-17", "*/7"),
    anyOr("1", "*/2", "10-12", "31"),
    anyOr("jan", "*/3", "6-aug"),
    anyOr("0", "7", "mon-fri", "sat-sun", "*/2"),
  );
  for (const schedule of [
    "@weekly",
    "@hourly",
    ...(await fc.sample(fields, { numRuns: 100 })).map((all) => all.join(" ")).filter(canComeRound),
  ])
    expect([schedule, await timesBySystemd(cronToCalendar(schedule, undefined))]).toEqual([
      schedule,
      timesByCronmon(schedule),
    ]);
});

test("each of the machine's units imports as a script that its shell can parse, or is skipped with a reason", async () => {
  await using box = new Box();
  const paths = ["/lib/systemd/system", "/usr/lib/systemd/user"].flatMap((folder) =>
    readdirSync(folder)
      .filter((name) => /\.(service|timer)$/.test(name))
      .map((name) => join(folder, name)),
  );
  const { services, skipped } = JSON.parse((await box.cli("import", "--dry-run", "--json", ...paths)).out);
  const reasons = /not a regular file|no ExecStart|is taken by|is not in the same folder|cron fields|not a specifier/;
  expect(skipped.filter(({ reason }) => !reasons.test(reason))).toEqual([]);
  expect(services.length).toBeGreaterThan(paths.length / 2);
  for (const { name, script } of services) box.write(`scripts/${name}`, script);
  await box.sh('for script in scripts/*; do sh -n "$script"; done');
  expect(box.has(".config")).toBe(false);
});

test("systemd accepts each export, and importing that gives the same run", async () => {
  await using box = new Box();
  const reporter = await installReporter(box);
  box.write(`${box.scripts}/.env`, 'T_SHARED="100% $5 \\"q\\"\\nnext"\n');
  box.script(
    "db",
    "exec report.py db",
    "cwd = app dir",
    "env = T_A=a b",
    "stop-signal = INT",
    "umask = 027",
    "wait-for = path ~/reports",
  );
  box.script(
    "my 100% $app's",
    undefined,
    "after = db nightly",
    "ready = notify",
    "reload = HUP",
    "stop-command = kill $CRONMON_PID",
    "max-restarts = 2",
    "max-memory = 1G",
    "nice = 5",
  );
  box.script(
    "nightly",
    "true",
    "schedule = 30 2 1 * mon",
    "timezone = Europe/Berlin",
    "jitter = 5m",
    "timeout = 1h",
    "success-exit = 24",
  );
  box.script("often", "true", "schedule = every 90s", "restart = on-failure");
  box.script("step", "true", "ready = exit");
  box.script(
    "forks",
    "sleep 1000 &",
    "daemon = yes",
    "kill = main",
    "reload = exec echo 'a;b' %",
    "before-stop = true",
  );
  box.script("lossy", undefined, "health = tcp 1", "stdin = open", "ready = log up", "restart-schedule = @daily");
  box.script("pool", undefined, "listen = *:8099", "listen = ~/pool.sock", "replicas = 2", "after = ports");
  box.script("ports", undefined, "port = 8100", "replicas = 2", "watch = src");
  box.script("held", undefined, "listen = 8098", "after = pool@2");
  box.script("weekly", "true", "schedule = every 7d", "stop-command = true", "daemon = yes");
  box.script("sixly", "true", "schedule = every 6h", "wait-for = mount /mnt/x", "cwd = /mnt/x/app");
  box.drop("bare", "sleep 1000\n");
  const { code, out } = await box.cli("export", "systemd", "--to", "new/units");
  expect(code).toBe(0);
  expect(out).toContain("not carried over: ready, health, restart-schedule, stdin");
  expect(readdirSync(box.path("new/units")).length).toBe(19);
  expect(box.read("new/units/lossy.service")).toContain("Note: not carried over");
  const verify = "cd new/units; XDG_RUNTIME_DIR=~/tmp systemd-analyze --user verify ./* ./pool@2.service 2>&1";
  expect(await box.sh(verify)).toBe("");

  await box.sh("cronmon up; cronmon stop --all; rm -f reports/*; cronmon start db");
  await reporter.started("db");
  await box.sh("cronmon stop db");
  const before = await reporter.stopped("db");
  await box.sh("mv new/units/db.service again.service; cronmon import again.service; cronmon start again");
  await reporter.started("db");
  await box.sh("cronmon stop again");
  expect(await reporter.stopped("db")).toEqual(before);
  box.script("step", "true", "restart = never");
  expect(await box.cli("export", "systemd", "step", "--to", "new/units")).toMatchObject({
    code: 1,
    err: expect.stringContaining("--force"),
  });
});
