import { existsSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { attempt, describeError } from "../../base/errors";
import { plural, printable } from "../../base/text";
import { listFolder } from "../../folder/scan";
import { expandTilde } from "../../instance/instance";
import { sharedEnvFileOf } from "../../script/environment";
import { readHead } from "../../script/inspect";
import { HOOK_NAME } from "../../script/names";
import {
  checkEnvFile,
  checkOrder,
  checkRunBit,
  checkScript,
  messageOf,
  type ScriptFinding,
} from "../doctor/script-check";
import { defineCommand } from "../parse/command";
import { withLiveFolder } from "../supervisor/status-source";
import { print } from "../view/output";
import { isTerminal, paint } from "../view/terminal";

/** A file with no run bit counts only if it is plainly meant for a script, since a folder may hold data too. */
function filesIn(folder: string): string[] {
  const { entries } = listFolder(folder);
  const scripts = [...entries.values()].filter(
    ({ path, isExecutable }) => isExecutable || /^#!|cronmon\s*:/.test(attempt(() => readHead(path)) ?? ""),
  );
  return [...scripts.map(({ path }) => path), ...[join(folder, HOOK_NAME), sharedEnvFileOf(folder)].filter(existsSync)];
}

const isEnvFile = (path: string): boolean => basename(path) === ".env";

function checkPaths(paths: readonly string[]): { files: string[]; findings: ScriptFinding[] } {
  const findings: ScriptFinding[] = [];
  const listed = paths.flatMap((path) => {
    try {
      return statSync(path).isDirectory() ? filesIn(path) : path;
    } catch (error) {
      findings.push({
        file: path,
        line: 1,
        level: "mistake",
        cause: `cannot read it: ${describeError(error)}`,
        cure: "name a script or a folder of scripts",
      });
      return [];
    }
  });
  const files = [...new Set(listed)];
  for (const file of files)
    findings.push(...(isEnvFile(file) ? checkEnvFile(file) : [...checkRunBit(file), ...checkScript(file)]));
  for (const [folder, inside] of Map.groupBy(
    files.filter((file) => !isEnvFile(file)),
    (file) => dirname(file),
  )) {
    findings.push(
      ...checkOrder(
        folder,
        inside.map((file) => basename(file)),
      ),
    );
  }
  return {
    files,
    findings: findings.sort((a, b) => Number(a.file > b.file) - Number(a.file < b.file) || a.line - b.line),
  };
}

export const check = defineCommand({
  description: "Find the mistakes in scripts, without running them",
  usage: "[PATH...] [--json]",
  remarks: [
    "A PATH is a script or a folder of scripts. With none, it checks your scripts folder.",
    "It prints FILE:LINE and the cause for each mistake, and exits 1 if there is one. It needs no supervisor, so you can use it in a git hook.",
  ],
  args: { json: { type: "boolean", description: "Print JSON" } },
  operands: [0, Infinity],
  async run({ instance, args, operands }) {
    const paths =
      operands.length > 0 ? operands.map((path) => expandTilde(path)) : [(await withLiveFolder(instance)).scripts];
    const { files, findings } = checkPaths(paths);
    const ok = findings.every(({ level }) => level !== "mistake");
    if (args.json) {
      const listed = findings.map((one) => ({
        file: one.file,
        line: one.line,
        level: one.level,
        message: messageOf(one),
      }));
      print(JSON.stringify({ ok, files, findings: listed }, null, 2));
    } else {
      for (const one of findings) {
        const place = paint("bold", printable(`${one.file}:${one.line}:`));
        print(`${place} ${one.level === "warning" ? "warning: " : ""}${printable(messageOf(one))}`);
      }
      if (ok && isTerminal) print(`No mistakes found in ${plural(files.length, "file")}.`);
    }
    return ok ? 0 : 1;
  },
});
