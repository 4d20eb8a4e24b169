import { lstatSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { attempt, describeError, explained } from "../../base/errors";
import { makePrivateFolder, replaceFile } from "../../base/files";
import { shellQuote } from "../../base/shell";
import { printable } from "../../base/text";
import { needsRestartToUpgrade } from "../../control/older-releases";
import { ask } from "../../control/presence";
import type { Outcomes } from "../../control/protocol";
import { readCrontabFile } from "../../convert/crontab";
import { type Planned, planImport } from "../../convert/plan";
import { PROTECTION_LOST } from "../../convert/program";
import { KINDS, readSources, usualSources } from "../../convert/sources";
import { readCrontab } from "../../cron/crontab";
import { isDown } from "../../daemon/background";
import { replaceScript } from "../../folder/script-files";
import type { Instance } from "../../instance/instance";
import { selfCommand } from "../../instance/self";
import { oneOf } from "../../script/directive-values";
import { journalFlag } from "../environment/lost-variables";
import { defineCommand, flagValue } from "../parse/command";
import { isFolderSupervised } from "../supervisor/save-outcome";
import { fetchStatus, withLiveFolder } from "../supervisor/status-source";
import { liftStops, stopAsImported } from "../supervisor/user-stops";
import { complain, print, say, write } from "../view/output";
import { isTerminal, paint } from "../view/terminal";

function listSources(asJson: boolean): void {
  const hasJobs = attempt(() => readCrontabFile({ path: "-", text: readCrontab() }).length > 0);
  const commands = [
    ...usualSources().map((path) => `cronmon import ${shellQuote(path)}`),
    ...(hasJobs ? ["cronmon import crontab"] : []),
  ];
  if (asJson) print(JSON.stringify({ services: [], skipped: [], found: commands }, null, 2));
  else if (commands.length === 0)
    say('Found nothing to import in the usual places; name a file, as in "cronmon import app.service"');
  else
    print(
      "These can be imported; add --dry-run to see the scripts first:",
      ...commands.map((line) => `  ${printable(line)}`),
    );
}

/**
 * Stores a stop for each name, with an empty, non-executable file as a placeholder for each new script. If that fails,
 * it removes the placeholders and rejects.
 */
async function storeStopsFirst(instance: Instance, names: readonly string[]): Promise<void> {
  const placeholders = names
    .map((name) => join(instance.scripts, name))
    .filter((path) => !lstatSync(path, { throwIfNoEntry: false }));
  try {
    for (const path of placeholders) replaceFile(path, "");
    await stopAsImported(instance, names);
  } catch (cause) {
    for (const path of placeholders) rmSync(path, { force: true });
    throw new Error(
      `nothing is imported, because cronmon could not make sure that the new services stay stopped: ${describeError(cause)}`,
      {
        cause,
      },
    );
  }
}

/** Stops all the services first, so that none runs before its dependencies are written, or beside its old manager. */
async function writeScripts(instance: Instance, services: readonly Planned[]): Promise<void> {
  explained(`cannot make ${instance.scripts}`, () => makePrivateFolder(instance.scripts));
  const names = services.map(({ name }) => name);
  await storeStopsFirst(instance, names);
  for (const { name, script, folders } of services) {
    // If a folder cannot be made, the service's start reports that.
    for (const folder of folders) attempt(() => makePrivateFolder(folder));
    const copy = replaceScript(instance, name, script);
    if (copy) complain(`${name}: a copy of the old script is at ${copy}`);
  }
  // Store the stops again, now that there are files by which to recognise the services after a rename.
  await stopAsImported(instance, names);
}

/** Resolves with whether each of them now runs, is done or is scheduled. */
async function startImported(instance: Instance, services: readonly Planned[], isQuiet: boolean): Promise<boolean> {
  const names = services.filter(({ staysStopped }) => !staysStopped).map(({ name }) => name);
  if (names.length === 0) return true;
  const { supervisor } = await fetchStatus(instance);
  if (!supervisor.running) {
    await liftStops(instance, names);
    complain(
      `cronmon is not running, so nothing runs yet; "cronmon ${isDown(instance) ? "up" : "install"}" starts it and the imported services`,
    );
    return false;
  }
  if (needsRestartToUpgrade(supervisor.version)) {
    complain("cronmon: nothing is started; upgrade cronmon, and then start each service with: cronmon start NAME");
    return false;
  }
  const { results } = await ask<Outcomes>(instance, "/start", { names, on_schedule: true });
  for (const { name, ok, message, output } of results) {
    if (!ok) complain(`${name}: ${message}`, ...output.map((line) => `  | ${Bun.stripANSI(line)}`));
    else if (!isQuiet) say(`${name}: ${message}`);
  }
  return results.every(({ ok }) => ok);
}

function tellScripts(instance: Instance, services: readonly Planned[], isDryRun: boolean): void {
  for (const { name, source, script, notes } of services) {
    const path = join(instance.scripts, name);
    if (isDryRun) {
      print(paint("bold", `==> ${printable(path)} <==`));
      write(`${isTerminal ? script.replace(/[^\t\n]+/g, printable) : script}\n`);
      continue;
    }
    say(`${name}: wrote ${path}, from ${source === "-" ? "stdin" : source}`);
    print(...notes.map((note) => `  ${paint(note.startsWith(PROTECTION_LOST) ? "red" : "yellow", printable(note))}`));
  }
}

function tellNextSteps(services: readonly Planned[], starts: boolean, flags: readonly string[]): void {
  const startLine = (isJob: boolean): string[] => {
    const names = services.filter((one) => one.isJob === isJob && !one.staysStopped).map(({ name }) => name);
    const words = [
      "cronmon",
      ...flags,
      "start",
      ...(isJob ? ["--on-schedule"] : []),
      ...(names.some((name) => name.startsWith("-")) ? ["--"] : []),
      ...names,
    ];
    return names.length > 0 && !starts ? [words.map(shellQuote).join(" ")] : [];
  };
  const heading = starts
    ? "Turn these programs off in the old manager, so that they do not run twice:"
    : "Nothing is started, because the old manager may still run these programs. Turn them off there, and then start them in cronmon:";
  const lines = [
    ...new Set(services.flatMap(({ turnOff }) => turnOff.split("\n"))),
    ...startLine(false),
    ...startLine(true),
  ];
  print("", heading, ...lines.map((line) => `  ${printable(line)}`));
}

export const importCommand = defineCommand({
  description: "Make scripts of systemd, supervisord, pm2, Procfile or crontab entries",
  usage: "[SOURCE...] [--from KIND] [--env NAME] [--dry-run] [--json] [--start] [--force]",
  remarks: [
    'A SOURCE is a file, a folder, "-" for stdin, or the word crontab for your own crontab. With none, it lists what is in the usual places.',
    "A pm2 file in JavaScript is a program: node or bun evaluates it, for 5 s at most, even with --dry-run.",
  ],
  args: {
    from: { type: "string", valueHint: "KIND", description: `${KINDS.join(", ")} (told from the name and content)` },
    env: { type: "string", valueHint: "NAME", description: "Use pm2's env_NAME too" },
    "dry-run": { type: "boolean", description: "Print the scripts, and write nothing" },
    json: { type: "boolean", description: "Print JSON" },
    start: { type: "boolean", description: "Start them, rather than leave them stopped" },
    force: { type: "boolean", description: "Replace scripts of the same name" },
  },
  operands: [0, Infinity],
  async run({ instance: asked, args, operands, flags }) {
    const { from, json: asJson = false, start: starts = false, "dry-run": isDryRun = false } = args;
    const kind =
      from === undefined
        ? undefined
        : flagValue("--from", () =>
            oneOf(from, KINDS, { cron: "crontab", supervisor: "supervisord", foreman: "procfile" }),
          );
    if (operands.length === 0) {
      listSources(asJson);
      return 0;
    }
    const instance = await withLiveFolder(asked);
    const existing = new Set(attempt(() => readdirSync(instance.scripts)));
    const { services, skipped } = planImport(
      readSources(operands, { kind, environment: args.env }),
      existing,
      Boolean(args.force),
      [...selfCommand(), "-j", instance.journal],
    );
    const writes = !isDryRun && services.length > 0;
    if (writes) await writeScripts(instance, services);

    if (asJson) {
      const listed = services.map(({ name, source, script, notes }) => ({ name, source, script, notes }));
      print(JSON.stringify({ services: listed, skipped }, null, 2));
    } else {
      tellScripts(instance, services, isDryRun);
      complain(
        ...skipped.map(
          ({ source, reason }) => `skipped ${reason.startsWith(source) ? reason : `${source}: ${reason}`}`,
        ),
      );
      if (writes) tellNextSteps(services, starts, journalFlag(flags, instance));
      if (writes && !starts) await isFolderSupervised(instance);
    }
    if (writes && needsRestartToUpgrade((await fetchStatus(instance)).supervisor.version))
      complain(
        'cronmon: the running supervisor is 1.0.0, which does not know all of these directives; run "cronmon upgrade --restart"',
      );
    const isStarted = !writes || !starts || (await startImported(instance, services, asJson));
    return skipped.length > 0 || !isStarted ? 1 : 0;
  },
});
