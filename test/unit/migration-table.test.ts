/** Rows of the tables in docs/migrating.md. */
import { expect, test } from "bun:test";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { planImport } from "../../src/convert/plan";
import { readSources } from "../../src/convert/sources";
import { parseDirectives } from "../../src/script/directives";
import { scratchFolder } from "../support/scratch";

function plan(files) {
  const folder = scratchFolder();
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  const paths = Object.keys(files).map((name) => join(folder, name));
  const { services, skipped } = planImport(readSources(paths, {}), new Set(), false);
  return { skipped, services: services.map((one) => ({ ...one, settings: parseDirectives(one.script).settings })) };
}

const unit = (lines) => ({ "a.service": `[Service]\nExecStart=/bin/app\n${lines}` });
const ini = (lines) => ({ "a.ini": `[program:a]\ncommand=app\n${lines}` });
const pm2 = (app) => ({ "a.json": JSON.stringify({ name: "a", script: "app.js", ...app }) });
const withTrigger = (type, lines, own = "") => ({
  ...unit(own),
  [`a.${type}`]: `[${type[0].toUpperCase()}${type.slice(1)}]\n${lines}`,
});

test.each([
  [unit("Type=oneshot"), { ready: { kind: "exit" } }],
  [unit("KillSignal=SIGINT\nRestart=always"), { stopSignal: "SIGINT" }],
  [unit("[Unit]\nConditionPathExists=/data"), { waitFor: [{ kind: "path", path: "/data" }] }],
  [unit("ExecCondition=/bin/check"), { waitFor: [{ kind: "exec", command: "/bin/check" }] }],
  [{ ...unit(""), "b.service": "[Unit]\nBefore=a.service\n[Service]\nExecStart=/bin/db" }, { after: ["b"] }],
  [{ ...unit("[Unit]\nRequires=b.service"), "b.service": "[Service]\nExecStart=/bin/db" }, { after: ["b"] }],
  [ini("stopasgroup=false"), { stopCommand: "kill -TERM $CRONMON_PID" }],
  [ini("stdout_logfile_maxbytes=1MB\nstdout_logfile_backups=7"), { logSize: 1024 * 1024, logKeep: 7 }],
  [pm2({ restart_delay: 4000 }), { backoff: [4000] }],
  [{ crontab: "@reboot /bin/a\n" }, { restart: "never", daemon: "yes" }],
  [{ crontab: "-0 3 * * * -n a\n" }, { schedule: "0 3 * * *" }],
  [ini("stdout_logfile_maxbytes=20 MB"), { logSize: 20 * 1024 * 1024 }],
  [ini("numprocs=3\nprocess_name=a%(process_num)d"), { replicas: 3 }],
  [pm2({ max_memory_restart: "1G" }), { maxMemory: 2 ** 30 }],
  [pm2({ cron_restart: "0 */5 * * * *", autorestart: false }), { schedule: "*/5 * * * *" }],
  [pm2({ watch: true }), { watch: ["."] }],
  [pm2({ watch: ["src", "*.json"] }), { watch: ["src", "*.json"] }],
  [{ ...pm2({ watch: true, ignore_watch: ["./b.*"] }), "b.cron": "@daily b" }, { watch: ["a.json"] }],
  [pm2({ instances: 2, args: "--port 8099" }), { replicas: 2, listen: ["*:8099"] }],
  [pm2({ instances: 2, increment_var: "PORT", env: { PORT: 8099 } }), { replicas: 2, port: 8099 }],
  [{ "a.yml": "name: a\nscript: a.js\ninstances: 4,\nport: 8099\n" }, { replicas: 4, listen: ["*:8099"] }],
  [withTrigger("socket", "ListenStream=127.0.0.1:8099\nListenStream=8100"), { listen: ["127.0.0.1:8099", "*:8100"] }],
  [withTrigger("path", "PathChanged=/data/in"), { watch: ["/data/in"] }],
  [withTrigger("path", "PathExists=/data/go"), { waitFor: [{ kind: "path", path: "/data/go" }] }],
  [withTrigger("timer", "OnBootSec=5min", "Type=oneshot\nTimeoutStartSec=1min"), { timeout: 360_000 }],
  [unit("[Install]\nKillSignal=SIGINT\n[Unit]\nRestart=always"), { stopSignal: "SIGTERM", restart: "never" }],
])("%j becomes %j", (files, settings) => {
  expect(plan(files).services.find(({ name }) => name === "a").settings).toMatchObject(settings);
});

test("a program of supervisord never gives up, and its stop signals the whole session only with stopasgroup", () => {
  const [{ settings }] = plan(ini("")).services;
  expect(settings.maxRestarts).toBeUndefined();
  expect(settings.stopCommand).toBe("kill -TERM $CRONMON_PID");
  expect(plan(ini("stopasgroup=true")).services[0].settings.stopCommand).toBeUndefined();
});

test.each([
  ["if [ -d /srv ]; then ~/backup.sh; fi", "backup"],
  ["if mountpoint -q /srv; then { nice ~/backup.sh; }; else alarm; fi", "backup"],
  ["for db in a b; do dump $db; done", "dump"],
  ["(cd /srv && ./sync)", "sync"],
])("the crontab line %s is named %s", (line, name) => {
  expect(plan({ crontab: `0 0 1 1 * ${line}` }).services[0].name).toBe(name);
});

