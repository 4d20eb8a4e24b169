/** pm2's apps, from an ecosystem file or from what `pm2 save` writes. */
import { existsSync } from "node:fs";
import { availableParallelism } from "node:os";
import { basename, dirname, extname, resolve } from "node:path";
import { attempt, explained } from "../../base/errors";
import { isRecord } from "../../base/shape";
import { expandTilde } from "../../instance/instance";
import { readHead } from "../../script/inspect";
import { isLoginNoise } from "../../script/login-noise";
import { checkCount, exactDuration, logsMoved, newProgram, notCarriedOver, otherUser, type Program } from "../program";
import { execLine, word } from "../shell-text";
import type { SourceFile } from "../source-file";
import { loadConfig } from "./load";
import { Options } from "./options";

const INTERPRETERS: Record<string, string> = {
  ".js": "node",
  ".cjs": "node",
  ".mjs": "node",
  ".ts": "bun",
  ".tsx": "bun",
  ".sh": "bash",
  ".py": "python",
  ".rb": "ruby",
  ".php": "php",
  ".pl": "perl",
};
const HARMLESS =
  /^(merge_logs|combine_logs|time|log_date_format|namespace|vizion|pmx|automation|windowsHide|force|kill_retry_time)$/;
const LOGS = /^((out|err|error|log)(_file|_log)?|output|log_type|disable_logs)$/;
/** A dump has pm2's own bookkeeping, and every variable, beside the options. Of what is not translated, these matter. */
const OPTIONS_IN_DUMP =
  /^(watch|wait_ready|listen_timeout|min_uptime|shutdown_with_message|source_map_support|filter_env)$/;

