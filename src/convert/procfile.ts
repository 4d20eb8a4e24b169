/** Procfiles, as foreman runs them. */
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { attempt } from "../base/errors";
import { readEnvFile } from "../script/env-file";
import { checkCount, newProgram, type Program } from "./program";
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

export function readProcfile(file: SourceFile): Program[] {
  const folder = file.path === "-" ? process.cwd() : dirname(file.path);
  const envFile = join(folder, ".env");
  const variables = existsSync(envFile) ? attempt(() => readEnvFile(envFile)) : undefined;
  const options = attempt(() => readSource(join(folder, ".foreman")).text);
  const firstPort =
    Number(/^:?port:\s*(\d+)/m.exec(options ?? "")?.[1] ?? variables?.variables.get("PORT")) || FIRST_PORT;
  const entries = entriesOf(file);

  return [...entries].map(([name, command], index) => {
    const program = newProgram(name, file.path, "# end foreman, or whatever runs the Procfile");
    const { directives, notes } = program;
    if (name === "release") {
      directives.push(["ready", "exit"], ["ready-timeout", "1h"]);
      notes.push("this step runs again at each start of cronmon");
    } else if (entries.has("release")) directives.push(["after", "release"]);
    directives.push(["stop-timeout", "5s"]);
    if (existsSync(envFile)) directives.push(["env-file", envFile]);
    notes.push(...(variables?.problems ?? []));
    if (options && /^(?!:?port:|---|#)\S/m.test(options)) notes.push("of .foreman, only the port is carried over");
    program.env.set("PORT", String(firstPort + index * PORT_STEP));
    return Object.assign(program, { cwd: folder, command: shellLine(command) });
  });
}