test.each([
  unit(`User=${process.getuid()}\nGroup=${process.getgid()}`),
  unit("User=%u"),
  unit("User=root"),
  unit("Group=www-x"),
  unit("MemoryMax=infinity\nTasksMax=infinity\nLimitCORE=infinity"),
  unit("ReadWritePaths=/srv\nPrivateTmp=False\nProtectProc=default"),
  pm2({ uid: process.getuid(), gid: process.getgid() }),
  ini(`user=${process.getuid()}`),
])("no protection is lost with %j", (files) => {
  expect(plan(files).services[0].script).not.toContain("PROTECTION LOST");
});

test("a job of pm2 whose times cannot be carried over stays stopped, and would run only once", () => {
  const { services } = plan(pm2({ autorestart: false, cron_restart: "0 0 L * *" }));
  expect(services).toMatchObject([{ staysStopped: true, settings: { restart: "never" } }]);
});

test("what an ecosystem file sets in process.env is read from its .env or named, and no value is shown", () => {
  const folder = scratchFolder();
  writeFileSync(join(folder, ".env"), "T_FILED=secret-1\n");
  const text = 'process.env.T_FILED = "secret-1"; process.env.T_URL = "secret-2"; module.exports = { script: "a.js" };';
  writeFileSync(join(folder, "ecosystem.config.js"), text);
  const [{ script }] = planImport(readSources([folder], {}), new Set(), false).services;
  expect(parseDirectives(script).settings.envFiles).toEqual([join(folder, ".env")]);
  expect(script).toContain("not carried over: T_URL,");
  expect(script).not.toContain("secret");
});

test("a formation in .foreman becomes replicas with foreman's ports, and what it leaves out stays stopped", () => {
  const folder = scratchFolder();
  writeFileSync(join(folder, ".foreman"), "formation: worker=2\ntimeout: 20\n");
  writeFileSync(join(folder, "Procfile"), "web: a\nworker: b\n");
  const [web, worker] = planImport(readSources([folder], {}), new Set(), false).services;
  expect(web.staysStopped).toBe(true);
  expect(parseDirectives(worker.script).settings).toMatchObject({ replicas: 2, port: 5100, stopTimeout: 20_000 });
});

test("a service whose socket starts a process for each connection is skipped", () => {
  const files = { "a@.service": "[Service]\nExecStart=/bin/a", "a.socket": "[Socket]\nListenStream=8099\nAccept=yes" };
  expect(plan(files)).toMatchObject({
    services: [],
    skipped: Array(2).fill({ reason: expect.stringContaining("Accept=yes") }),
  });
});

test.each([
  [1, true],
  [2, false],
])("with SuccessExitStatus=1, the command after an exit %d runs: %p", async (code, runs) => {
  const folder = scratchFolder();
  const text = `[Service]\nType=oneshot\nSuccessExitStatus=1\nExecStart=sh -c "exit ${code}"\nExecStart=touch ${folder}/ran`;
  const { exitCode } = await Bun.$`sh -c ${plan({ "a.service": text }).services[0].script}`.nothrow().quiet();
  expect(existsSync(join(folder, "ran"))).toBe(runs);
  expect(exitCode).toBe(runs ? 0 : code);
});

test("pm2's instances are numbered in fork mode, and are one copy in a cluster whose port is not known", () => {
  const names = (mode) => plan(pm2({ instances: 2, exec_mode: mode })).services.map(({ name }) => name);
  expect(names("fork")).toEqual(["a-0", "a-1"]);
  expect(names("cluster")).toEqual(["a"]);
});

test.each([
  ["%t", "/.local/run"],
  ["%S", process.env.XDG_STATE_HOME || "/.local/state"],
  ["%C", process.env.XDG_CACHE_HOME || "/.cache"],
  ["%L", `${process.env.XDG_STATE_HOME || "/.local/state"}/log`],
  ["%E", process.env.XDG_CONFIG_HOME || "/.config"],
])("the specifier %s is a folder in the home", (specifier, folder) => {
  expect(plan(unit(`Environment=PLACE=${specifier}/here`)).services[0].script).toContain(`${folder}/here`);
});

test.each([
  ["true", true],
  ["false", false],
])("after ExecCondition=/bin/%s, a oneshot runs: %p", async (condition, runs) => {
  const folder = scratchFolder();
  const text = `[Service]\nType=oneshot\nExecCondition=/bin/${condition}\nExecStart=/bin/touch ${folder}/ran\n`;
  await Bun.$`sh -c ${plan({ "a.service": text }).services[0].script}`.nothrow().quiet();
  expect(existsSync(join(folder, "ran"))).toBe(runs);
});

test.each(["*-*-* 03:00:30", "2031-*-* 03:00", "*-*~01 03:00", "Mon *-*-01 03:00"])(
  "a timer with OnCalendar=%s is skipped",
  (calendar) => {
    expect(plan({ ...unit("Type=oneshot"), "a.timer": `[Timer]\nOnCalendar=${calendar}` }).services).toEqual([]);
  },
);

test("a file may have 1 MiB", () => {
  const ofSize = (size) => plan({ Procfile: "web: app\n#".padEnd(size) });
  expect(ofSize(1024 * 1024).skipped).toEqual([]);
  expect(ofSize(1024 * 1024 + 1).services).toEqual([]);
});
