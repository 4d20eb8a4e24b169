/** A unit's variables, folders and conditions. */
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { attempt } from "../../base/errors";
import { expandTilde } from "../../instance/instance";
import { integer, umask } from "../../script/directive-values";
import { parseEnvFile } from "../../script/env-file";
import { notCarriedOver } from "../program";
import { INSTANCE, tool, word } from "../shell-text";
import { readSource } from "../source-file";
import { cacheFolder, configFolder, logsFolder, runtimeFolder, stateFolder } from "./specifiers";
import type { Translation } from "./translation";
import { parseEnvironmentFile } from "./values";

const FOLDERS = {
  Runtime: runtimeFolder,
  State: stateFolder,
  Cache: cacheFolder,
  Logs: logsFolder,
  Configuration: configFolder,
};
const TESTS = {
  PathExists: "-e",
  PathIsDirectory: "-d",
  PathIsSymbolicLink: "-L",
  FileNotEmpty: "-s",
  FileIsExecutable: "-x",
  PathIsReadWrite: "-w",
};

function translateEnvironmentFile(translation: Translation, setting: string): void {
  const { program, variables } = translation;
  const path = setting.replace(/^-/, "");
  if (!path.startsWith("/") || path.includes("*")) {
    translation.note(`not carried over: EnvironmentFile=${setting}`);
    return;
  }
  translation.set("env-file", setting);
  const text = attempt(() => readSource(path).text) ?? "";
  const [meant, read] = [parseEnvironmentFile(text), parseEnvFile(text).variables];
  const differing = [...meant.keys()].filter((name) => meant.get(name) !== read.get(name));
  for (const [name, value] of meant) {
    variables.set(name, value);
    if (differing.includes(name)) program.env.set(name, value);
    else program.env.delete(name);
  }
  const extra = [...read.keys()].filter((name) => !meant.has(name));
  if (extra.length > 0) translation.note(`cronmon reads ${extra.join(", ")} in ${path}, which systemd ignores`);
  if (differing.length > 0)
    translation.note(
      `cronmon would read ${differing.join(", ")} in ${path} differently from systemd, so their current values are copied into the script`,
    );
}

export function translateVariables(translation: Translation): void {
  const { unit, program, variables } = translation;
  for (const assignment of translation.list("Environment")) {
    const [, name, value = ""] = /^([A-Za-z_]\w*)=(.*)$/s.exec(assignment) ?? [];
    if (name) for (const map of [program.env, variables]) map.set(name, value);
    else translation.note("a word in Environment= is not NAME=VALUE, and is left out as systemd leaves it out");
  }
  const own = [...program.env.keys()];
  const files = unit.all("EnvironmentFile", translation.expand);
  for (const file of files) translateEnvironmentFile(translation, file);
  if (files.length > 0 && own.some((name) => program.env.has(name)))
    translation.note("unlike Environment=, a variable that is set here wins over an env-file");
  const unset = translation.list("UnsetEnvironment");
  if (unset.some((name) => !/^[A-Za-z_]\w*$/.test(name))) translation.note("not carried over: UnsetEnvironment");
  else if (unset.length > 0) program.steps.push(`unset ${unset.join(" ")}`);
}

function translateFolders(translation: Translation): void {
  const { unit, program } = translation;
  for (const [kind, base] of Object.entries(FOLDERS)) {
    const key = `${kind}Directory`;
    const names = translation.list(key).map((name) => name.replace(/:.*/s, ""));
    // Before version 254, a user's state was kept with the configuration.
    const isOld = (name: string): boolean =>
      kind === "State" && !existsSync(join(base(), name)) && existsSync(join(configFolder(), name));
    const paths = names.map((name) => join(isOld(name) ? configFolder() : base(), name));
    const mode = unit.last(`${key}Mode`, (text) => integer(text, 0, 7777));
    if (paths.length === 0) continue;
    program.setUp.push(
      `${tool("mkdir")} -p ${mode === undefined ? "" : `-m ${mode} `}${paths.map(word).join(" ")} || exit`,
    );
    program.env.set(`${kind.toUpperCase()}_DIRECTORY`, paths.join(":"));
    if (translation.isSystem || kind === "Runtime")
      translation.note(`${key} is now ${paths.join(", ")}; correct any path that names the old place`);
  }
}

export function translatePlace(translation: Translation): void {
  const { unit, program } = translation;
  translateFolders(translation);
  const setting = unit.last("WorkingDirectory", translation.expand);
  const folder = setting && expandTilde(setting.replace(/^-/, ""));
  program.mayLackCwd = setting?.startsWith("-");
  program.cwd = folder ?? (translation.isSystem ? "/" : undefined);
  const [mask, nice] = [unit.last("UMask", umask), unit.last("Nice", (text) => integer(text, -20, 19))];
  if (mask !== undefined) translation.set("umask", mask.toString(8).padStart(3, "0"));
  if (nice) translation.set("nice", String(nice));
  if (nice && nice < 0) translation.note(`Nice=${nice} needs root`);
}

/** The deepest that holds the path, of those that are mounted or are meant to be. */
function mountPointOf(path: string): string | undefined {
  const lines = ["/etc/fstab", "/proc/self/mounts"].flatMap(
    (file) => attempt(() => readFileSync(file, "utf8").split("\n")) ?? [],
  );
  const points = lines.map((line) =>
    /^\s*[^#\s]\S*\s+(\/\S+)/.exec(line)?.[1]?.replaceAll("\\040", " ").replace(/\/$/, ""),
  );
  return points
    .filter((point) => point && `${path}/`.startsWith(`${point}/`))
    .sort()
    .at(-1);
}

/** systemd leaves out a start whose condition fails. So does a job here, while a service waits. */
export function translateConditions(translation: Translation): void {
  const { unit, program } = translation;
  for (const [kind, flag] of Object.entries(TESTS)) {
    for (const key of [`Condition${kind}`, `Assert${kind}`]) {
      for (const setting of unit.all(key, translation.expand)) {
        const [, not, path] = /^(!?)\s*(\/.*)$/s.exec(setting) ?? [];
        const test = `test ${not ? "! " : ""}${flag} ${word(path ?? "")}`;
        if (!path) program.notes.push(...notCarriedOver([`${key}=${setting}`]));
        else if (translation.maySkipRun) program.steps.push(`${test} || exit${key.startsWith("Assert") ? "" : " 0"}`);
        else translation.set("wait-for", test === `test -e ${path}` ? `path ${path}` : `exec ${test}`);
      }
    }
  }
  if (unit.peekAll("ConditionPathIsMountPoint").every((path) => path.startsWith("/")))
    for (const path of unit.all("ConditionPathIsMountPoint", translation.expand))
      translation.set("wait-for", `mount ${path}`);
  for (const path of translation.list("RequiresMountsFor")) {
    const point = mountPointOf(path);
    translation.set(
      "wait-for",
      point ? `mount ${point}` : path.includes(INSTANCE) ? `exec test -e ${word(path)}` : `path ${path}`,
    );
    if (!point)
      translation.note(
        `no mount is known for ${path}, so it waits only for that path; if there is one, write "wait-for = mount ..."`,
      );
  }
}
