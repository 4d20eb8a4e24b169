import { linkSync, lstatSync, renameSync } from "node:fs";
import { join, resolve } from "node:path";
import type { ArgsDef } from "citty";
import { sleep } from "../../base/clock";
import { describeError, errorCode, explained } from "../../base/errors";
import { canonicalPath, makePrivateFolder, replaceFile } from "../../base/files";
import type { Instance } from "../../base/instance";
import { shellQuote } from "../../base/shell";
import { ask } from "../../control/presence";
import { isDown } from "../../daemon/background";
import { readJournalBackward } from "../../journal/reader";
import { excerpt } from "../../logs/tail";
import { checkServiceName, composeScript } from "../../script/compose";
import { DIRECTIVES } from "../../script/directive-table";
import { defineCommand, UsageError } from "../command";
import { complain, say } from "../output";
import { fetchStatus, withLiveFolder } from "../status-source";

/** How long a new service is watched, to tell the user if it dies at once. */
const FIRST_LOOK = 1000;

const DIRECTIVE_FLAGS: ArgsDef = Object.fromEntries(
  [...DIRECTIVES].map(([key, { value, help }]) => [key, { type: "string", valueHint: value, description: help }]),
);

/** On the command line, a relative path means one from here. */
function fromHere([key, value]: readonly [string, string]): readonly [string, string] {
  return [key, (key === "cwd" || key === "env-file") && !value.startsWith("~") ? resolve(value) : value];
}

function publishIfNew(draft: string, path: string): void {
  try {
    linkSync(draft, path);
  } catch (error) {
    // Some file systems have no hard links.
    if (errorCode(error) === "EEXIST" || lstatSync(path, { throwIfNoEntry: false })) {
      throw new Error("it exists already; --force replaces it");
    }
    renameSync(draft, path);
  }
}

function warnIfMissing(program: string): void {
  if (/^[A-Za-z_]\w*=/.test(program) || Bun.which(program)) return;
  const cure = /[\s|;&<>]/.test(program) ? `; for a shell command line, use: sh -c ${shellQuote(program)}` : "";
  complain(`cronmon: "${program}" is not an executable file or a command on your PATH${cure}`);
}

/** Why a run since then ended unasked, if one did. Its successor may be up by now, and as doomed. */
function earlyEnd({ journal }: Instance, name: string, since: Date): string | undefined {
  for (const { time, type, data } of readJournalBackward(journal)) {
    if (time < since) break;
    if (type === "service state" && data.file === name && data.state === "backoff") return data.reason;
  }
  return undefined;
}

async function tellOutcome(instance: Instance, name: string, since: Date): Promise<void> {
  const { supervisor } = await fetchStatus(instance);
  if (!supervisor.running) {
    const cure = isDown(instance) ? '"cronmon up" starts it' : '"cronmon install" starts it and keeps it running';
    return say(`cronmon is not running; ${cure}`);
  }
  if (!supervisor.reachable) return;
  if (canonicalPath(supervisor.scripts) !== canonicalPath(instance.scripts))
    return complain(`cronmon: the running supervisor watches ${supervisor.scripts} instead`);

  await ask(instance, "/rescan", {});
  await sleep(FIRST_LOOK);
  const [service] = (await fetchStatus(instance, name)).services;
  if (!service) return;
  const { state, pid, reason, log } = service;
  const line = `${name}: ${state}${pid === null ? "" : ` (pid ${pid})`}${reason ? `: ${reason}` : ""}`;
  if (state === "stopped") return say(`${line}; "cronmon start ${shellQuote(name)}" starts it`);
  const ending = state === "failed" || state === "invalid" ? `${state}: ${reason}` : earlyEnd(instance, name, since);
  if (ending === undefined) return say(line);
  complain(`${name}: ${ending}`, ...excerpt(log, 10, since).map((text) => `  | ${Bun.stripANSI(text)}`));
  if (ending.startsWith("exited with code 0"))
    complain('For a command that is meant to end, add it with "--restart never" or "--schedule".');
}

export const add = defineCommand({
  description: "Write a script that runs a command here, as a new service",
  usage: "NAME [--force] [--DIRECTIVE VALUE]... -- COMMAND...",
  args: { force: { type: "boolean", description: "Replace a script of that name" }, ...DIRECTIVE_FLAGS },
  operands: [2, Infinity],
  async run({ instance: asked, args, flags, operands: [name = "", ...command] }) {
    let script: string;
    try {
      checkServiceName(name);
      script = composeScript(command, process.cwd(), flags.filter(([key]) => DIRECTIVES.has(key)).map(fromHere));
    } catch (error) {
      throw new UsageError(describeError(error));
    }
    const instance = await withLiveFolder(asked);
    const path = join(instance.scripts, name);
    explained(`cannot write ${path}`, () => {
      makePrivateFolder(instance.scripts);
      replaceFile(path, script, 0o700, args.force ? renameSync : publishIfNew);
    });
    const began = new Date();
    say(`Wrote ${path}`);
    warnIfMissing(command[0] ?? "");
    await tellOutcome(instance, name, began);
    return 0;
  },
});
