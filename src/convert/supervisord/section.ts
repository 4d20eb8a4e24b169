/** One [program:NAME]. */
import { hostname } from "node:os";
import { dirname, resolve } from "node:path";
import { expandTilde, homeFolder } from "../../instance/instance";
import { MOST_REPLICAS } from "../../script/addresses";
import { integer, stopSignal, umask } from "../../script/directive-values";
import { describeAccounts } from "../accounts";
import { logsMoved, MOST_PROGRAMS, newProgram, notCarriedOver, type Program } from "../program";
import { execLine, word } from "../shell-text";
import { at, SourceError } from "../source-file";
import { expand, parseEnvironment, type Section, splitCommand } from "./ini";

const HARMLESS = ["redirect_stderr", "killasgroup", "numprocs", "numprocs_start"];

type Expansions = Map<string, string | number>;

export function expansionsFor(path: string): Expansions {
  const variables = Object.entries(process.env).map(([name, value = ""]) => [`ENV_${name}`, value] as const);
  return new Map([...variables, ["here", resolve(dirname(path))], ["host_node_name", hostname()]]);
}

function truth(text: string): boolean {
  if (!/^(yes|true|on|1|no|false|off|0)$/i.test(text)) throw new Error(`"${text}" is neither true nor false`);
  return /^(yes|true|on|1)$/i.test(text);
}

const count = (text: string): number => integer(text, 0, 1_000_000);

function bytes(text: string): number {
  const [, amount, unit = " "] = /^(\d+)\s*(?:([kmg])b)?$/i.exec(text) ?? [];
  if (!amount) throw new Error(`"${text}" is not a size, like 50MB`);
  return Number(amount) * 1024 ** " kmg".indexOf(unit.toLowerCase());
}

/** A section's settings, and which of them nobody has asked for. */
class Settings {
  readonly unread: Set<string>;
  readonly #section: Section | undefined;
  readonly #expansions: Expansions;

  constructor(section: Section | undefined, expansions: Expansions) {
    this.#section = section;
    this.#expansions = expansions;
    this.unread = new Set(section?.settings.keys());
  }

