import { expect, test } from "bun:test";
import { symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import * as fc from "fast-check";
import { splitInput } from "../../src/convert/crontab";
import { planImport } from "../../src/convert/plan";
import { splitArguments } from "../../src/convert/pm2/options";
import { exactDuration, newProgram } from "../../src/convert/program";
import { scriptOf } from "../../src/convert/script-text";
import { execLine } from "../../src/convert/shell-text";
import { KINDS, readSources } from "../../src/convert/sources";
import { parseIni } from "../../src/convert/supervisord/ini";
import { calendarToCron } from "../../src/convert/systemd/calendar";
import { parseUnit } from "../../src/convert/systemd/unit-file";
import { parseEnvironmentFile, quoted, timeSpan, words } from "../../src/convert/systemd/values";
import { parseDirectives } from "../../src/script/directives";
import { environmentFor } from "../../src/script/environment";
import { scratchFolder } from "../support/scratch";

const AWKWARD = [..." \t\n'\"\\$%#;~*=:-é\u00a0\u2028`a", `$\{A}`, " # ", "# cronmon: restart = never"];
const textOf = (pieces, maxLength = 6) =>
  fc.array(fc.constantFrom(...pieces), { maxLength }).map((some) => some.join(""));
const awkward = textOf(AWKWARD);

function plan(files, kind = undefined) {
  const folder = scratchFolder();
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  const paths = Object.keys(files).map((name) => join(folder, name));
  const { services, skipped } = planImport(readSources(paths, { kind }), new Set(), false);
  return { skipped, services: services.map((one) => ({ ...one, settings: parseDirectives(one.script).settings })) };
}

const unit = (lines) => ({ "a.service": `[Service]\nExecStart=/bin/app\n${lines}` });
const timer = (lines) => ({ ...unit("Type=oneshot"), "a.timer": `[Timer]\n${lines}` });
const ini = (lines) => ({ "a.ini": `[program:a]\ncommand=app\n${lines}` });
const pm2 = (app) => ({ "a.json": JSON.stringify({ name: "a", script: "app.js", ...app }) });

test.each([
  [
    unit("[Unit]\nDescription=x\nAfter=network.target\n[Install]\nWantedBy=default.target"),
    { restart: "never", stopTimeout: 90_000, kill: "tree" },
  ],
  [
    unit("Restart=on-failure\nRestartSec=5\nTimeoutStopSec=1min 30\nNice=5"),
    { restart: "on-failure", backoff: [5000], stopTimeout: 90_000, nice: 5 },
  ],
  [
    unit("Type=notify\nTimeoutSec=20\nSuccessExitStatus=143 TEMPFAIL"),
    { ready: { kind: "notify" }, readyTimeout: 20_000, successExit: [143, 75] },
  ],
  [unit("Type=forking\nPIDFile=/x\nKillMode=process"), { daemon: "yes", kill: "main" }],
  [unit("KillMode=mixed"), { stopCommand: "kill -TERM $CRONMON_PID", kill: "tree" }],
  [
    unit("ExecStop=/bin/ctl stop\nTimeoutStopSec=10"),
    { stopCommand: "/bin/ctl stop", signalFollows: true, stopTimeout: 20_000 },
  ],
  [unit("[Unit]\nRequiresMountsFor=/proc/self"), { waitFor: [{ kind: "mount", path: "/proc" }] }],
  [
    timer("OnCalendar=Mon..Fri 6:30\nRandomizedDelaySec=600\nPersistent=true"),
    { schedule: "30 6 * * mon-fri", jitter: 600_000 },
  ],
  [timer("OnUnitActiveSec=15min"), { schedule: "every 15m" }],
  [ini(""), { restart: "on-failure", stopTimeout: 10_000, stdin: "open" }],
  [
    ini("autorestart=Off\nstopwaitsecs=60\nstopsignal=SIGQUIT"),
    { restart: "never", stopTimeout: 60_000, stopSignal: "SIGQUIT" },
  ],
  [ini("autorestart=unexpected\nexitcodes=0,2\nredirect_stderr=true"), { restart: "on-failure", successExit: [2] }],
  [pm2({}), { stopSignal: "SIGINT", stopTimeout: 1600, kill: "tree" }],
  [pm2({ cron_restart: "0 4 * * *", kill_timeout: 5000 }), { restartSchedule: "0 4 * * *", stopTimeout: 5000 }],
])("%j is translated with no note", (files, settings) => {
  expect(plan(files)).toMatchObject({ skipped: [], services: [{ name: "a", settings, notes: [] }] });
});

test.each([
  [unit("User=postgres-x"), /PROTECTION LOST: User=postgres-x/],
  [unit("ProtectSystem=strict\nPrivateTmp=yes"), /PROTECTION LOST.*ProtectSystem, PrivateTmp/],
  [unit("MemoryMax=1G"), /PROTECTION LOST.*MemoryMax=1G/],
  [unit("WatchdogSec=5\nExecStopPost=/bin/x\nBrandNew=1"), /WatchdogSec=5, ExecStopPost=\/bin\/x, BrandNew=1/],
  [unit("[Unit]\nRequires=db.service"), /Requires=db.service/],
  [timer("OnCalendar=daily\nWakeSystem=true"), /WakeSystem/],
  [ini("user=www-x"), /PROTECTION LOST/],
  [ini("priority=5\nstartsecs=9"), /priority, startsecs/],
  [ini("stdout_logfile=/x"), /stdout_logfile/],
  [pm2({ instances: 4 }), /cluster mode/],
  [pm2({ watch_delay: 5, env_prod: {} }), /env_prod[\s\S]*watch_delay/],
  [pm2({ max_memory_restart: "1G" }), /max-memory also counts the memory of its child processes/],
  [pm2({ watch: ["src"], ignore_watch: ["src/tmp"] }), /ignore_watch src\/tmp/],
  [pm2({ watch: true, cron_restart: "0 4 * * *", autorestart: false }), /watch, since it is a job/],
  [{ crontab: "@daily a >/dev/null 2>&1" }, /\/dev\/null is missing from "cronmon logs"/],
  [{ crontab: "@daily a >> a.log" }, /a file is missing from "cronmon logs"/],
  [unit("[Install]\nRestart=always"), /systemd ignores.*Restart in \[Install\]/],
  [unit("ExecStopPost=/bin/x\nExecStopPost=/bin/y"), /\/bin\/x.*\/bin\/y/],
  [timer("OnBootSec=9\nOnActiveSec=5"), /OnBootSec=9/],
  [{ ...unit(""), "a.socket": "[Socket]\nListenDatagram=5353" }, /ListenDatagram=5353/],
  [{ ...unit(""), "a.path": "[Path]\nPathExists=/a\nPathExists=/b" }, /a.path is not carried over/],
])("%j is named in the notes and in the script", (files, note) => {
  const { services } = plan(files);
  expect(services).toMatchObject([{ script: expect.stringMatching(note) }]);
  expect(services[0].notes.join("\n")).toMatch(note);
});

test("startretries becomes max-restarts, with a note on how that counts", () => {
  expect(plan(ini("startretries=2")).services).toMatchObject([
    { settings: { maxRestarts: 2 }, notes: [expect.stringContaining("shorter than 30 s")] },
  ]);
});

test("copies get names and numbers of their own", () => {
  const { services } = plan(pm2({ instances: 2, exec_mode: "fork", increment_var: "PORT", env: { PORT: 3000 } }));
  expect(services.map(({ name, settings }) => [name, Object.fromEntries(settings.env)])).toEqual([
    ["a-0", { PORT: "3000", NODE_APP_INSTANCE: "0" }],
    ["a-1", { PORT: "3001", NODE_APP_INSTANCE: "1" }],
  ]);
});

test.each([
  [["Fri *-*-13"], "date OR a weekday"],
  [["*-*~1"], "end of a month"],
  [["*:*:30"], "seconds"],
  [["2030-*-*"], "year"],
  [["Mon 8:00", "Fri 9:00"], "cannot express all of these times"],
  [["*-02-30"], "matches no date"],
])("%j has no cron fields", (events, reason) => {
  expect(() => calendarToCron(events)).toThrow(reason);
});

test("any arguments and values arrive byte for byte, and none becomes a directive", async () => {
  const property = fc.property(fc.array(awkward, { maxLength: 3 }), awkward, awkward, (args, value, note) => {
    const program = newProgram("a", note, "");
    program.env.set("A", value);
    program.notes.push(note);
    program.command = execLine(["/bin/sh", "-c", 'printf "%s\\0" "$A" "$@"', "sh", ...args]);
    const { script } = scriptOf(program);
    const { settings } = parseDirectives(script);
    const { env, warnings } = environmentFor("/nowhere", settings, {});
    const printed = Bun.spawnSync(["/bin/sh", "-c", script], { env }).stdout.toString().split("\0");
    expect(printed).toEqual([value, ...args, ""]);
    expect(settings.restart).toBeUndefined();
    expect(warnings).toEqual([]);
  });
  await fc.assert(property);
});

test("a unit's words read back as they were quoted, wherever its lines are continued", async () => {
  const property = fc.property(
    fc.array(textOf(AWKWARD.filter((piece) => piece !== "%")), { minLength: 1, maxLength: 4 }),
    fc.constantFrom(" ", " \\\n  ", "\\\n; remark\n"),
    (texts, gap) => {
      const [{ value }] = parseUnit({
        path: "a",
        text: `[Service]\nKey = ${texts.map((text) => quoted(text)).join(gap)}\n`,
      });
      expect(words(value)).toEqual(texts);
    },
  );
  await fc.assert(property);
});

test("an EnvironmentFile's values read back in each way of quoting", async () => {
  const ways = fc.constantFrom(
    (text) => `"${text.replace(/["\\$`]/g, "\\$&")}"`,
    (text) => text.replace(/./gs, "\\$&"),
  );
  const property = fc.property(textOf(AWKWARD.filter((piece) => piece !== "\n")), ways, (value, quote) => {
    expect([...parseEnvironmentFile(`# A=1\nA=${quote(value)} \nB='x\ny'\n`)]).toEqual([
      ["A", value],
      ["B", "x\ny"],
    ]);
  });
  await fc.assert(property);
});

