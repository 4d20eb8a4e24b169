/** Finds the command that a line names, runs it, and turns an error into a message and an exit code. */

import { describeError } from "../base/errors";
import { resolveInstance } from "../instance/instance";
import { LAUNCH_COMMAND, VERSION } from "../instance/self";
import { checkWords, commandIndex, parseWords } from "./parse/arguments";
import { FOREGROUND_ARGS, GLOBAL_ARGS, UsageError } from "./parse/command";
import { unknownCommand } from "./parse/unknown-command";
import { CATALOG, loadForeground } from "./registry";
import { complain, print, ReaderGone } from "./view/output";

const { loaderOf } = CATALOG;

const isInService = async (): Promise<boolean> => (await import("../process/mark")).readMark(process.pid) !== undefined;

async function dispatch(words: readonly string[], name: string | undefined): Promise<number> {
  const load = name === undefined ? loadForeground : loaderOf(name);
  if (!load) throw unknownCommand(CATALOG, name ?? "");
  const command = await load();
  const advice =
    ["add", "exec", "send"].includes(name ?? "") && !words.includes("--")
      ? `; put "--" in front of the ${name === "send" ? "text" : "command and its flags"}`
      : "";
  const definitions = { ...command.args, ...GLOBAL_ARGS };
  const checked = checkWords(words, definitions, advice);
  const { flags, operandsBeforeDashes } = checked;
  const args = await parseWords(checked, definitions);
  const operands = args._;
  const given = new Map(flags);
  if (given.has("help") || given.has("version")) {
    // After a command or a text, the flag was likely meant for that, and not for cronmon.
    if (advice && operands.length > 1)
      throw new UsageError(`--${given.has("help") ? "help" : "version"} is cronmon's own flag${advice}`);
    print(
      ...(given.has("help") ? await (await import("./view/help-text")).helpFor(CATALOG, name) : [`cronmon ${VERSION}`]),
    );
    return 0;
  }
  if (process.platform !== "linux") throw new Error(`cronmon needs Linux, and this is ${process.platform}`);

  const [least, most] = command.operands ?? [0, 0];
  if (operands.length > most) throw new UsageError(`"${operands[most]}" is one argument too many`);
  if (operands.length < least) throw new UsageError(`an argument is missing: cronmon ${name} ${command.usage}`);

  let instance = resolveInstance({ journal: given.get("journal"), scripts: given.get("scripts") });
  if (!command.ignoresCaller && !given.has("journal") && !given.has("scripts") && (await isInService())) {
    const names = command.takesNames ? operands.slice(0, command.takesNames === "first" ? 1 : undefined) : [];
    instance = await (await import("./supervisor/calling-service")).instanceOfCaller(instance, names);
  }
  return command.run({ catalog: CATALOG, instance, args, operands, operandsBeforeDashes, flags });
}

/** Runs a command line, and resolves with the exit code. */
export async function run(words: readonly string[]): Promise<number> {
  const index = commandIndex(words);
  const name = index === undefined ? undefined : words[index];
  try {
    // What looks like an unknown command may be the value of a mistyped flag.
    if (name !== undefined && !loaderOf(name))
      checkWords(words.slice(0, index), { ...FOREGROUND_ARGS, ...GLOBAL_ARGS });
    if (name !== LAUNCH_COMMAND) return await dispatch(index === undefined ? words : words.toSpliced(index, 1), name);
    // What follows is a service's own command line, and is not parsed.
    (await import("../process/launcher")).becomeService(words.slice(1));
    return 1;
  } catch (error) {
    if (error instanceof ReaderGone) return 0;
    const message = describeError(error);
    complain(message.startsWith("cronmon ") ? message : `cronmon: ${message}`);
    if (!(error instanceof UsageError)) return 1;
    complain(`See "cronmon ${name !== undefined && loaderOf(name) ? `${name} ` : ""}--help".`);
    return 2;
  }
}
