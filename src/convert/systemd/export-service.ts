/** The [Service] section of an exported unit. */
import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { shellQuote } from "../../base/shell";
import { expandTilde, homeFolder } from "../../instance/instance";
import { envFilesOf, environmentFor, sharedEnvFileOf } from "../../script/environment";
import type { Settings } from "../../script/settings";
import { restartRule } from "../../service/queries";
import { exactDuration, notCarriedOver } from "../program";
import { tool } from "../shell-text";
import { quoted } from "./values";

export type Lines = (string | false | undefined)[];

export interface ScriptToExport {
  readonly name: string;
  readonly path: string;
  /** What runs it: its path, after its interpreter if it has no #!. */
  readonly words: readonly string[];
  readonly settings: Settings;
  readonly hasDaemonized: boolean;
}

export const pathOf = (text: string): string => resolve(homeFolder(), expandTilde(text));
const folderOf = ({ cwd = "~" }: Settings): string => pathOf(cwd);
const shell = (line: string): string => `/bin/sh -c ${quoted(line, true)}`;
const withInstance = (text: string): string => quoted(text).replace(/"?$/, "%i$&");

/** A template cannot count, so a shell works out each replica's port. */
const portLine = ({ replicas, port }: Settings): string =>
  replicas && port ? `export PORT=$((${port - 1} + CRONMON_REPLICA)); ` : "";

/** The values are written out, since systemd reads an env file otherwise, and lets it win over the unit's own. */
function environmentLines(name: string, scripts: string, settings: Settings, notes: string[]): Lines {
  const cwd = folderOf(settings);
  const files = [sharedEnvFileOf(scripts), ...envFilesOf(settings)].filter(existsSync);
  const missing = envFilesOf(settings).filter((file) => !files.includes(file));
  const { env, umask } = environmentFor(scripts, { ...settings, cwd: "/", envFiles: files }, {});
  const { HOME, PWD: _, CRONMON_REPLICA: replica, ...variables } = env;
  if (files.length > 0)
    notes.push(`today's values of ${files.join(", ")} are copied into the unit, which does not read them again`);
  notes.push(...notCarriedOver(missing.map((file) => `the env-file ${file}, which is missing`)));
  // With a -, the commands that wait can run while the folder's disk is still missing.
  const mayLack = settings.waitFor && cwd !== homeFolder() ? "-" : "";
  if (settings.replicas && settings.port) delete variables.PORT;
  return [
    `WorkingDirectory=${mayLack}${cwd === homeFolder() ? "%h" : cwd.replaceAll("%", "%%")}`,
    ...Object.entries({ ...(HOME !== homeFolder() && { HOME }), ...variables }).map(
      ([key, value]) => `Environment=${quoted(`${key}=${value}`)}`,
    ),
    `Environment=${replica ? withInstance(`CRONMON_SERVICE=${name}@`) : quoted(`CRONMON_SERVICE=${name}`)}`,
    replica && "Environment=CRONMON_REPLICA=%i",
    umask !== undefined && `UMask=${umask.toString(8).padStart(4, "0")}`,
    settings.nice !== undefined && `Nice=${settings.nice}`,
  ];
}

function conditions(settings: Settings, notes: string[]): Lines {
  const { waitFor = [] } = settings;
  const waits = waitFor.map((one) => {
    if (one.kind === "tcp" || one.kind === "http")
      return void notes.push(...notCarriedOver([`wait-for = ${one.kind}`]));
    const test =
      one.kind === "exec"
        ? `/bin/sh -c ${shellQuote(one.command)}`
        : `${one.kind === "path" ? "test -e" : `${tool("mountpoint")} -q`} ${shellQuote(pathOf(one.path))}`;
    return `ExecStartPre=${shell(`until ${test}; do ${tool("sleep")} 2; done`)}`;
  });
  const mayLackFolder = waitFor.length > 0 && folderOf(settings) !== homeFolder();
  return [...waits, mayLackFolder && `ExecStartPre=${shell(`cd ${shellQuote(folderOf(settings))}`)}`];
}

function stopping(settings: Settings, mayFork: boolean): Lines {
  const { stopCommand, signalFollows, stopSignal, stopTimeout, kill, reload } = settings;
  const withPid = (line: string): string => shell(`${portLine(settings)}export CRONMON_PID=$MAINPID; ${line}`);
  // systemd runs ExecStop after a run that ended by itself too. A daemon may be running with no main process.
  const guard = mayFork ? "" : '[ -n "$MAINPID" ] || exit 0; ';
  // systemd signals as soon as ExecStop has ended.
  const wait = signalFollows ? "" : ` && while kill -0 $MAINPID 2> /dev/null; do ${tool("sleep")} 0.2; done`;
  return [
    reload &&
      `ExecReload=${"signal" in reload ? shell(`kill -${reload.signal.slice(3)} $MAINPID`) : withPid(reload.command)}`,
    stopCommand && `ExecStop=-${withPid(`${guard}/bin/sh -c ${shellQuote(stopCommand)}${wait}`)}`,
    stopSignal !== "SIGTERM" && `KillSignal=${stopSignal}`,
    kill === "main" && !mayFork && "KillMode=process",
    `TimeoutStopSec=${exactDuration(Math.max(1, signalFollows ? stopTimeout / 2 : stopTimeout))}`,
  ];
}

function typeOf({ settings, hasDaemonized }: ScriptToExport): "simple" | "forking" | "oneshot" | "notify" {
  const { schedule, ready, daemon, stopCommand, waitFor, timeout } = settings;
  // A oneshot runs no ExecStop during its run, ends with its first process, and counts its waiting as part of its run.
  if (schedule) return stopCommand || daemon === "yes" || (waitFor && timeout) ? "simple" : "oneshot";
  if (ready?.kind === "exit") return "oneshot";
  if (daemon === "auto" && hasDaemonized) return "forking";
  return ready?.kind === "notify" ? "notify" : "simple";
}

function startLine({ path, words, settings }: ScriptToExport): string {
  // systemd refuses quotes and backslashes in the program's own path.
  const needsShell = /["'\\$\p{Cc}]/u.test(path) || portLine(settings) !== "";
  const command = words.map((one) => quoted(one, true)).join(" ");
  return `ExecStart=${needsShell ? `${shell(`${portLine(settings)}exec "$0" "$@"`)} ` : ""}${command}`;
}

export function serviceSection(script: ScriptToExport, notes: string[]): Lines {
  const { name, path, settings } = script;
  const { schedule, ready, timeout, backoff, maxMemory, successExit, daemon, waitFor } = settings;
  const type = typeOf(script);
  // Unlike Type=forking, this is right whether or not the program goes into the background.
  const endsWithLast = daemon === "yes" && type !== "oneshot";
  if (endsWithLast) notes.push("daemon = yes has become ExitType=cgroup, which needs systemd 250 or later");
  const readyLimit = ready && !waitFor ? Math.min(settings.readyTimeout, timeout ?? Infinity) : undefined;
  const startLimit = type === "oneshot" && schedule ? timeout : readyLimit;
  return [
    "[Service]",
    `Type=${type}`,
    endsWithLast && "ExitType=cgroup",
    type === "notify" && "NotifyAccess=all",
    type === "oneshot" && !schedule && "RemainAfterExit=yes",
    ...environmentLines(name, dirname(path), settings, notes),
    ...conditions(settings, notes),
    startLine(script),
    `TimeoutStartSec=${startLimit ? exactDuration(startLimit) : "infinity"}`,
    timeout !== undefined && type !== "oneshot" && `RuntimeMaxSec=${exactDuration(timeout)}`,
    `Restart=${restartRule(settings).replace("never", "no")}`,
    `RestartSec=${exactDuration(backoff.find(Boolean) ?? 100)}`,
    successExit && `SuccessExitStatus=${successExit.join(" ")}`,
    maxMemory !== undefined && `MemoryMax=${maxMemory}`,
    ...stopping(settings, endsWithLast || type === "forking"),
  ];
}