test("time spans read back exactly", async () => {
  await fc.assert(fc.property(fc.nat(), (time) => timeSpan(exactDuration(time)) === time));
});

test("an ini value reads back over any lines, without its remarks", async () => {
  const line = textOf([..."a=:[]%'\"", "x;y", "x#y", "a b"]).filter(Boolean);
  const property = fc.property(
    fc.array(line, { minLength: 1, maxLength: 3 }),
    fc.constantFrom("", " ; r", "\t# r", "\n; r"),
    (lines, remark) => {
      const [{ settings }] = parseIni({
        path: "a",
        text: `[s]\nKey = ${lines.join(`${remark}\n  `)}${remark}\nnext: 1`,
      });
      expect(settings.get("key").value).toEqual(lines.join("\n"));
      expect(settings.get("next").value).toBe("1");
    },
  );
  await fc.assert(property);
});

test("a crontab's command and input read back with their % signs", async () => {
  const part = textOf([..."a%'\"$", "\\n", "a b"]);
  const property = fc.property(part, fc.array(part.filter(Boolean), { maxLength: 3 }), (command, lines) => {
    const text = [command, ...lines].map((one) => one.replaceAll("%", "\\%")).join("%");
    expect(splitInput(text)).toEqual({ command, input: lines.length > 0 ? `${lines.join("\n")}\n` : undefined });
  });
  await fc.assert(property);
});

