/** ExecStart= and its kin, as shell text; see "Command lines" in systemd.service(5). */
import { INSTANCE, programWord, word } from "../shell-text";
import { spelledWords, words } from "./values";

export interface CommandLine {
  readonly prefixes: string;
  /** With the specifiers expanded, and the variables not. */
  readonly words: readonly string[];
}

export function parseCommands(text: string, expand: (text: string) => string): CommandLine[] {
  const commands: string[][] = [[]];
  for (const { spelled, text: one } of spelledWords(text)) {
    if (spelled === ";") commands.push([]);
    else commands.at(-1)?.push(spelled === "\\;" ? ";" : one);
  }
  return commands.flatMap(([first, ...rest]) => {
    if (first === undefined) return [];
    const [, prefixes = "", program = ""] = /^([-@:+!]*)(.*)$/s.exec(first) ?? [];
    if (program === "") throw new Error("it names no program");
    return [{ prefixes, words: [program, ...rest.slice(prefixes.includes("@") ? 1 : 0)].map(expand) }];
  });
}

const variable = (name: string): string => (name === "MAINPID" ? "CRONMON_PID" : name);
const isName = (name: string): boolean => /^[A-Za-z_]\w*$/.test(name);

/** `$NAME` counts only as a word of its own, and is split; `${NAME}` counts anywhere, and is not. */
function argumentOf(text: string, known: ReadonlyMap<string, string>): string[] {
  const name = /^\$(?![{$])(.*)$/s.exec(text)?.[1];
  if (name !== undefined) {
    const value = known.get(name) ?? "";
    // systemd heeds the quotes in a value as it splits, and a shell does not.
    if (/["'\\]/.test(value)) return words(value.replace(/\\([^"'\\])/gs, "$1")).map(word);
    return isName(name) ? [`$${variable(name)}`] : [];
  }
  const pieces = text.split(/(\$\$|\$\{[^}:]*\})/).map((piece, index) => {
    if (index % 2 === 0 || piece === "$$") return piece && word(index % 2 === 0 ? piece : "$");
    return isName(piece.slice(2, -1)) ? `"$\{${variable(piece.slice(2, -1))}}"` : "";
  });
  return [pieces.join("") || "''"];
}

const SYSTEMD_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
/** A shell has its own of these, which take other arguments. */
const BUILT_IN = /^(echo|kill|printf|pwd|test|time|\[)$/;

/** systemd looks for a bare name in folders of its own, whatever PATH the unit sets. */
function programOf(name: string, known: ReadonlyMap<string, string>): string {
  const mayDiffer = !name.includes("/") && !name.includes(INSTANCE) && (BUILT_IN.test(name) || known.has("PATH"));
  return (mayDiffer && Bun.which(name, { PATH: SYSTEMD_PATH })) || name;
}

/** `known` holds the variables' values as they are now. */
export function shellText(
  { prefixes, words: [program = "", ...rest] }: CommandLine,
  known: ReadonlyMap<string, string>,
): string {
  return [
    programWord(programOf(program, known)),
    ...rest.flatMap((one) => (prefixes.includes(":") ? word(one) : argumentOf(one, known))),
  ].join(" ");
}

/** Whether the shell would take a * in a variable's value for a pattern, unless it is told not to. */
export const splitsVariables = ({ prefixes, words: all }: CommandLine): boolean =>
  !prefixes.includes(":") && all.some((one) => /^\$(?!MAINPID$)\w+$/.test(one));
