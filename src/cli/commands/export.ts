import { existsSync, mkdirSync, readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { attempt, describeError, explained } from "../../base/errors";
import { writeUsersFile } from "../../base/files";
import { shellQuote } from "../../base/shell";
import { printable } from "../../base/text";
import { exportService } from "../../convert/systemd/export";
import { userUnitFolder } from "../../convert/systemd/unit-file";
import { readEntry } from "../../folder/scan";
import { expandTilde } from "../../instance/instance";
import { HOOK_NAME } from "../../script/names";
import { storedRecords } from "../../supervisor/store";
import { journalFlag } from "../environment/lost-variables";
import { defineCommand, UsageError } from "../parse/command";
import { chosenNames, scriptNames } from "../parse/known-names";
import { withLiveFolder } from "../supervisor/status-source";
import { complain, print, say } from "../view/output";
import { paint } from "../view/terminal";

function writeUnits(folder: string, files: ReadonlyMap<string, string>, replaces: boolean): void {
  const paths = new Map([...files].map(([file, text]) => [join(folder, file), text]));
  for (const [path, text] of replaces ? [] : paths) {
    if (existsSync(path) && attempt(() => readFileSync(path, "utf8")) !== text)
      throw new Error(`${path} exists already; add --force to replace it`);
  }
  for (const [path, text] of paths) explained(`cannot write ${path}`, () => writeUsersFile(path, text));
}

export const exportCommand = defineCommand({
  description: "Write systemd user units and timers for services",
  usage: "systemd [NAME...] --to FOLDER [--force]",
  args: {
    to: { type: "string", valueHint: "FOLDER", description: "Where they go, such as ~/.config/systemd/user" },
    force: { type: "boolean", description: "Replace units of the same name" },
  },
  operands: [1, Infinity],
  takesNames: true,
  async run({ instance: asked, args, operands: [kind, ...words], flags }) {
    if (kind !== "systemd") throw new UsageError(`cannot export to "${kind}"; the only choice is systemd`);
    if (!args.to)
      throw new UsageError("--to is missing; name the folder for the units, as in: --to ~/.config/systemd/user");
    const instance = await withLiveFolder(asked);
    const folder = resolve(expandTilde(args.to));
    const names = words.length > 0 ? chosenNames(words, scriptNames(instance)) : scriptNames(instance);
    explained(`cannot make ${folder}`, () => mkdirSync(folder, { recursive: true }));
    const stored = storedRecords(instance.state);
    const toEnable = new Map<string, string[]>();
    const toLink: string[] = [];
    let failures = 0;
    for (const name of names) {
      const hasDaemonized = [name, `${name}@1`].some((one) => stored(one).record.hasDaemonized);
      try {
        if (!readEntry(instance.scripts, name)?.isExecutable) {
          say(`${name}: left out, since it is disabled`);
          continue;
        }
        const { files, units, notes } = exportService(name, join(instance.scripts, name), hasDaemonized);
        writeUnits(folder, files, Boolean(args.force));
        const paths = [...files.keys()].map((file) => join(folder, file));
        const running = units.filter((one) => stored(one.name).record.wanted === "up");
        say(
          `${name}: wrote ${paths.join(" and ")}${running.length === 0 ? "; it is stopped, so the commands below do not enable it" : ""}`,
        );
        print(...notes.map((note) => `  ${paint("yellow", printable(note))}`));
        if (running.length > 0)
          toEnable.set(
            name,
            running.map(({ unit }) => unit),
          );
        if (running.length > 0 && folder !== userUnitFolder()) toLink.push(...paths);
      } catch (error) {
        complain(`skipped ${name}: ${describeError(error)}`);
        failures++;
      }
    }
    if (names.length === 0) say("There are no services");
    if (existsSync(join(instance.scripts, HOOK_NAME)))
      say(`${HOOK_NAME} is not exported, so you get no alerts from systemd`);
    const lines = [
      ["cronmon", ...journalFlag(flags, instance), "stop", "--", ...toEnable.keys()],
      ["loginctl", "enable-linger"],
      // systemd finds a timer's service, a socket or a template only in its own folders.
      ...(toLink.length > 0 ? [["systemctl", "--user", "link", ...toLink]] : []),
      ["systemctl", "--user", "enable", "--now", ...[...toEnable.values()].flat()],
    ].map((line) => `  ${printable(line.map(shellQuote).join(" "))}`);
    if (toEnable.size > 0)
      print(
        "",
        "The units run your scripts from the scripts folder, so do not delete them. Stop the services in cronmon, and then enable them in systemd:",
        ...lines,
      );
    return failures > 0 ? 1 : 0;
  },
});