test("pm2's arguments read back from either kind of quotes", async () => {
  const property = fc.property(
    fc.array(textOf([..."a$\\*=", "a b"]).filter(Boolean)),
    fc.constantFrom("'", '"'),
    (args, quote) => {
      expect(splitArguments(args.map((one) => quote + one + quote).join("  "))).toEqual(args);
    },
  );
  await fc.assert(property);
});

test.each([...KINDS])(
  "any %s file gives scripts that their shell can parse, or a reason that is meant for people",
  async (kind) => {
    const starts = {
      systemd: [
        "[Service]\nExecStart=/bin/a ",
        "\nEnvironment=A=",
        "\nWorkingDirectory=/",
        "\nExecStop=b ",
        "\nExecStartPre=c ",
        "\nX",
      ],
      supervisord: ["[program:a]\ncommand=a ", "\ndirectory=/", "\nenvironment=A=", "\nuser="],
      pm2: ["script: a ", "\nargs: ", "\nname: a", "\nenv:\n  A: "],
      procfile: ["web: ", "\nrelease: "],
      crontab: ["@daily ", "\nA=", "\n1 2 * * * "],
    }[kind];
    let written = 0;
    const line = textOf([...AWKWARD, ..."a(|&<{"], 4);
    const property = fc.property(
      line,
      fc.array(fc.tuple(fc.constantFrom(...starts.slice(1)), line), { maxLength: 2 }),
      (first, rest) => {
        const { services, skipped } = plan({ file: [starts[0], first, ...rest.flat()].join("") }, kind);
        for (const { reason } of skipped) expect(reason).not.toMatch(/undefined|is not a function|null/);
        for (const { script } of services)
          expect([script, Bun.spawnSync(["sh", "-n"], { stdin: Buffer.from(script) }).exitCode]).toEqual([script, 0]);
        written += services.length;
      },
    );
    await fc.assert(property);
    expect(written).toBeGreaterThan(20);
  },
);

