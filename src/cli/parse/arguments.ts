/**
 * The strict layer in front of citty's parser. Left to itself, citty accepts any flag, reads `-j=x` as `=x`, knows none
 * of Go's spellings, and keeps only the last of a flag that repeats.
 */

import type { ArgsDef, ParsedArgs } from "citty";
import { closest } from "../../base/text";
import { FOREGROUND_ARGS, GLOBAL_ARGS, UsageError } from "./command";

export interface CheckedWords {
  /** By their long names, and in the order in which they were given. */
  readonly flags: [name: string, value: string][];
  /** The same command line with each flag spelled `--name=value`, which leaves citty nothing to misread. */
  readonly respelled: string[];
  /** How many operands stand before `--`, if there is one. */
  operandsBeforeDashes?: number;
}

const isFlag = (word: string): boolean => /^-./.test(word) && !/^-\d+$/.test(word);

function longName(typed: string, definitions: ArgsDef): string | undefined {
  const matches = ([name, definition]: [string, ArgsDef[string]]): boolean =>
    name === typed || ("alias" in definition && definition.alias === typed);
  return Object.entries(definitions).find(matches)?.[0];
}

/** The place of the command's name: the first word that is neither a flag nor a flag's value. */
export function commandIndex(words: readonly string[]): number | undefined {
  const definitions: ArgsDef = { ...FOREGROUND_ARGS, ...GLOBAL_ARGS };
  for (let index = 0; index < words.length && words[index] !== "--"; index++) {
    const word = words[index] ?? "";
    if (!isFlag(word)) return index;
    if (definitions[longName(word.replace(/^--?/, ""), definitions) ?? ""]?.type === "string") index++;
  }
  return undefined;
}

/** `-fn20` as `-f -n 20`. A value that begins with a letter is not split off, so `-json` never names a journal. */
function splitCluster(word: string, definitions: ArgsDef): string[] | undefined {
  const [, letters = "", value] = /^-([a-z]+)([\d/.~].*)?$/s.exec(word) ?? [];
  const types = [...letters].map((letter) => definitions[longName(letter, definitions) ?? ""]?.type);
  const last = types.pop();
  const isValid = types.every((type) => type === "boolean") && (value ? last === "string" : last && types.length > 0);
  return isValid ? [...[...letters].map((letter) => `-${letter}`), ...(value ? [value] : [])] : undefined;
}

/** Throws a usage error for a bad flag. `advice` is added for an unknown flag that resembles no known one. */
export function checkWords(words: readonly string[], definitions: ArgsDef, advice = ""): CheckedWords {
  const flags: CheckedWords["flags"] = [];
  const others: string[] = [];
  let operandsBeforeDashes: number | undefined;
  for (const rest = [...words]; rest.length > 0; ) {
    const word = rest.shift() ?? "";
    if (word === "--") operandsBeforeDashes = others.length;
    if (!isFlag(word) || word === "--") {
      others.push(...(word === "--" ? rest.splice(0) : [word]));
      continue;
    }
    // Go's flag package takes one dash or two before any name.
    const [, spelled = word, typed = "", attached] = /^(--?([^=]*))(?:=(.*))?$/s.exec(word) ?? [];
    const name = longName(typed, definitions);
    const cluster = name === undefined ? splitCluster(word, definitions) : undefined;
    if (cluster) rest.unshift(...cluster);
    else if (name === undefined) {
      const near = typed.length > 1 ? closest(typed, Object.keys(definitions)) : undefined;
      throw new UsageError(`unknown flag ${spelled}${near ? `; did you mean --${near}?` : advice}`);
    } else if (definitions[name]?.type === "boolean") {
      if (attached !== undefined) throw new UsageError(`${spelled} takes no value`);
      flags.push([name, "true"]);
    } else {
      const value = attached ?? (isFlag(rest[0] ?? "") ? undefined : rest.shift());
      if (!value) throw new UsageError(`${spelled} needs a value`);
      flags.push([name, value]);
    }
  }
  const respelled = [...flags.map(([name, value]) => `--${name}=${value}`), "--", ...others];
  return { flags, respelled, operandsBeforeDashes };
}

/**
 * The flags' values, with the operands in `_`. Loading citty takes some milliseconds, which `tick` must not pay each
 * minute, so a line with nothing but -j and -s goes without it.
 */
export async function parseWords({ flags, respelled }: CheckedWords, definitions: ArgsDef): Promise<ParsedArgs> {
  const isBare = respelled.at(-1) === "--" && respelled.length === flags.length + 1;
  if (isBare && flags.every(([name]) => name === "journal" || name === "scripts"))
    return { ...Object.fromEntries(flags), _: [] } as unknown as ParsedArgs;
  return (await import("citty")).parseArgs(respelled, definitions);
}
