/** Splits a command line strictly. Left to itself, citty accepts any flag and reads `-j=x` as `=x`. */
import type { ArgsDef, ParsedArgs } from "citty";
import { closest } from "../base/text";
import { GLOBAL_ARGS, UsageError } from "./command";

interface Arguments {
  readonly flags: [name: string, value: string][];
  readonly operands: string[];
  /** How many of them stand before `--`, if there is one. */
  operandsBeforeDashes?: number;
}

const isFlag = (word: string): boolean => /^-./.test(word) && !/^-\d+$/.test(word);

function longName(typed: string, definitions: ArgsDef): string | undefined {
  const matches = ([name, definition]: [string, ArgsDef[string]]): boolean =>
    name === typed || ("alias" in definition && definition.alias === typed);
  return Object.entries(definitions).find(matches)?.[0];
}

/** The place of the command's name: the first word that is neither a flag nor the value of -j or -s. */
export function commandIndex(words: readonly string[]): number | undefined {
  for (let index = 0; index < words.length && words[index] !== "--"; index++) {
    const word = words[index] ?? "";
    if (!isFlag(word)) return index;
    const name = longName(word.replace(/^--?/, ""), GLOBAL_ARGS);
    if (name === "journal" || name === "scripts") index++;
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

/** `advice` follows the complaint of an unknown flag that is near no known one. */
export function splitArguments(words: readonly string[], definitions: ArgsDef, advice = ""): Arguments {
  const result: Arguments = { flags: [], operands: [] };
  for (const rest = [...words]; rest.length > 0; ) {
    const word = rest.shift() ?? "";
    if (word === "--") {
      result.operandsBeforeDashes = result.operands.length;
      result.operands.push(...rest.splice(0));
    } else if (!isFlag(word)) result.operands.push(word);
    else {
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
        result.flags.push([name, "true"]);
      } else {
        const value = attached ?? (isFlag(rest[0] ?? "") ? undefined : rest.shift());
        if (!value) throw new UsageError(`${spelled} needs a value`);
        result.flags.push([name, value]);
      }
    }
  }
  return result;
}

/** Each flag's last value, or its default. */
export function valuesOf(definitions: ArgsDef, given: ReadonlyMap<string, string>): ParsedArgs {
  return Object.fromEntries(
    Object.entries(definitions).map(([name, { type, default: fallback }]) => {
      return [name, given.has(name) ? type === "boolean" || given.get(name) : fallback];
    }),
  ) as ParsedArgs;
}
