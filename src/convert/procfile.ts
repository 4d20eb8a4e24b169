/** Procfiles, as foreman runs them. */
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { attempt } from "../base/errors";
import { readEnvFile } from "../script/env-file";
import { checkCount, newProgram, notCarriedOver, type Program } from "./program";
import { shellLine } from "./shell-text";
import { linesOf, readSource, SourceError, type SourceFile, trimBlanks } from "./source-file";

const FIRST_PORT = 5000;
const PORT_STEP = 100;

function entriesOf(file: SourceFile): Map<string, string> {
  const entries = new Map<string, string>();
  for (const line of linesOf(file).filter(({ text }) => !/^\s*(#|$)/.test(text))) {
    const [, name, command] = /^([\w-]+)[ \t]*:[ \t]*(.+)$/s.exec(trimBlanks(line.text)) ?? [];
    if (!name || !command) throw new SourceError(line, "it is not like NAME: COMMAND");
    if (entries.has(name)) throw new SourceError(line, `${name} is named a second time`);
    entries.set(name, command);
  }
  checkCount(entries.size);
  return entries;
}

/** foreman reads its default flags from this file. */
function optionsIn(folder: string): Map<string, string> {
  const text = attempt(() => readSource(join(folder, ".foreman")).text) ?? "";
  const lines = text.matchAll(/^:?([\w-]+):[ \t]*["']?(.*?)["']?[ \t]*$/gm);
  return new Map(lines.map(([, key = "", value = ""]) => [key, value]));
}

/** A formation is like `all=1,web=2`. What it leaves out is not run. */
function copiesOf(name: string, formation: string | undefined): number {
  const counts = new Map(formation?.matchAll(/([\w-]+)\s*=\s*(\d+)/g).map(([, key, count]) => [key, Number(count)]));
  return formation ? (counts.get(name) ?? counts.get("all") ?? 0) : 1;
}

export function readProcfile(file: SourceFile): Program[] {
  const folder = file.path === "-" ? process.cwd() : dirname(file.path);
  const envFile = join(folder, ".env");
  const variables = existsSync(envFile) ? attempt(() => readEnvFile(envFile)) : undefined;
  const options = optionsIn(folder);
  const firstPort = Number.parseInt(options.get("port") ?? variables?.variables.get("PORT") ?? "", 10) || FIRST_PORT;
  const unread = [...options.keys()].filter((key) => !/^(port|formation|concurrency|timeout)$/.test(key));
  const entries = entriesOf(file);

  return [...entries].map(([name, command], index) => {
    const program = newProgram(name, file.path, "# end foreman, or whatever runs the Procfile");
    const { directives, notes } = program;
    const copies = name === "release" ? 1 : copiesOf(name, options.get("formation") ?? options.get("concurrency"));
    const port = String(firstPort + index * PORT_STEP);
    if (name === "release") {
      directives.push(["ready", "exit"], ["ready-timeout", "1h"]);
      notes.push("this step runs again at each start of cronmon");
    } else if (entries.has("release")) directives.push(["after", "release"]);
    directives.push(["stop-timeout", `${Number.parseInt(options.get("timeout") ?? "", 10) || 5}s`]);
    if (existsSync(envFile)) directives.push(["env-file", envFile]);
    if (copies > 1) directives.push(["replicas", String(copies)], ["port", port]);
    else program.env.set("PORT", port);
    if (copies === 0) notes.push("the formation in .foreman has no copy of it, so it stays stopped until you start it");
    notes.push(...(variables?.problems ?? []), ...notCarriedOver(unread.map((key) => `${key} in .foreman`)));
    return Object.assign(program, { cwd: folder, command: shellLine(command), staysStopped: copies === 0 });
  });
}
