/** Puts other managers' words and command lines into a shell script, where they stay text. */
import { shellQuote } from "../base/shell";
import { checkSyntax } from "../script/syntax";

/** Stands for what follows the @ in the service's name. No source can hold this character. */
export const INSTANCE = "\0";

export function word(text: string): string {
  if (!text.includes(INSTANCE)) return shellQuote(text);
  return text
    .split(INSTANCE)
    .map((part) => part && shellQuote(part))
    .join(`"$\{CRONMON_SERVICE#*@}"`);
}

/** One of the system's own programs, by its path, since the script may set a PATH that lacks it. */
export const tool = (name: string): string => Bun.which(name, { PATH: "/bin:/usr/bin" }) ?? name;

/** The shell would take NAME=VALUE for an assignment, and `exec` a leading dash for a flag. */
export function programWord(text: string): string {
  if (text.startsWith("-")) return `${tool("env")} -- ${word(text)}`;
  return word(text) === text && /^\w+=|^(if|then|else|elif|fi|do|done|case|esac|while|until|for|in)$/.test(text)
    ? `'${text}'`
    : word(text);
}

export const execLine = ([program = "", ...words]: readonly string[]): string =>
  ["exec", programWord(program), ...words.map(word)].join(" ");

/** An assignment, or what the shell does itself. */
const NOT_A_PROGRAM =
  /^(\w+=|(\.|cd|command|echo|eval|exec|exit|export|kill|printf|set|source|test|time|trap|ulimit|umask|unset|wait)(\s|$))/;

/** What is left holds the line's operators. */
export const withoutQuoted = (line: string): string =>
  line.replace(/\\.|"(?:[^"\\]|\\.)*"|'[^']*'|\d?>&\d|\$\{\w+\}/gs, "");

/** A line that does what `shell -c line` does. */
export function shellLine(line: string, shell = "/bin/sh"): string {
  const isPlain =
    shell === "/bin/sh" &&
    /^(?!\/\/)[\w/.~$("'{[]/.test(line) &&
    !/<<|\\$|\n/.test(line) &&
    checkSyntax({ shell, text: line }) === "";
  if (!isPlain) return execLine([shell, "-c", line]);
  return /[;&|(){}[]/.test(withoutQuoted(line)) || NOT_A_PROGRAM.test(line) ? line : `exec ${line}`;
}
