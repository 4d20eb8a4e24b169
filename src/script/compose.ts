/** Writes a script, for `add` and `import`. */
import { shellQuote, splitWords } from "../base/shell";
import { DIRECTIVES } from "./directive-table";
import { parseDirectives } from "./directives";
import { isServiceName } from "./names";
import { DEFAULT_SETTINGS } from "./settings";

const LONGEST_NAME = 255;

export function checkServiceName(name: string): void {
  if (name.includes("/")) throw new Error(`"${name}" is a path; a service's name is a plain file name, such as web`);
  if (name === "" || /\p{Cc}/u.test(name))
    throw new Error("a service's name cannot be empty or contain control characters");
  if (Buffer.byteLength(name) > LONGEST_NAME)
    throw new Error(`a service's name cannot be longer than ${LONGEST_NAME} bytes`);
  if (!isServiceName(name))
    throw new Error(
      `"${name}" would be ignored, because it looks like a hidden file or an editor's backup file; choose another name`,
    );
}

/** A directive line that parses back to exactly this value, with quotes if they are needed. */
export function directiveLine(key: string, value: string): string {
  if (/[\n\r\0]/.test(value)) throw new Error(`--${key}: a directive cannot contain a line break`);
  const [, name, text = ""] = (key === "env" && /^([A-Za-z_][\w.-]*=)(.*)$/.exec(value)) || [];
  const spellings = name ? [value, `${name}"${text}"`, `${name}'${text}'`] : [value, `"${value}"`, `'${value}'`];
  let meant: object;
  try {
    meant = name ? { env: [[name.slice(0, -1), text]] } : (DIRECTIVES.get(key)?.apply(value, DEFAULT_SETTINGS) ?? {});
  } catch (cause) {
    throw new Error(`--${key}: ${cause instanceof Error ? cause.message : cause}`, { cause });
  }
  const line = spellings
    .map((spelling) => `# cronmon: ${key} = ${spelling}`)
    .find((candidate) => Bun.deepEquals(parseDirectives(candidate).settings, { ...DEFAULT_SETTINGS, ...meant }));
  if (line === undefined) throw new Error(`--${key}: this mix of quotes and # cannot be written as a directive`);
  return line;
}

function commandLine(command: string | readonly string[]): string {
  // Only a line that is one plain command can have `exec` in front.
  if (typeof command === "string")
    return /^[^\n|;&()]*$/.test(command) && Bun.which(command.trim().split(/\s/)[0] ?? "")
      ? `exec ${command}`
      : command;
  // `exec` would take NAME=VALUE for a program, and in some shells a leading dash for a flag.
  const prefix = /^([A-Za-z_]\w*=|-)/.test(command[0] ?? "") ? ["env", "--"] : [];
  return `exec ${[...prefix, ...command].map(shellQuote).join(" ")}`;
}

/** A script that runs `command` in `folder`: a program with its arguments, or a line for the shell. Throws if a directive is wrong. */
export function composeScript(
  command: string | readonly string[],
  folder: string,
  directives: readonly (readonly [string, string])[],
): string {
  const has = (...keys: string[]): boolean => directives.some(([key]) => keys.includes(key));
  // Checks, stop commands, env files and watched files are relative to the directive, not to a `cd` in the script.
  const needsCwd =
    !has("cwd") &&
    (has("stop-command", "before-stop", "env-file", "watch") || directives.some(([, value]) => /^exec\b/i.test(value)));
  const comments = [...(needsCwd ? [["cwd", folder] as const] : []), ...directives].map(([key, value]) =>
    directiveLine(key, value),
  );
  const [problem] = parseDirectives(comments.join("\n")).problems;
  if (problem?.repeatedKey)
    throw new Error(`--${problem.repeatedKey}: an earlier flag gives it another value; keep one of the two`);
  if (problem) throw new Error(`--${problem.message}`);

  const enter = has("cwd") || needsCwd ? [] : [`cd ${shellQuote(folder)} || exit`];
  return `${["#!/bin/sh", ...comments, ...enter, commandLine(command)].join("\n")}\n`;
}

/** The folder that a script enters first, if it does so as `composeScript` writes it. */
export function folderEnteredBy(script: string): string | undefined {
  const [, word = ""] = /^(?:#.*\n|\n)*cd (.+) \|\| exit\n/.exec(script) ?? [];
  const [folder] = splitWords(word) ?? [];
  return folder?.startsWith("/") && shellQuote(folder) === word ? folder : undefined;
}
