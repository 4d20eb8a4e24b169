/** What a command is made of, and the flags that all commands have. */
import type { ArgsDef, ParsedArgs } from "citty";
import { describeError } from "../../base/errors";
import type { Instance } from "../../instance/instance";

/** Something wrong on the command line; exit code 2. */
export class UsageError extends Error {}

/** Reads a flag's value, and makes a failure to do so a usage error. */
export function flagValue<T>(flag: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw new UsageError(`${flag}: ${describeError(error)}`);
  }
}

export function lineCount(text: string, things = "lines"): number {
  if (text === "all") return Infinity;
  if (!/^\d+$/.test(text)) throw new UsageError(`-n takes a number of ${things} or "all", not "${text}"`);
  return Number(text);
}

export type Loader = () => Promise<Command>;

/** All commands, for those that describe other commands, such as help and completions. */
export interface Catalog {
  /** As help lists them. */
  readonly groups: Readonly<Record<string, Readonly<Record<string, Loader>>>>;
  readonly commands: ReadonlyMap<string, Loader>;
  readonly aliases: ReadonlyMap<string, string>;
  /** Also knows aliases and internal commands. */
  loaderOf(name: string): Loader | undefined;
}

export interface Invocation<Args extends ArgsDef> {
  readonly catalog: Catalog;
  readonly instance: Instance;
  readonly args: ParsedArgs<Args>;
  readonly operands: readonly string[];
  readonly operandsBeforeDashes: number | undefined;
  /** Every flag that was given, by its long name and in order, for those that may repeat. */
  readonly flags: readonly (readonly [name: string, value: string])[];
}

export interface Command<Args extends ArgsDef = ArgsDef> {
  /** What follows the command's name in its usage line. */
  readonly usage?: string;
  readonly description: string;
  /** Lines for its help. */
  readonly remarks?: readonly string[];
  readonly examples?: readonly string[];
  readonly args?: Args;
  /** Where there are many flags, those with which its help begins. */
  readonly commonFlags?: readonly string[];
  /** The least and the most operands; none unless given. */
  readonly operands?: readonly [least: number, most: number];
  /** Whether its operands are services' names: all of them, or only the first. */
  readonly takesNames?: true | "first";
  /** Set for commands that start a supervisor: they use the default instance even if another's service runs them. */
  readonly ignoresCaller?: true;
  /** Resolves with the exit code. */
  run(invocation: Invocation<Args>): number | Promise<number>;
}

export function defineCommand<const Args extends ArgsDef>(command: Command<Args>): Command {
  return command as unknown as Command;
}

export const FOREGROUND_ARGS = {
  echo: { type: "boolean", description: "Also print the services' output" },
  "exit-with": {
    type: "string",
    valueHint: "NAME",
    description: "When this service has ended for good, stop the rest and exit with its code",
  },
} as const;

export const GLOBAL_ARGS: ArgsDef = {
  journal: {
    type: "string",
    alias: "j",
    valueHint: "FILE",
    description: "The journal (~/.config/cronmon/journal.json)",
  },
  scripts: {
    type: "string",
    alias: "s",
    valueHint: "FOLDER",
    description: "The scripts folder (~/.config/cronmon/scripts)",
  },
  help: { type: "boolean", alias: "h", description: "Show help" },
  version: { type: "boolean", alias: "v", description: "Show the version" },
};