function commandOf(options: Options, script: string, cwd: string, notes: string[]): string[] {
  const args = options.words("args");
  const flags = options.words("node_args", "interpreter_args", "interpreterArgs");
  const named = options.text("interpreter", "exec_interpreter");
  const path = resolve(cwd, expandTilde(script));
  const isFile = existsSync(path);
  if (!isFile && script.includes(" ")) {
    if (args.length > 0) notes.push("args is left out, as pm2 does when script is a shell line");
    return [Bun.which("bash") ? "bash" : "sh", "-c", script];
  }
  if (!isFile && script === "serve")
    notes.push("pm2 has a file server of its own by the name serve; this needs that command to be installed");
  const byExtension = INTERPRETERS[extname(script)];
  const isCommand = !isFile && !script.includes("/") && !byExtension;
  const needsNode = isFile && /^(?!#!)./s.test(attempt(() => readHead(path)) ?? "");
  const guess =
    byExtension === "python" && !Bun.which("python")
      ? "python3"
      : byExtension === "bun" && !Bun.which("bun")
        ? "node"
        : byExtension;
  const interpreter = named?.replace(/^node@.*/, "node") ?? guess ?? (needsNode ? "node" : "none");
  if (named?.startsWith("node@")) notes.push(`${named} has become the node on the PATH`);
  if (interpreter !== "none") return [interpreter, ...flags, (isCommand && Bun.which(script)) || path, ...args];
  if (flags.length > 0) notes.push(...notCarriedOver(["node_args, since it has no interpreter"]));
  return [isCommand ? script : path, ...args];
}

/** pm2 allows a field for seconds in front. */
function withoutSeconds(expression: string, isJob: boolean, notes: string[]): string {
  const [seconds = "", ...rest] = expression.trim().split(/\s+/);
  if (rest.length !== 5) return expression;
  const step = /^\*(?:\/(\d+))?$/.exec(seconds);
  if (isJob && step && rest.every((field) => field === "*")) return `every ${step[1] ?? 1}s`;
  if (Number(seconds) !== 0) notes.push(`of cron_restart, the seconds (${seconds}) are not carried over`);
  return rest.join(" ");
}

function translateRestarts(options: Options, { directives, notes }: Program): void {
  const [isOnce, cron] = [options.isOff("autorestart"), options.text("cron_restart", "cron")];
  const codes = options.words("stop_exit_codes");
  if (cron && cron !== "0")
    directives.push([isOnce ? "schedule" : "restart-schedule", withoutSeconds(cron, isOnce, notes)]);
  else if (isOnce) directives.push(["restart", "never"]);
  if (codes.length > 0 && !isOnce) {
    directives.push(["restart", "on-failure"]);
    if (codes.some(Number)) directives.push(["success-exit", codes.filter(Number).join(" ")]);
    if (codes.every(Number)) notes.push("stop_exit_codes leaves out 0, but here an exit 0 ends it too");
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
  notes.push("max_restarts now counts any run of under 30 s");
}

function translateLimits(options: Options, { directives }: Program): void {
  directives.push(["stop-signal", "INT"], ["stop-timeout", exactDuration(options.number("kill_timeout") ?? 1600)]);
  directives.push(["kill", options.isOff("treekill") ? "main" : "tree"], ["stdin", "open"]);
  const memory = options.number("max_memory_restart", { K: 2 ** 10, M: 2 ** 20, G: 2 ** 30 });
  if (memory) directives.push(["max-memory", `${Math.ceil(memory / 2 ** 20)}M`]);
}

function translateVariables(
  options: Options,
  { env, notes }: Program,
  isDump: boolean,
  chosen: string | undefined,
): void {
  const sets = [...options.unread].filter((key) => key.startsWith("env_") && key !== "env_file");
  const variables = ["env", ...(chosen ? [`env_${chosen}`] : [])].flatMap((key) => options.variables(key));
  const isPm2s = (name: string, value: string): boolean =>
    /^(PM2_|unique_id$)/.test(name) || (value === "{}" && name === options.text("name"));
  const noise = variables
    .filter(([name, value]) => isDump && (isPm2s(name, value) || isLoginNoise(name, value)))
    .map(([name]) => name);
  for (const [name, value] of variables) if (!noise.includes(name)) env.set(name, value);
  const port = options.text("port");
  if (port && !isDump) env.set("PORT", port);
  if (noise.length > 0) notes.push(`left out, since a login or pm2 has set them: ${noise.join(", ")}`);
  for (const key of sets) options.unread.delete(key);
  const unused = isDump ? [] : sets.filter((key) => key !== `env_${chosen}`);
  if (chosen && !isDump && !sets.includes(`env_${chosen}`)) notes.push(`it has no env_${chosen}`);
  if (unused.length > 0) notes.push(`not used: ${unused.join(", ")}; --env NAME chooses one`);
}

function folderOf(options: Options, script: string, path: string): string {
  const given = expandTilde(options.text("pm_cwd", "cwd") ?? ".");
  // To pm2 it is relative to where that was run, which is usually beside the file.
  const folders = [resolve(dirname(path), given), resolve(given)];
  return folders.find((folder) => existsSync(resolve(folder, script))) ?? folders[0] ?? given;
}

function programsOf(app: Record<string, unknown>, path: string, chosen: string | undefined): Program[] {
  const options = new Options(app);
  const isDump = "pm_exec_path" in app;
  const script = options.text("pm_exec_path", "script", "exec", "cmd", "command");
  if (!script) throw new Error("it has no script");
  const name = options.text("name") ?? basename(script, extname(script));
  const program = newProgram(name, path, `pm2 delete ${word(name)} && pm2 save --force`);
  const { notes, env } = program;
  const user = options.text("uid", "user", "gid");
  if (user) notes.push(otherUser(`its user or group, ${user},`));
  program.cwd = folderOf(options, script, path);
  const words = commandOf(options, script, program.cwd, notes);
  program.command = execLine(words);
  translateRestarts(options, program);
  translateLimits(options, program);
  translateVariables(options, program, isDump, chosen);
  program.staysStopped =
    options.isOff("autostart") ||
    (isDump && app.status === "stopped" && !(app.cron_restart && options.isOff("autorestart")));
  if (program.staysStopped) notes.push("pm2 would not start it, so it stays stopped until you do");

  const asked = options.text("instances") === "max" ? 0 : options.number("instances");
  const mode =
    options.text("exec_mode") ?? (asked !== undefined && /(node|bun)$/.test(words[0] ?? "") ? "cluster" : "fork");
  const isCluster = mode.startsWith("cluster");
  if (isCluster)
    notes.push("cluster mode shares one port among its copies, which cronmon cannot do, so this is one copy");
  const [counter = "NODE_APP_INSTANCE", incremented] = [options.text("instance_var"), options.text("increment_var")];
  const left = [...options.unread].filter(
    (key) =>
      app[key] !== false && !HARMLESS.test(key) && (!isDump || (OPTIONS_IN_DUMP.test(key) && String(app[key]) !== "")),
  );
  notes.push(
    ...logsMoved(left.filter((key) => LOGS.test(key))),
    ...notCarriedOver(left.filter((key) => !LOGS.test(key))),
  );
  if (left.includes("wait_ready"))
    notes.push('without pm2 there is no process.send, so guard that call, and use "ready"');
  if (isDump && app[counter] !== undefined) env.set(counter, isCluster ? "0" : String(app[counter]));
  else if (!env.has(counter)) env.set(counter, "0");

  const copies =
    isCluster || isDump || asked === undefined ? 1 : Math.max(1, asked > 0 ? asked : availableParallelism() + asked);
  checkCount(copies);
  return Array.from({ length: copies }, (_, index) => {
    const own = index === 0 ? env : new Map(env).set(counter, String(index));
    if (index > 0 && incremented) own.set(incremented, String((Number(env.get(incremented)) || 0) + index));
    return { ...program, env: own, name: copies > 1 ? `${name}-${index}` : name };
  });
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
  const config = loadConfig(file);
  const apps = [isRecord(config) ? (config.apps ?? config.pm2 ?? config) : config].flat();
  checkCount(apps.length);
  const programs = apps.flatMap((app, index) => {
    if (!isRecord(app)) throw new Error('it holds no "apps"');
    if (JSON.stringify(app).includes("\\u0000")) throw new Error(`app ${index + 1} holds a NUL character`);
    return explained(`app ${typeof app.name === "string" ? app.name : index + 1}`, () =>
      programsOf(app, file.path, chosen),
    );
  });
  if (isRecord(config) && config.deploy) programs[0]?.notes.push(...notCarriedOver(["deploy"]));
  return withCopiesNamed(programs);
}
