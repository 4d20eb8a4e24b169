/** Finds the mistakes in scripts, for `check`, `doctor` and `edit`. It runs none of them, and writes nothing. */

import { readFileSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { attempt, describeError } from "../../base/errors";
import { shellQuote } from "../../base/shell";
import { decodeText } from "../../base/text";
import { listFolder, readEntry } from "../../folder/scan";
import { replicaNames } from "../../script/addresses";
import { ignoredDirectives, linesOfDirective, parseDirectives } from "../../script/directives";
import { readEnvFile } from "../../script/env-file";
import { environmentFor } from "../../script/environment";
import { checkInterpreter, type Inspection, inspect, inspectContent } from "../../script/inspect";
import type { Settings } from "../../script/settings";
import { findSyntaxError, shellScriptOf } from "../../script/syntax";
import { sentenceOf } from "../../service/sentences";
import { Dependencies, missingDependency } from "../../supervisor/dependencies";

const LARGEST_SEARCHED_SCRIPT = 16 * 1024 * 1024;

export interface ScriptFinding {
  readonly file: string;
  readonly line: number;
  /** A warning is for something that works, but may not be what the user meant. */
  readonly level: "mistake" | "warning";
  /** Includes the advice too, unless `cure` is given. */
  readonly cause: string;
  readonly cure?: string;
  /** The cause with no value that could be a secret, where that differs. */
  readonly publicCause?: string;
}

const mistake = (file: string, line: number, cause: string, cure?: string): ScriptFinding => ({
  file,
  line,
  level: "mistake",
  cause,
  cure,
});

export const messageOf = ({ cause, cure }: ScriptFinding): string => (cure ? `${cause}; ${cure}` : cause);

export function checkEnvFile(file: string): ScriptFinding[] {
  try {
    return readEnvFile(file).remarks.map(({ line, text, isSkipped }) =>
      isSkipped ? mistake(file, line, text, "correct it") : { file, line, level: "warning", cause: text },
    );
  } catch (error) {
    return [mistake(file, 1, `it is skipped: ${describeError(error)}`, "make it a text file that you can read")];
  }
}

/** Checks what a start needs outside the script. Skipped with `wait-for`, since the disk may not be mounted yet. */
function* checkNeeds(inspection: Inspection, settings: Settings): Generator<ScriptFinding> {
  const { path, head } = inspection;
  let step: "cwd" | "env-file" | undefined = "cwd";
  try {
    const needs = settings.waitFor ? { ...settings, cwd: undefined, envFiles: [] } : settings;
    environmentFor(dirname(path), { ...needs, envFiles: [] });
    step = "env-file";
    const { cwd, env } = environmentFor(dirname(path), needs);
    step = undefined;
    if (!settings.waitFor) checkInterpreter(inspection, cwd, env.PATH);
  } catch (error) {
    const line = (step && linesOfDirective(head, step)[0]) || 1;
    yield mistake(path, line, describeError(error), step && `make it, or correct the ${step} directive`);
  }
}

function* checkText(inspection: Inspection): Generator<ScriptFinding> {
  const { path: file, head, faults } = inspection;
  if (faults.length > 0) {
    const cause = `it has ${faults.join(" and ")}, so cronmon runs a corrected copy`;
    yield { file, line: 1, level: "warning", cause, cure: "save it as UTF-8 with LF line ends and #! first" };
  }
  const whole = statSync(file).size > LARGEST_SEARCHED_SCRIPT ? head : decodeText(readFileSync(file));
  // The cleaned text has no blank lines above its #!, so put them back to get the file's own line numbers.
  const lost = /^\s*(?=#!)/.exec(whole)?.[0].split("\n").length ?? 1;
  const padded = "\n".repeat(lost - 1) + head;
  const { settings, problems } = parseDirectives(padded);
  for (const { line, message, publicMessage } of problems)
    yield { ...mistake(file, line, message), publicCause: publicMessage };
  for (const { line, name } of ignoredDirectives(whole, padded)) {
    const cure = `move "${name}" into the opening comments, above any code and within the first 64 KiB`;
    yield mistake(file, line, "this directive is too far down in the script, so cronmon ignores it", cure);
  }
  const script = shellScriptOf(inspection, process.env.PATH);
  const error = script && findSyntaxError(script);
  if (error)
    yield mistake(
      file,
      error.line + lost - 1,
      `its shell cannot parse this: ${error.complaint}`,
      "look for a quote, a bracket or an if that is not closed",
    );
  yield* checkNeeds({ ...inspection, head: padded }, settings);
}

/** Checks everything except the script's execute permission and its `after`, which have their own functions. */
export function checkScript(path: string): ScriptFinding[] {
  try {
    const isExecutable = readEntry(dirname(path), basename(path))?.isExecutable;
    const inspection = isExecutable ? inspect(path) : inspectContent(path);
    return inspection.head === "" ? [] : [...checkText(inspection)];
  } catch (error) {
    return [mistake(path, 1, describeError(error))];
  }
}

export function checkRunBit(path: string): ScriptFinding[] {
  const isParked = attempt(() => readEntry(dirname(path), basename(path)))?.isExecutable === false;
  return isParked
    ? [mistake(path, 1, "it is not executable, so it does not run", `run: chmod +x ${shellQuote(path)}`)]
    : [];
}

/** Checks the `after` of these scripts, which are all in one folder, against the others there. */
export function checkOrder(folder: string, names: readonly string[]): ScriptFinding[] {
  const known = new Set([...names, ...(attempt(() => listFolder(folder).entries.keys()) ?? [])]);
  const heads = new Map([...known].map((name) => [name, attempt(() => inspectContent(join(folder, name)).head) ?? ""]));
  const settings = new Map([...heads].map(([name, head]) => [name, parseDirectives(head).settings]));
  const replicasOf = (name: string): string[] => replicaNames(name, settings.get(name)?.replicas);
  const declared = [...settings].flatMap(([name, { after }]) =>
    [name, ...replicasOf(name)].map((one) => [one, after] as const),
  );
  const dependencies = new Dependencies(new Map(declared));
  return names.flatMap((name) => {
    const head = heads.get(name) ?? "";
    const lines = linesOfDirective(head, "after");
    const at = (needed: string | undefined, cause: string, cure: string): ScriptFinding => {
      const line = lines.find((number) => head.split("\n")[number - 1]?.includes(needed ?? "")) ?? lines[0] ?? 1;
      return mistake(join(folder, name), line, cause, cure);
    };
    const cycle = dependencies.cycleThrough(name);
    const others = [...known].filter((other) => other !== name);
    const clash = replicasOf(name).find((one) => known.has(one));
    return [
      ...(clash
        ? [
            mistake(
              join(folder, name),
              linesOfDirective(head, "replicas")[0] ?? 1,
              sentenceOf({ code: "name-clash", name: clash }),
            ),
          ]
        : []),
      ...(cycle
        ? [
            at(
              cycle[1],
              sentenceOf({ code: "dependency-cycle", names: cycle }),
              'remove one of those "after" directives',
            ),
          ]
        : []),
      ...dependencies
        .of(name)
        .filter((needed) => !dependencies.has(needed))
        .map((needed) =>
          at(needed, sentenceOf(missingDependency(needed, others)), "correct the name, or add that service"),
        ),
    ];
  });
}
