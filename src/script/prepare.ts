import { dirname } from "node:path";
import { describeError } from "../base/errors";
import { directiveLines, parseDirectives } from "./directives";
import { type Surroundings, surroundingsFor } from "./environment";
import { type Fingerprint, fingerprintOf, NO_FINGERPRINT } from "./fingerprint";
import { checkInterpreter, type Inspection, inspect, wholeText } from "./inspect";
import type { Settings } from "./settings";

/** A script's directives, as they were written and as they are understood. */
export interface Configuration {
  readonly directives: readonly string[];
  readonly settings: Settings;
}

/** What reading a script comes to. */
export interface Reading {
  /** Undefined if a directive is wrong, or the file cannot be examined. */
  readonly configuration?: Configuration;
  /** Why it cannot be started. With a configuration, the cause lies outside the file. */
  readonly problem?: string;
  readonly fingerprint: Fingerprint;
}

export interface Prepared extends Surroundings {
  readonly inspection: Inspection;
}

/** All that a start needs, as it is at this moment. Throws an error that says why there can be none. */
export function prepare(path: string, settings: Settings, inspection = inspect(path)): Prepared {
  const surroundings = surroundingsFor(dirname(path), settings);
  checkInterpreter(inspection, surroundings.cwd, surroundings.env.PATH);
  return { ...surroundings, inspection };
}

/** `check` may throw one more reason why it cannot be used. */
export function readScript(
  path: string,
  check?: (prepared: Pick<Prepared, "inspection" | "env">, settings: Settings) => void,
): Reading {
  let reading: Reading = { fingerprint: NO_FINGERPRINT };
  try {
    const inspection = inspect(path);
    const text = wholeText(inspection);
    reading = { fingerprint: fingerprintOf(text ?? inspection.head, text !== undefined) };
    const { settings, problems } = parseDirectives(inspection.head);
    const [first, ...others] = problems;
    const more = others.length > 0 ? ` (and on line ${others.map(({ line }) => line).join(", ")})` : "";
    if (first) return { ...reading, problem: `${path}:${first.line}: ${first.message}${more}` };
    reading = { ...reading, configuration: { directives: directiveLines(inspection.head), settings } };
    // What it needs may be on the disk that it waits for, and that may hang.
    const { env } = settings.waitFor ? process : prepare(path, settings, inspection);
    check?.({ inspection, env }, settings);
    return reading;
  } catch (error) {
    return { ...reading, problem: describeError(error) };
  }
}