test.each([
  [`printf "it's "; printf "it's"`, "it's it's"],
  [`/bin/echo -n "it's " && /bin/echo -n "it's"`, "it's it's"],
  ['/bin/echo -n "a&b"', "a&b"],
])("the crontab line %s does all that it did, as a plain job", (line, printed) => {
  const [{ script, settings }] = plan({ crontab: `@daily ${line}` }).services;
  expect(Bun.spawnSync(["sh", "-c", script]).stdout.toString()).toEqual(printed);
  expect(settings.daemon).toBe("auto");
});

test("a stop command has the variables and the folder that the script sets in code, and the PID of the PIDFile", () => {
  const folder = scratchFolder();
  writeFileSync(join(folder, "pid"), "77\n");
  const lines = `Type=forking\nPIDFile=${folder}/pid\nEnvironment=A=~/x\nWorkingDirectory=-${folder}\nExecStop=/bin/sh -c 'echo $$0 $$A $$PWD' $MAINPID`;
  const [{ settings }] = plan(unit(lines)).services;
  expect(Bun.spawnSync(["sh", "-c", settings.stopCommand]).stdout.toString()).toBe(`77 ~/x ${folder}\n`);
});

test("steps keep their order, and what comes after a unit waits for them", () => {
  const { services } = plan({
    ...unit("ExecStartPre=rm -r x\nExecStartPre=mkdir -p x"),
    "b.service": "[Unit]\nAfter=a.service\n[Service]\nExecStart=b",
  });
  const [{ script, settings }] = services;
  expect(script).toEndWith(`rm -r x || exit\nmkdir -p x || exit\necho ${settings.ready.text}\nexec /bin/app\n`);
});

test("an alias is no second copy, and a file with too many programs is refused", () => {
  const folder = scratchFolder();
  writeFileSync(join(folder, "a.service"), unit("")["a.service"]);
  symlinkSync("a.service", join(folder, "alias.service"));
  expect(readSources([folder], {}).map(({ name }) => name)).toEqual(["a"]);
  expect(plan({ crontab: "@daily a\n".repeat(2001) }).skipped).toMatchObject([
    { reason: expect.stringContaining("2000") },
  ]);
});
