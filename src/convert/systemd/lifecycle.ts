/** How a unit starts, restarts, reloads and stops. */
import { attempt } from "../../base/errors";
import { parseSignal } from "../../base/signals";
import { oneOf, stopSignal } from "../../script/directive-values";
import { type Directive, exactDuration, hasDirective, NO_LIMIT, notCarriedOver } from "../program";
import { tool } from "../shell-text";
import { type CommandLine, splitsVariables } from "./command-line";
import type { Translation } from "./translation";
import { describeMisplaced } from "./unread";
import { timeout, timeSpan, truth } from "./values";

const DEFAULT_TIMEOUT = 90_000;
const TYPES = ["simple", "exec", "idle", "dbus", "notify", "notify-reload", "forking", "oneshot"] as const;
const RULES = ["no", "always", "on-failure", "on-success", "on-abnormal", "on-abort", "on-watchdog"] as const;
/** The names of sysexits.h, from 64 on. */
const EXIT_NAMES =
  "USAGE DATAERR NOINPUT NOUSER NOHOST UNAVAILABLE SOFTWARE OSERR OSFILE CANTCREAT IOERR TEMPFAIL PROTOCOL NOPERM CONFIG".split(
    " ",
  );
const STARTED = "its start has finished";

type ServiceType = (typeof TYPES)[number];

function successCodes(translation: Translation): { codes?: string[]; others?: string[] } {
  const named = translation
    .list("SuccessExitStatus")
    .map((text) => (EXIT_NAMES.includes(text) ? String(64 + EXIT_NAMES.indexOf(text)) : text));
  return Object.groupBy(named, (text) => (/^\d+$/.test(text) ? "codes" : "others"));
}

/** A line that ends the script if the command fails. SuccessExitStatus holds for each command, not only for the last. */
function stepOf(translation: Translation, command: CommandLine): string {
  const { codes } = successCodes(translation);
  const check = codes ? `{ code=$?; case $code in ${codes.join("|")}) ;; *) exit $code ;; esac; }` : "exit";
  return `${translation.shell(command)} || ${command.prefixes.includes("-") ? "true" : check}`;
}

/** Returns the command with which the script ends, unless it idles. */
function translateCommands(translation: Translation, isStep: boolean, idles: boolean): CommandLine | undefined {
  const { unit, program } = translation;
  const [checks = [], before = [], main = []] = ["ExecCondition", "ExecStartPre", "ExecStart"].map((key) =>
    translation.commands(key),
  );
  if (main.length === 0)
    throw new Error(["it has no ExecStart, so there is no program to run", ...describeMisplaced(unit)].join("; "));
  if (main.length > 1 && !isStep) throw new Error("it has several ExecStart, which only Type=oneshot allows");
  const commands = [...before, ...main, ...(isStep ? translation.commands("ExecStartPost") : [])];
  if ([...checks, ...commands].some(splitsVariables)) program.steps.push("set -f");
  const last = idles ? undefined : commands.pop();
  for (const check of checks) {
    if (translation.maySkipRun) program.steps.push(`${translation.shell(check)} || exit 0`);
    else translation.set("wait-for", `exec ${translation.chain([check])}`);
  }
  program.steps.push(...commands.map((command) => stepOf(translation, command)));
  const isForgiven = last?.prefixes.includes("-");
  if (!last) program.steps.push(`echo ${STARTED}`);
  program.command = !last
    ? `exec ${tool("sleep")} 2147483647`
    : isStep && isForgiven
      ? stepOf(translation, last)
      : `exec ${translation.shell(last)}`;
  if (isForgiven && !isStep) translation.note("ExecStart begins with -, but cronmon does not ignore its failures");
  return last;
}

/** `last` is undefined for a step that idles. */
function translateReadiness(translation: Translation, type: ServiceType, last: CommandLine | undefined): void {
  const { unit, program, isJob, delay } = translation;
  const isStep = type === "oneshot";
  // Nothing waits for what a timer starts.
  const isTimed = isJob || delay > 0;
  const limit =
    unit.last("TimeoutStartSec", timeout) ?? unit.last("TimeoutSec", timeout) ?? (isStep ? NO_LIMIT : DEFAULT_TIMEOUT);
  const longest = isStep ? (isTimed && last ? limit : NO_LIMIT) : (unit.last("RuntimeMaxSec", timeout) ?? NO_LIMIT);
  if (longest < NO_LIMIT) translation.set("timeout", exactDuration(longest + delay));
  if (isTimed) return;
  const readyWhen = (check: string): Directive[] => [
    ["ready", check],
    ["ready-timeout", exactDuration(limit)],
  ];
  if (!last) program.directives.push(...readyWhen(`log ${STARTED}`));
  else if (isStep || type.startsWith("notify")) program.directives.push(...readyWhen(isStep ? "exit" : "notify"));
  else if (type === "forking" || unit.peek("ExecStartPre") !== undefined) {
    const lines =
      type === "forking" ? [stepOf(translation, last), `echo ${STARTED}`] : [`echo ${STARTED}`, program.command];
    program.whenAwaited = { command: lines.join("\n"), directives: readyWhen(`log ${STARTED}`) };
  }
}

