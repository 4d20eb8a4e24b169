/** Reads a script for the supervisor: its settings, or why it cannot be started. */

import { dirname } from "node:path";
import { describeError } from "../base/errors";
import { withPort } from "./addresses";
import type { IgnoredDirective } from "./directives";
import { directiveLines, ignoredDirectives, parseDirectives } from "./directives";
import { environmentFor, type LaunchEnvironment } from "./environment";
import { type Fingerprint, fingerprintOf, NO_FINGERPRINT } from "./fingerprint";
import { checkCleanable, checkInterpreter, type Inspection, inspect, wholeText } from "./inspect";
import type { Settings } from "./settings";

const MOST_IGNORED = 20;

/** A script's directives, as they were written and as they are understood. */
export interface Configuration {
  readonly directives: readonly string[];
  readonly settings: Settings;
}

export interface ScriptProblem {
  readonly code: "bad-directive" | "shell-syntax" | "unusable-script";
  readonly text: string;
}

/** The result of reading a script. */
export interface Reading {
  /** Undefined if a directive is wrong, or the file cannot be examined. */
  readonly configuration?: Configuration;
  /** Why the script cannot be started. If `configuration` is set too, the directives are not the cause. */
  readonly problem?: ScriptProblem;
  readonly fingerprint: Fingerprint;
  readonly ignored?: readonly IgnoredDirective[];
}

export interface Prepared extends LaunchEnvironment {
  readonly inspection: Inspection;
}

/** Gathers all that a start needs, as it is at this moment. Throws an error that says why a start is impossible. */
export function prepare(path: string, settings: Settings, inspection = inspect(path), replica?: number): Prepared {
  const environment = environmentFor(dirname(path), settings, process.env, replica);
  withPort(settings, environment.env.PORT);
  checkCleanable(inspection);
  checkInterpreter(inspection, environment.cwd, environment.env.PATH);
  return { ...environment, inspection };
}

/** `checkSyntax` gives the shell's complaint, if it has one. */
export function readScript(
  path: string,
  checkSyntax?: (prepared: Pick<Prepared, "inspection" | "env">, settings: Settings) => string | undefined,
): Reading {
  let reading: Reading = { fingerprint: NO_FINGERPRINT };
  try {
    const inspection = inspect(path);
    const text = wholeText(inspection);
    reading = {
      fingerprint: fingerprintOf(text ?? inspection.head, text !== undefined),
      ignored: ignoredDirectives(text ?? inspection.head, inspection.head).slice(0, MOST_IGNORED),
    };
    const { settings, problems } = parseDirectives(inspection.head);
    const [first, ...others] = problems;
    const more = others.length > 0 ? ` (and on line ${others.map(({ line }) => line).join(", ")})` : "";
    if (first)
      return {
        ...reading,
        problem: { code: "bad-directive", text: `${path}:${first.line}: ${first.publicMessage}${more}` },
      };
    reading = { ...reading, configuration: { directives: directiveLines(inspection.head), settings } };
    // With `wait-for`, skip `prepare`: the files that it checks may be on the awaited disk, which may hang.
    const { env } = settings.waitFor ? process : prepare(path, settings, inspection);
    const complaint = checkSyntax?.({ inspection, env }, settings);
    return complaint === undefined ? reading : { ...reading, problem: { code: "shell-syntax", text: complaint } };
  } catch (error) {
    return { ...reading, problem: { code: "unusable-script", text: describeError(error) } };
  }
}
