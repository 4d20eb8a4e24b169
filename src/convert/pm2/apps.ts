/** pm2's apps, from an ecosystem file or from what `pm2 save` writes. */
import { existsSync } from "node:fs";
import { basename, dirname, extname, resolve } from "node:path";
import { attempt, explained } from "../../base/errors";
import { isRecord } from "../../base/shape";
import { expandTilde } from "../../instance/instance";
import { directiveLine } from "../../script/compose";
import { type Account, describeAccounts } from "../accounts";
import { checkCount, exactDuration, logsMoved, newProgram, notCarriedOver, type Program } from "../program";
import { execLine, word } from "../shell-text";
import type { SourceFile } from "../source-file";
import { commandOf } from "./command";
import { asCluster, asForks, readCopies } from "./copies";
import { loadConfig } from "./load";
import { Options } from "./options";
import { translateVariables, type VariableInputs } from "./variables";
import { translateWatch } from "./watch";

const HARMLESS =
  /^(merge_logs|combine_logs|time|log_date_format|namespace|vizion|pmx|automation|windowsHide|force|kill_retry_time)$/;
const LOGS = /^((out|err|error|log)(_file|_log)?|output|log_type|disable_logs)$/;
/** A dump has pm2's own bookkeeping, and every variable, beside the options. Of what is not translated, these matter. */
const OPTIONS_IN_DUMP =
  /^(ignore_watch|watch_delay|watch_options|wait_ready|listen_timeout|min_uptime|shutdown_with_message|source_map_support|filter_env)$/;

/** pm2 allows a field for seconds in front. */
function withoutSeconds(expression: string, isJob: boolean, notes: string[]): string {
  const [seconds = "", ...rest] = expression.trim().split(/\s+/);
  if (rest.length !== 5) return expression;
  const step = /^\*(?:\/(\d+))?$/.exec(seconds);
  if (isJob && step && rest.every((field) => field === "*")) return `every ${step[1] ?? 1}s`;
  if (Number(seconds) !== 0) notes.push(`the seconds of cron_restart (${seconds}) are not carried over`);
  return rest.join(" ");
}

function translateSchedule(cron: string, program: Program): void {
  const { directives, notes } = program;
  const schedule = withoutSeconds(cron, true, notes);
  if (attempt(() => directiveLine("schedule", schedule))) {
    directives.push(["schedule", schedule]);
    notes.push(
      "it is now a job, which runs only at its scheduled times; unlike pm2, cronmon lets a run finish and does not restart it",
    );
    return;
  }
  directives.push(["restart", "never"]);
  program.staysStopped = true;
  notes.push(`not carried over: cron_restart (${cron}), so it stays stopped; give it a "schedule", and then start it`);
}

function translateRestarts(options: Options, program: Program): void {
  const { directives, notes } = program;
  const [isOnce, cron] = [options.isOff("autorestart"), options.text("cron_restart", "cron")];
  const codes = options.words("stop_exit_codes");
  if (cron && cron !== "0" && isOnce) translateSchedule(cron, program);
  else if (cron && cron !== "0") directives.push(["restart-schedule", withoutSeconds(cron, false, notes)]);
  else if (isOnce) directives.push(["restart", "never"]);
  if (codes.length > 0 && !isOnce) {
    directives.push(["restart", "on-failure"]);
    if (codes.some(Number)) directives.push(["success-exit", codes.filter(Number).join(" ")]);
    if (codes.every(Number))
      notes.push("stop_exit_codes leaves out 0, but cronmon does not restart it after exit code 0 either");
  }
  const [delay, first, most] = ["restart_delay", "exp_backoff_restart_delay", "max_restarts"].map((name) =>
    options.number(name),
  );
  const steps = first
    ? [first, first * 4, first * 16].filter((step) => step < 15_000).concat(15_000)
    : delay
      ? [delay]
      : [];
  if (steps.length > 0) directives.push(["backoff", steps.map(exactDuration).join(" ")]);
  if (most === undefined) return;
  directives.push(["max-restarts", String(most)]);
  notes.push("max_restarts has become max-restarts, which counts each run that is shorter than 30 s");
}

function translateLimits(options: Options, { directives, notes }: Program): void {
  directives.push(["stop-signal", "INT"], ["stop-timeout", exactDuration(options.number("kill_timeout") ?? 1600)]);
  directives.push(["kill", options.isOff("treekill") ? "main" : "tree"], ["stdin", "open"]);
  const memory = options.number("max_memory_restart", { K: 2 ** 10, M: 2 ** 20, G: 2 ** 30 });
  if (!memory) return;
  directives.push(["max-memory", `${Math.ceil(memory / 2 ** 20)}M`]);
  notes.push(
    "max-memory also counts the memory of its child processes, while max_memory_restart counted only the main process",
  );
}