export function translateStart(translation: Translation): void {
  const { unit, isJob } = translation;
  const type = unit.last("Type", (text) => oneOf(text, TYPES)) ?? "simple";
  const isStep = type === "oneshot";
  // What has an ExecStop must go on running, to be stopped.
  const idles = isStep && !isJob && unit.last("RemainAfterExit", truth) === true && unit.peek("ExecStop") !== undefined;
  translateReadiness(translation, type, translateCommands(translation, isStep, idles));
  if (type === "forking") translation.set("daemon", "yes");
  if (type === "dbus") translation.note("Type=dbus is not carried over, so it counts as started at once");
  if (type === "notify-reload" && !unit.peek("ExecReload"))
    translation.set("reload", (unit.last("ReloadSignal", parseSignal) ?? "SIGHUP").slice(3));
}

export function translateRestart(translation: Translation): void {
  const { unit, isJob } = translation;
  const given = unit.last("Restart", (text) => oneOf(text, RULES)) ?? "no";
  const mayEnd = isJob || unit.peek("Type") === "oneshot";
  // The next connection would have started it again.
  const isCalledBack = hasDirective(translation.program, "listen") && !mayEnd;
  const isAlways = isCalledBack || (/^(always|on-success)$/.test(given) && !mayEnd);
  const rule = isAlways ? "always" : given === "no" ? "never" : "on-failure";
  if (rule !== (isJob ? "never" : "always")) translation.set("restart", rule);
  if (given !== "no" && given !== rule) translation.note(`Restart=${given} has become ${rule}`);
  const delay = unit.last("RestartSec", timeSpan);
  if (delay !== undefined && rule !== "never") translation.set("backoff", exactDuration(delay));
  const { codes = [], others = [] } = successCodes(translation);
  if (codes.length > 0) translation.set("success-exit", codes.join(" "));
  translation.program.notes.push(...notCarriedOver(others.map((text) => `SuccessExitStatus=${text}`)));
}

export function translateReload(translation: Translation): void {
  const commands = translation.commands("ExecReload");
  const line = commands.map(({ words }) => words.join(" ")).join("\n");
  const name = /^(?:\S*\/)?kill (?:-s |--signal[ =]|-)(\w+) \$\{?MAINPID\}?$/.exec(line)?.[1];
  const signal = name && !translation.unit.peek("PIDFile") && attempt(() => parseSignal(name));
  if (commands.length > 0) translation.set("reload", signal ? signal.slice(3) : `exec ${translation.chain(commands)}`);
}

export function translateStop(translation: Translation): void {
  const { unit, isJob } = translation;
  const signal = (unit.last("KillSignal", stopSignal) ?? "SIGTERM").slice(3);
  const limit = unit.last("TimeoutStopSec", timeout) ?? unit.last("TimeoutSec", timeout) ?? DEFAULT_TIMEOUT;
  const mode = unit.last("KillMode", (text) => oneOf(text, ["control-group", "mixed", "process", "none"]));
  const isStep = unit.peek("Type") === "oneshot";
  const remains = isStep && !isJob && attempt(() => truth(unit.peek("RemainAfterExit") ?? "no"));
  // Otherwise systemd runs it right after the start, which no directive does.
  const commands = !isStep || remains ? translation.commands("ExecStop") : [];
  if (signal !== "TERM") translation.set("stop-signal", signal);
  // systemd gives the time to ExecStop, and then once more to the signal.
  translation.set("stop-timeout", exactDuration(commands.length > 0 ? 2 * limit : limit));
  if (commands.length > 0) translation.set("before-stop", translation.chain(commands));
  else if (mode === "mixed") translation.set("stop-command", translation.withMainPid(`kill -${signal} $CRONMON_PID`));
  translation.set(
    "kill",
    mode === "process" || mode === "none" || (remains && commands.length === 0) ? "main" : "tree",
  );
  if (mode === "none") translation.note("KillMode=none has become kill = main, so its main process is signalled");
}
