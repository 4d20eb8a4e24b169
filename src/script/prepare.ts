import { dirname } from "node:path";
import { describeError } from "../base/errors";
import { parseDirectives } from "./directives";
import { type Surroundings, surroundingsFor } from "./environment";
import { checkInterpreter, type Inspection, inspect } from "./inspect";
import { DEFAULT_SETTINGS, type Settings } from "./settings";

/** What reading a script comes to. */
interface Reading {
  readonly settings: Settings;
  /** Why `settings` are not what it asks for: a mistake in its directives, or a file that cannot be examined. */
  readonly mistake?: string;
  /** Why it cannot be started as things are; that may pass. */
  readonly obstacle?: string;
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

export function readScript(path: string): Reading {
  let settings: Settings | undefined;
  try {
    const inspection = inspect(path);
    const parsed = parseDirectives(inspection.head);
    settings = parsed.settings;
    const [first, ...others] = parsed.problems;
    const more = others.length > 0 ? ` (and on line ${others.map(({ line }) => line).join(", ")})` : "";
    if (first) return { settings, mistake: `${path}:${first.line}: ${first.message}${more}` };
    prepare(path, settings, inspection);
    return { settings };
  } catch (error) {
    const reason = describeError(error);
    return settings ? { settings, obstacle: reason } : { settings: DEFAULT_SETTINGS, mistake: reason };
  }
}