  get<T>(key: string, read: (text: string) => T): T | undefined {
    const setting = this.#section?.settings.get(key);
    this.unread.delete(key);
    if (!setting) return undefined;
    const values = new Map(this.#expansions).set("here", resolve(dirname(setting.path)));
    return at(setting, () => read(expand(setting.value, values).replace(/^\n+/, "")));
  }
}

function translateRestarts(settings: Settings, { directives, notes }: Program): void {
  const rule =
    settings.get("autorestart", (text) =>
      /^unexpected$/i.test(text) ? "on-failure" : truth(text) ? "always" : "never",
    ) ?? "on-failure";
  const codes = settings.get("exitcodes", (text) => text.split(",").map((code) => integer(code.trim(), 0, 255))) ?? [0];
  const retries = settings.get("startretries", count);
  if (rule !== "always") directives.push(["restart", rule]);
  if (codes.some(Boolean)) directives.push(["success-exit", codes.filter(Boolean).join(" ")]);
  if (!codes.includes(0) && rule === "on-failure")
    notes.push("exitcodes leaves out 0, but cronmon never treats exit code 0 as a failure");
  if (retries === undefined) return;
  directives.push(["max-restarts", String(retries)]);
  notes.push("startretries has become max-restarts, which counts each run that is shorter than 30 s as a failed start");
}

function translateStop(settings: Settings, { directives }: Program): void {
  const signal = settings.get("stopsignal", stopSignal)?.slice(3) ?? "TERM";
  if (signal !== "TERM") directives.push(["stop-signal", signal]);
  directives.push(["stop-timeout", `${settings.get("stopwaitsecs", count) ?? 10}s`]);
  if (!settings.get("stopasgroup", truth)) directives.push(["stop-command", `kill -${signal} $CRONMON_PID`]);
}

function translateLogs(settings: Settings, { directives, notes }: Program): void {
  const [size, keep] = [settings.get("stdout_logfile_maxbytes", bytes), settings.get("stdout_logfile_backups", count)];
  if (size) directives.push(["log-size", `${Math.ceil(size / 1024)}K`]);
  if (keep !== undefined) directives.push(["log-keep", String(keep)]);
  const others = [...settings.unread].filter((key) => /^std(out|err)_/.test(key));
  for (const key of others) settings.unread.delete(key);
  notes.push(...logsMoved([...others, ...(size === 0 ? ["stdout_logfile_maxbytes=0"] : [])]));
}

function copyOf(section: Section, daemon: Section | undefined, expansions: Expansions): Program {
  const [settings, shared] = [new Settings(section, expansions), new Settings(daemon, expansions)];
  const variables = [shared, settings].flatMap((from) => {
    const pairs = from.get("environment", parseEnvironment) ?? [];
    for (const [name, value] of pairs) expansions.set(`ENV_${name}`, value);
    return pairs;
  });
  const name = settings.get("process_name", String) ?? String(expansions.get("program_name"));
  const group = String(expansions.get("group_name"));
  const turnOff = `supervisorctl stop ${word(group === name ? name : `${group}:${name}`)}   # and set autostart=false`;
  const program = newProgram(name, section.path, turnOff);
  const { directives, notes } = program;
  const words = settings.get("command", splitCommand);
  if (!words?.length) throw new SourceError(section, `[${section.name}] has no command`);
  program.command = execLine(words);
  for (const [key, value] of variables) program.env.set(key, value);
  const base = resolve(homeFolder(), shared.get("directory", expandTilde) ?? ".");
  const folder = resolve(base, settings.get("directory", expandTilde) ?? ".");
  if (folder !== homeFolder()) program.cwd = folder;

  const user = settings.get("user", String) ?? shared.get("user", String);
  if (user) notes.push(...describeAccounts([{ kind: "user", name: user, setting: `user=${user}` }]));
  translateRestarts(settings, program);
  translateStop(settings, program);
  const mask = settings.get("umask", umask) ?? shared.get("umask", umask);
  if (mask !== undefined) directives.push(["umask", mask.toString(8).padStart(3, "0")]);
  // Under supervisord, a program that reads its input finds no end to it.
  directives.push(["stdin", "open"]);
  translateLogs(settings, program);
  program.staysStopped = settings.get("autostart", truth) === false;
  if (program.staysStopped) notes.push("it has autostart=false, so it stays stopped until you start it");
  notes.push(...notCarriedOver([...settings.unread].filter((key) => !HARMLESS.includes(key))));
  if (shared.unread.has("childlogdir")) notes.push(...logsMoved(["childlogdir"]));
  if (shared.unread.has("minprocs")) notes.push(...notCarriedOver(["minprocs"]));
  return program;
}

/** Undefined if the copies differ in more than their names. */
function asReplicas(name: string, copies: readonly Program[]): Program[] | undefined {
  const [first, ...rest] = copies.map((copy) => ({ ...copy, name, turnOff: "" }));
  if (!first || rest.length === 0 || copies.length > MOST_REPLICAS) return undefined;
  if (!rest.every((copy) => Bun.deepEquals(copy, first))) return undefined;
  first.directives.push(["replicas", String(copies.length)]);
  first.notes.push(`numprocs has become replicas, which are named ${name}@1 to ${name}@${copies.length}`);
  return [{ ...first, turnOff: copies.map(({ turnOff }) => turnOff).join("\n") }];
}

export function programsOf(own: Section, all: ReadonlyMap<string, Section>): Program[] {
  const section = { ...own, settings: new Map([...(all.get("DEFAULT")?.settings ?? []), ...own.settings]) };
  const name = section.name.slice("program:".length).trim();
  const group = all.values().find(
    (other) =>
      other.name.startsWith("group:") &&
      other.settings
        .get("programs")
        ?.value.split(/[\s,]+/)
        .includes(name),
  );
  const expansions = expansionsFor(section.path)
    .set("program_name", name)
    .set("group_name", group?.name.slice("group:".length).trim() ?? name);
  const settings = new Settings(section, expansions);
  const copies = settings.get("numprocs", (text) => integer(text, 0, MOST_PROGRAMS)) ?? 1;
  const first = settings.get("numprocs_start", count) ?? 0;
  if (copies > 1 && !section.settings.get("process_name")?.value.includes("%(process_num)"))
    throw new SourceError(section, "with numprocs, process_name must contain %(process_num)");
  const programs = Array.from({ length: copies }, (_, index) => {
    const program = copyOf(
      section,
      all.get("supervisord"),
      new Map(expansions).set("process_num", first + index).set("numprocs", copies),
    );
    if (group?.settings.has("priority")) program.notes.push(...notCarriedOver([`the priority of [${group.name}]`]));
    return program;
  });
  return asReplicas(name, programs) ?? programs;
}
