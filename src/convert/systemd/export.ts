/** A service as a user unit, and a job as that and a timer. The unit runs the script where it is. */
import { existsSync, readFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { attempt } from "../../base/errors";
import { shellQuote } from "../../base/shell";
import { printable } from "../../base/text";
import { expandTilde, homeFolder } from "../../instance/instance";
import { intervalOf } from "../../script/cron-times";
import { parseDirectives } from "../../script/directives";
import { envFilesOf, environmentFor, sharedEnvFileOf, sharedVariables, ZONE_VARIABLE } from "../../script/environment";
import { inspect } from "../../script/inspect";
import { DEFAULT_SETTINGS, type Settings } from "../../script/settings";
import { hasReadyCheck, restartRule } from "../../service/queries";
import { exactDuration, notCarriedOver } from "../program";
import { cronToCalendar } from "./calendar";
import { quoted } from "./values";

type Lines = (string | false | undefined)[];

export interface Exported {
  /** By file name. The last is the one to enable. */
  readonly files: ReadonlyMap<string, string>;
  readonly notes: readonly string[];
}

export function unitNameOf(service: string, type = "service"): string {
  return `${service.replace(/[^\w:.-]/gu, (one) => Buffer.from(one).toString("hex").replace(/../g, "\\x$&"))}.${type}`;
}

const shell = (line: string): string => `/bin/sh -c ${quoted(line, true)}`;
const withPid = (line: string): string => shell(`export CRONMON_PID=$MAINPID; ${line}`);

/** The values are written out, since systemd reads an env file otherwise, and lets it win over the unit's own. */
function environmentLines(name: string, scripts: string, settings: Settings, notes: string[]): Lines {
  const cwd = resolve(homeFolder(), expandTilde(settings.cwd ?? "~"));
  const files = [sharedEnvFileOf(scripts), ...envFilesOf(settings)].filter(existsSync);
  const missing = envFilesOf(settings).filter((file) => !files.includes(file));
  const { env, umask } = environmentFor(scripts, { ...settings, cwd: "/", envFiles: files }, {});
  const { HOME, PWD: _, ...variables } = env;
  if (files.length > 0)
    notes.push(`today's values of ${files.join(", ")} are copied into the unit, which does not read them again`);
  notes.push(...notCarriedOver(missing.map((file) => `the env-file ${file}, which is missing`)));
  return [
    `WorkingDirectory=${cwd === homeFolder() ? "%h" : cwd.replaceAll("%", "%%")}`,
    ...Object.entries({ ...(HOME !== homeFolder() && { HOME }), ...variables, CRONMON_SERVICE: name }).map(
      ([key, value]) => `Environment=${quoted(`${key}=${value}`)}`,
    ),
    umask !== undefined && `UMask=${umask.toString(8).padStart(4, "0")}`,
    settings.nice !== undefined && `Nice=${settings.nice}`,
  ];
}

function conditions({ waitFor = [] }: Settings, notes: string[]): Lines {
  return waitFor.map((one) => {
    if (one.kind === "tcp" || one.kind === "http")
      return void notes.push(...notCarriedOver([`wait-for = ${one.kind}`]));
    const test =
      one.kind === "exec"
        ? `sh -c ${shellQuote(one.command)}`
        : `${one.kind === "path" ? "test -e" : "mountpoint -q"} ${shellQuote(resolve(homeFolder(), expandTilde(one.path)))}`;
    return `ExecStartPre=${shell(`until ${test}; do sleep 2; done`)}`;
  });
}

function stopping({ stopCommand, signalFollows, stopSignal, stopTimeout, kill, reload }: Settings): Lines {
  // systemd signals as soon as ExecStop has ended.
  const wait = signalFollows ? "" : " && while kill -0 $MAINPID 2> /dev/null; do sleep 0.2; done";
  return [
    reload &&
      `ExecReload=${"signal" in reload ? shell(`kill -${reload.signal.slice(3)} $MAINPID`) : withPid(reload.command)}`,
    stopCommand && `ExecStop=-${withPid(`sh -c ${shellQuote(stopCommand)}${wait}`)}`,
    stopSignal !== "SIGTERM" && `KillSignal=${stopSignal}`,
    kill === "main" && "KillMode=process",
    `TimeoutStopSec=${exactDuration(Math.max(1, signalFollows ? stopTimeout / 2 : stopTimeout))}`,
  ];
}

function untranslated(settings: Settings): string[] {
  const { ready, backoff, maxMemory, maxRestarts, logSize, logKeep } = settings;
  const dropped = {
    ready: hasReadyCheck(settings) && ready?.kind !== "notify",
    health: settings.health,
    "restart-schedule": settings.restartSchedule,
    stdin: settings.stdin,
    "stop-input": settings.stopInput !== undefined,
    "log-size": logSize !== DEFAULT_SETTINGS.logSize,
    "log-keep": logKeep !== DEFAULT_SETTINGS.logKeep,
  };
  const changed = [
    backoff.length > 1 && backoff !== DEFAULT_SETTINGS.backoff && "of backoff, only one step is carried over",
    maxMemory !== undefined && "max-memory has become MemoryMax, a hard limit that ends in SIGKILL",
    maxRestarts !== undefined && "max-restarts now counts all starts within ten minutes",
  ];
  return [
    ...notCarriedOver(Object.entries(dropped).flatMap(([key, isSet]) => (isSet ? [key] : []))),
    ...changed.filter((note) => note !== false),
  ];
}

function timer({ schedule = "", timezone, jitter }: Settings, scripts: string): Lines {
  const interval = intervalOf(schedule);
  const times = interval
    ? ["OnActiveSec", "OnUnitActiveSec"].map((key) => `${key}=${exactDuration(interval)}`)
    : [
        ...cronToCalendar(
          schedule,
          timezone ??
            sharedVariables(scripts)
              .get(ZONE_VARIABLE)
              ?.match(/^:?(\w+\/[\w/+-]+|UTC)$/)?.[1],
        ).map((event) => `OnCalendar=${event}`),
        "Persistent=true",
      ];
  return ["[Timer]", ...times, "AccuracySec=1s", Boolean(jitter) && `RandomizedDelaySec=${exactDuration(jitter ?? 0)}`];
}

/** Throws an error that says why the script has no unit. */
export function exportService(name: string, path: string, hasDaemonized: boolean): Exported {
  const { head, hasShebang, faults, interpreter } = inspect(path);
  const { settings, problems } = parseDirectives(head);
  if (problems[0]) throw new Error(`${path}:${problems[0].line}: ${problems[0].publicMessage}`);
  if (faults.length > 0) throw new Error(`it has ${faults.join(" and ")}, which only cronmon makes up for`);
  const { schedule, ready, timeout, after, backoff, maxRestarts, maxMemory, successExit, daemon } = settings;
  const notes = untranslated(settings);
  const forks = daemon === "yes" || (daemon === "auto" && hasDaemonized);
  const type = forks
    ? "forking"
    : schedule || ready?.kind === "exit"
      ? "oneshot"
      : ready?.kind === "notify"
        ? "notify"
        : "simple";
  const startLimit =
    type === "oneshot" && schedule
      ? timeout
      : ready && !settings.waitFor
        ? Math.min(settings.readyTimeout, timeout ?? Infinity)
        : undefined;
  // systemd refuses quotes and backslashes in the program's own path.
  const start = /["'\\$\p{Cc}]/u.test(path)
    ? `${shell('exec "$0"')} ${quoted(path, true)}`
    : [...(hasShebang ? [] : interpreter), path].map((one) => quoted(one, true)).join(" ");
  const service: Lines = [
    "[Service]",
    `Type=${type}`,
    type === "notify" && "NotifyAccess=all",
    type === "oneshot" && !schedule && "RemainAfterExit=yes",
    ...environmentLines(name, dirname(path), settings, notes),
    ...conditions(settings, notes),
    `ExecStart=${start}`,
    `TimeoutStartSec=${startLimit ? exactDuration(startLimit) : "infinity"}`,
    timeout !== undefined && type !== "oneshot" && `RuntimeMaxSec=${exactDuration(timeout)}`,
    `Restart=${restartRule(settings).replace("never", "no")}`,
    `RestartSec=${exactDuration(backoff.find(Boolean) ?? 100)}`,
    successExit && `SuccessExitStatus=${successExit.join(" ")}`,
    maxMemory !== undefined && `MemoryMax=${maxMemory}`,
    ...stopping(settings),
  ];
  const others = after.map((other) => unitNameOf(other)).join(" ");
  const isJob = (other: string): boolean =>
    Boolean(attempt(() => parseDirectives(readFileSync(resolve(dirname(path), other), "utf8")).settings.schedule));
  const wanted = after
    .filter((other) => !isJob(other))
    .map((other) => unitNameOf(other))
    .join(" ");
  const limits =
    maxRestarts === undefined
      ? ["StartLimitIntervalSec=0"]
      : ["StartLimitIntervalSec=10min", `StartLimitBurst=${maxRestarts + 1}`];
  const textOf = (lines: Lines, target: string | false): string => {
    const comments = [`Exported from ${path}`, ...notes.map((note) => `Note: ${note}`)].map(
      (text) => `# ${printable(text)}.`,
    );
    const opening = [
      ...comments,
      "[Unit]",
      `Description=${printable(name).replaceAll("%", "%%").replaceAll("\\", "/")}`,
    ];
    return `${[...opening, ...lines, target && `[Install]\nWantedBy=${target}`]
      .filter(Boolean)
      .join("\n")
      .replace(/\n\[(?!Unit)/g, "\n\n[")}\n`;
  };
  const files = new Map([
    [
      unitNameOf(name),
      textOf(
        [others && `After=${others}`, wanted && `Wants=${wanted}`, ...limits, ...service],
        !schedule && "default.target",
      ),
    ],
  ]);
  if (schedule) files.set(unitNameOf(name, "timer"), textOf(timer(settings, dirname(path)), "timers.target"));
  return { files, notes };
}