function folderOf(options: Options, script: string, path: string): string {
  const given = expandTilde(options.text("pm_cwd", "cwd") ?? ".");
  // To pm2 it is relative to where that was run, which is usually beside the file.
  const folders = [resolve(dirname(path), given), resolve(given)];
  return folders.find((folder) => existsSync(resolve(folder, script))) ?? folders[0] ?? given;
}

function describeUnread(options: Options, app: Record<string, unknown>, isDump: boolean): string[] {
  const left = [...options.unread].filter(
    (key) =>
      app[key] !== false && !HARMLESS.test(key) && (!isDump || (OPTIONS_IN_DUMP.test(key) && String(app[key]) !== "")),
  );
  return [
    ...logsMoved(left.filter((key) => LOGS.test(key))),
    ...notCarriedOver(left.filter((key) => !LOGS.test(key))),
    ...(left.includes("wait_ready")
      ? [
          'without pm2 there is no process.send, so make the program check that it exists before calling it, and add a "ready" directive',
        ]
      : []),
  ];
}

function accountsOf(options: Options): Account[] {
  const [user, group] = [options.text("uid", "user"), options.text("gid")];
  return [
    ...(user ? [{ kind: "user", name: user, setting: `user ${user}` } as const] : []),
    ...(group ? [{ kind: "group", name: group, setting: `group ${group}` } as const] : []),
  ];
}

function programsOf(app: Record<string, unknown>, path: string, inputs: VariableInputs): Program[] {
  const options = new Options(app);
  const isDump = "pm_exec_path" in app;
  const script = options.text("pm_exec_path", "script", "exec", "cmd", "command");
  if (!script) throw new Error("it has no script");
  const suffix = options.text("append_env_to_name") === "true" && inputs.chosen && !isDump ? `-${inputs.chosen}` : "";
  const name = (options.text("name") ?? basename(script, extname(script))) + suffix;
  const program = newProgram(name, path, `pm2 delete ${word(name)} && pm2 save --force`);
  const { notes } = program;
  notes.push(...describeAccounts(accountsOf(options)));
  program.cwd = folderOf(options, script, path);
  const words = commandOf(options, script, program.cwd, notes);
  program.command = execLine(words);
  translateRestarts(options, program);
  translateLimits(options, program);
  translateWatch(options, program, program.cwd);
  const port = translateVariables(options, program, isDump, inputs).get("PORT");
  if (
    options.isOff("autostart") ||
    (isDump && app.status === "stopped" && !(app.cron_restart && options.isOff("autorestart")))
  ) {
    program.staysStopped = true;
    notes.push("pm2 would not start it, so it stays stopped until you start it");
  }
  const copies = readCopies(options, words, isDump);
  notes.push(...describeUnread(options, app, isDump));
  return copies.isCluster ? [asCluster(program, copies, words, port)] : asForks(program, copies);
}

/** A dump has an entry for each copy of a cluster. They become the first, with their number. */
function withClustersJoined(apps: readonly unknown[]): unknown[] {
  const keyOf = (app: unknown): unknown =>
    isRecord(app) && "pm_exec_path" in app && app.exec_mode === "cluster_mode" ? app.name : Symbol();
  return [...Map.groupBy(apps, keyOf)].map(([key, [first, ...rest]]) =>
    typeof key !== "symbol" && isRecord(first) ? { ...first, instances: rest.length + 1 } : first,
  );
}

/** A dump has an entry for each copy. */
function withCopiesNamed(programs: readonly Program[]): Program[] {
  return [...Map.groupBy(programs, ({ name }) => name)].flatMap(([name, copies]) =>
    copies.every((copy) => Bun.deepEquals(copy, copies[0]))
      ? copies.slice(0, 1)
      : copies.map((copy, index) => ({ ...copy, name: `${name}-${index}` })),
  );
}

export function readPm2(file: SourceFile, chosen: string | undefined): Program[] {
  const { config, variables } = loadConfig(file);
  const apps = [isRecord(config) ? (config.apps ?? config.pm2 ?? config) : config].flat();
  checkCount(apps.length);
  const programs = withClustersJoined(apps).flatMap((app, index) => {
    if (!isRecord(app)) throw new Error('it holds no "apps"');
    if (JSON.stringify(app).includes("\\u0000")) throw new Error(`app ${index + 1} holds a NUL character`);
    return explained(`app ${typeof app.name === "string" ? app.name : index + 1}`, () =>
      programsOf(app, file.path, { chosen, setByFile: variables }),
    );
  });
  if (isRecord(config) && config.deploy) programs[0]?.notes.push(...notCarriedOver(["deploy"]));
  return withCopiesNamed(programs);
}
