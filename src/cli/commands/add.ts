import { existsSync, linkSync, lstatSync, renameSync, statSync } from "node:fs";
import { basename, isAbsolute, join, resolve } from "node:path";
import type { ArgsDef } from "citty";
import { attempt, describeError, errorCode, explained } from "../../base/errors";
import { canonicalPath, followLinks, isSameFile, makePrivateFolder, replaceFile } from "../../base/files";
import { shellQuote } from "../../base/shell";
import { claimHolder } from "../../control/claim";
import { replaceScript } from "../../folder/script-files";
import { expandTilde, type Instance } from "../../instance/instance";
import { readEnvironment } from "../../process/proc";
import { hostAndPort, parseAddress } from "../../script/addresses";
import { checkServiceName, composeScript } from "../../script/compose";
import { DIRECTIVES } from "../../script/directive-table";
import { droppedDirectives, withoutSecret } from "../../script/directives";
import { readEnvFile } from "../../script/env-file";
import { sharedVariables } from "../../script/environment";
import { readHead } from "../../script/inspect";
import { isServiceName } from "../../script/names";
import { droppedVariables, variablesToPin } from "../environment/pinned-variables";
import { defineCommand, UsageError } from "../parse/command";
import { tellOutcome } from "../supervisor/save-outcome";
import { withLiveFolder } from "../supervisor/status-source";
import { complain, say } from "../view/output";

type Directive = readonly [key: string, value: string];

/** `add` writes a longer stop timeout, since its users rarely think of one, and 3 s is too little for a database. */
const STOP_TIMEOUT: Directive = ["stop-timeout", "30s"];

const DIRECTIVE_FLAGS: ArgsDef = Object.fromEntries(
  [...DIRECTIVES].map(([key, { value, help }]) => {
    const description = key === STOP_TIMEOUT[0] ? help.replace(/\(.*\)$/, `(${STOP_TIMEOUT[1]})`) : help;
    return [key, { type: "string", valueHint: value, description }];
  }),
);

/** The working folder as the shell spells it, so that a link on the way is followed anew at each start. */
function currentFolder(): string {
  const spelled = process.env.PWD;
  const isRight =
    spelled && isAbsolute(spelled) && attempt(() => isSameFile(statSync(resolve(spelled)), statSync(".")));
  return isRight ? resolve(spelled) : process.cwd();
}

/**
 * Resolves a directive's relative path from the current folder. Keeps links, unless `..` after one would then differ.
 */
function fromHere([key, value]: Directive): Directive {
  const [, kind, path] = (key === "wait-for" && /^(path|mount) +([^~/].*)$/.exec(value)) || [];
  if (path) return [key, `${kind} ${resolve(currentFolder(), path)}`];
  if (key === "listen" && !value.startsWith("~") && !hostAndPort(attempt(() => parseAddress(value)) ?? "*:1"))
    return [key, resolve(currentFolder(), parseAddress(value))];
  if ((key !== "cwd" && key !== "env-file") || /^(~|-[/~])/.test(value)) return [key, value];
  const spelled = resolve(currentFolder(), value);
  return [key, canonicalPath(spelled) === canonicalPath(value) ? spelled : resolve(value)];
}

