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
  [{ crontab: "@reboot /bin/a\n" }, { restart: "never" }],
])("%j becomes %j", (files, settings) => {
  expect(plan(files).services.find(({ name }) => name === "a").settings).toMatchObject(settings);
});

test("a program of supervisord never gives up, and its stop signals the whole session", () => {
  const [{ settings }] = plan(ini("")).services;
  expect(settings.maxRestarts).toBeUndefined();
  expect(settings.stopCommand).toBeUndefined();
  expect(settings.kill).toBe("session");
});

test("pm2's instances are numbered in fork mode, and are one copy in cluster mode", () => {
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
