/** Writes a program out as a script, as a person would have. */
import { existsSync } from "node:fs";
import { attempt, describeError } from "../base/errors";
import { printable } from "../base/text";
import { directiveLine } from "../script/compose";
import { parseDirectives } from "../script/directives";
import { type Directive, hasDirective, type Program } from "./program";
import { INSTANCE, tool, word } from "./shell-text";

/** The second line of each script begins so. */
export const IMPORTED_FROM = "# Imported from ";
/** Far within what is read for directives. */
const ROOM_FOR_VARIABLES = 16 * 1024;
/** What a directive would expand, warn of, or not hold. */
const UNFIT = /[\p{Cc}\u2028\u2029]|\$\{|\$(PATH|HOME)|(^|:)~/u;

function variableLines(program: Program): { comments: string[]; code: string[]; odd: string[] } {
  const lines = { comments: [] as string[], code: [] as string[], odd: [] as string[] };
  let room = ROOM_FOR_VARIABLES;
  for (const [name, value] of program.env) {
    room -= name.length + value.length + 20;
    // "listen" sets PORT over an "env" directive.
    const isOverruled = name === "PORT" && hasDirective(program, "listen");
    const comment =
      room > 0 && !isOverruled && !UNFIT.test(value) && attempt(() => directiveLine("env", `${name}=${value}`));
    // A shell drops a variable whose name it could not use.
    if (!/^[A-Za-z_]\w*$/.test(name)) lines.odd.push(word(`${name}=${value}`));
    else if (comment) lines.comments.push(comment);
    else lines.code.push(`export ${name}=${word(value)}`);
  }
  return lines;
}

/** The commands in directives do not run the script, so each needs its own copy of what that sets in code. */
function withPreamble([key, value]: Directive, preamble: readonly string[]): string {
  const [, kind = "", command] =
    (/^(stop-command|before-stop|reload)$/.test(key) &&
      (key === "reload" ? /^(exec )(.*)$/s : /^()(.*)$/s).exec(value)) ||
    [];
  return command === undefined || /^kill -\w+ -?\$CRONMON_PID$/.test(command)
    ? value
    : kind + [...preamble, command].join("; ");
}

/** Throws if it cannot be written. `notes` are the program's, and those that the writing adds. */
export function scriptOf(program: Program): { script: string; notes: string[] } {
  const { source, cwd, mayLackCwd, setUp, steps } = program;
  const notes = [...program.notes];
  // A missing cwd would make the script invalid, though the script may be about to make that folder.
  const isCwdPlain = cwd && !mayLackCwd && !/\p{Cc}/u.test(cwd) && existsSync(cwd);
  const cwdLine = isCwdPlain ? attempt(() => directiveLine("cwd", cwd)) : undefined;
  const enter = cwd && !cwdLine ? [`cd ${word(cwd)} ${mayLackCwd ? "2> /dev/null" : "|| exit"}`] : [];
  const { comments, code, odd } = variableLines(program);
  const directives = program.directives.flatMap(([key, value]) => {
    try {
      if (value.includes(INSTANCE))
        throw new Error("it depends on the instance, so import each instance by its own name");
      return [directiveLine(key, withPreamble([key, value], [...code, ...enter]))];
    } catch (error) {
      // With no schedule, a job would be a service, and run in a loop.
      if (key === "schedule") throw error;
      notes.push(`not carried over as "${key}": ${describeError(error).replace(/^--[\w-]+: /, "")}`);
      return [];
    }
  });
  const command =
    odd.length === 0
      ? program.command
      : `exec ${tool("env")} -- ${odd.join(" ")} ${program.command.startsWith("exec ") ? program.command.slice("exec ".length) : `/bin/sh -c ${word(program.command)}`}`;
  const lines = [
    "#!/bin/sh",
    `${IMPORTED_FROM}${source === "-" ? "stdin" : printable(source)}`,
    ...directives,
    ...(cwdLine ? [cwdLine] : []),
    ...comments,
    ...notes.map((note) => `# Note: ${printable(note.replaceAll(INSTANCE, "%i"))}`),
    ...code,
    ...setUp,
    ...enter,
    ...steps,
    command,
  ];
  const script = `${lines.join("\n")}\n`;
  const [problem] = parseDirectives(script).problems;
  if (problem) throw new Error(problem.message);
  return { script, notes: notes.map((note) => note.replaceAll(INSTANCE, "%i")) };
}