/** Such a URL is valid, and means port 80. On a command line, it nearly always comes from a variable that is not set. */
function refuseEmptyPort([key, value]: Directive): void {
  if (!["ready", "health", "wait-for", "ping"].includes(key)) return;
  if (!/^(https?\s+)?https?:\/\/[^/?#]*:([/?#]|$)|^https?\s+[^/?#]*:(\/(?!\/)|[?#]|$)/i.test(value)) return;
  const cure =
    key === "ready" || key === "health" ? ", or put the URL in single quotes to use the service's own $PORT" : "";
  throw new Error(
    `--${key}: the URL has no port after the ":". Your shell may have replaced a variable that is not set, such as $PORT. Write the port as a number${cure}.`,
  );
}

const isCommand = (word: string | undefined): boolean =>
  word !== undefined && (/^[A-Za-z_]\w*=/.test(word) || Bun.which(word) !== null);

/** Throws a usage error if the name seems to be missing, so that the first word is really part of the command. */
function requireName(operands: readonly string[], flags: readonly Directive[], hasDashes: boolean): void {
  const [first = "", second] = operands;
  // After an interpreter, ./app.py is its argument, executable or not.
  const isNextCommand = isCommand(second) && !(hasDashes && /^[^/=]+\//.test(second ?? ""));
  if (second !== undefined && !(isCommand(first) && (/[/=]/.test(first) || !isNextCommand))) return;
  if (second === undefined && !isCommand(first))
    throw new UsageError(`the command is missing: cronmon add ${shellQuote(first)} -- COMMAND...`);
  const folder = basename(currentFolder());
  const words = flags.flatMap(([key, value]) => (key === "force" ? ["--force"] : [`--${key}`, value]));
  const line = [
    "cronmon",
    "add",
    /^\w/.test(folder) && isServiceName(folder) ? folder : "NAME",
    ...words,
    "--",
    ...operands,
  ];
  throw new UsageError(
    `the service's name is missing, since "${first}" is a command; write it like: ${line.map(shellQuote).join(" ")}`,
  );
}

function variablesFor(
  instance: Instance,
  directives: readonly Directive[],
): { pins: [string, string][]; dropped: string[] } {
  const given = directives.flatMap(([key, value]) => {
    if (key === "env") return value.split("=", 1);
    return key === "env-file" ? [...(attempt(() => readEnvFile(expandTilde(value)).variables.keys()) ?? [])] : [];
  });
  const pid = claimHolder(instance)?.pid;
  const inherited = pid === undefined ? undefined : readEnvironment(pid);
  const others = { saved: sharedVariables(instance.scripts), inherited, given: new Set(given) };
  return { pins: variablesToPin(others), dropped: droppedVariables(others) };
}

function publishIfNew(draft: string, path: string): void {
  try {
    linkSync(draft, path);
  } catch (error) {
    // Some file systems have no hard links.
    if (errorCode(error) === "EEXIST" || lstatSync(path, { throwIfNoEntry: false })) {
      throw new Error("it exists already; add --force to replace it");
    }
    renameSync(draft, path);
  }
}

function warnIfMissing(program: string): void {
  if (isCommand(program)) return;
  complain(`cronmon: "${program}" is not an executable file or a command on your PATH`);
}

/** One argument with blanks or operators in it, that names no file, is a line for the shell. */
function shellLineOf([first = "", ...rest]: readonly string[]): string | undefined {
  return rest.length === 0 && /[\s|;&<>$`]/.test(first) && !existsSync(first) && !Bun.which(first) ? first : undefined;
}

function tellDropped(names: readonly string[]): void {
  const [first] = names;
  const listed = names.length > 5 ? `${names.slice(0, 5).join(", ")} and others` : names.join(", ");
  if (first)
    complain(
      `cronmon: the service does not get your shell's ${listed}; to pass a variable on, add it with: --env ${first}=VALUE`,
    );
}

function tellPins(pins: readonly [string, string][], program: string): void {
  const names = pins.map(([name]) => name);
  const found = names.includes("PATH") && !program.includes("/") && Bun.which(program);
  if (names.length > 0)
    say(`Pinned your shell's ${names.join(", ")} in it${found ? `, so ${program} is ${found}` : ""}`);
}

export const add = defineCommand({
  description: "Write a script that runs a command here, as a new service",
  usage: "NAME [--force] [--DIRECTIVE VALUE]... -- COMMAND...",
  examples: [
    "cronmon add web --env PORT=8080 -- node server.js",
    "cronmon add backup --schedule @daily -- ./backup.sh",
    "cronmon add app -- 'cd app && ./run'",
  ],
  commonFlags: ["force", "env", "ready", "schedule", "after", "restart"],
  args: { force: { type: "boolean", description: "Replace a script of that name" }, ...DIRECTIVE_FLAGS },
  operands: [1, Infinity],
  async run({ instance: asked, args, flags, operands, operandsBeforeDashes }) {
    if (!operandsBeforeDashes || operands.length === 1)
      requireName(operands, flags, operandsBeforeDashes !== undefined);
    const [name = "", ...command] = operands;
    const instance = await withLiveFolder(asked);
    const given = flags.filter(([key]) => DIRECTIVES.has(key)).map(fromHere);
    const { pins, dropped: unpassed } = variablesFor(instance, given);
    const line = shellLineOf(command);
    const defaults = [
      ...(given.some(([key]) => key === STOP_TIMEOUT[0]) ? [] : [STOP_TIMEOUT]),
      ...pins.map(([key, value]): Directive => ["env", `${key}=${value}`]),
    ];
    let script: string;
    try {
      checkServiceName(name);
      for (const directive of given) refuseEmptyPort(directive);
      script = composeScript(line ?? command, currentFolder(), [...given, ...defaults]);
    } catch (error) {
      throw new UsageError(describeError(error));
    }
    const path = join(instance.scripts, name);
    const old = args.force ? (attempt(() => readHead(path)) ?? "") : "";
    const began = new Date();
    explained(`cannot write ${path}`, () => {
      makePrivateFolder(instance.scripts);
      if (!args.force) replaceFile(path, script, { mode: 0o700, publish: publishIfNew });
    });
    const copy = args.force ? replaceScript(instance, name, script) : undefined;
    const target = followLinks(path);
    say(`Wrote ${path}${target === path ? "" : `, which is a link to ${target}`}`);
    if (copy) say(`A copy of the old script is at ${copy}`);
    tellDropped(unpassed);
    tellPins(pins, command[0] ?? "");
    const dropped = droppedDirectives(old, script);
    if (dropped.length > 0)
      complain(
        "cronmon: these directives of the old script were dropped or given another value:",
        ...dropped.map((line) => `  ${withoutSecret(line)}`),
      );
    if (line === undefined) warnIfMissing(command[0] ?? "");
    await tellOutcome(instance, name, began, "add");
    return 0;
  },
});
