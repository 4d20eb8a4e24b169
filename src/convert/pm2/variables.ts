/** An app's variables: its own, those of a dump, and those that its ecosystem file sets as it is evaluated. */
import { dirname, join } from "node:path";
import { attempt } from "../../base/errors";
import { readEnvFile } from "../../script/env-file";
import { isLoginNoise } from "../../script/login-noise";
import type { Program } from "../program";
import type { Loaded } from "./load";
import type { Options } from "./options";

export interface VariableInputs {
  /** Which `env_NAME` counts. */
  readonly chosen: string | undefined;
  readonly setByFile: Loaded["variables"];
}

/** They are kept out of the file because they are secret, so they stay out of the script too. Returns those that it gets. */
function translateSetByFile(
  { source, directives, env, notes }: Program,
  all: Loaded["variables"],
): Loaded["variables"] {
  const wanted = all.filter(([name]) => !env.has(name));
  if (wanted.length === 0) return [];
  const path = join(source === "-" ? process.cwd() : dirname(source), ".env");
  const inFile = attempt(() => readEnvFile(path).variables);
  const { found = [], lost = [] } = Object.groupBy(wanted, ([name, value]) =>
    inFile?.get(name) === value ? "found" : "lost",
  );
  const namesOf = (some: Loaded["variables"]): string => some.map(([name]) => name).join(", ");
  if (found.length > 0) {
    directives.push(["env-file", path]);
    notes.push(`it now gets ${namesOf(found)} from ${path}, at each start`);
  }
  if (lost.length > 0)
    notes.push(`not carried over: ${namesOf(lost)}, which the file sets in process.env; use "env" or "env-file"`);
  return found;
}

/** Returns all that the app will have of its own, with what comes from a file. */
export function translateVariables(
  options: Options,
  program: Program,
  isDump: boolean,
  { chosen, setByFile }: VariableInputs,
): Map<string, string> {
  const { env, notes } = program;
  const sets = [...options.unread].filter((key) => key.startsWith("env_") && key !== "env_file");
  const variables = ["env", ...(chosen ? [`env_${chosen}`] : [])].flatMap((key) => options.variables(key));
  const isPm2s = (name: string, value: string): boolean =>
    /^(PM2_|unique_id$)/.test(name) || (value === "{}" && name === options.text("name"));
  const noise = variables
    .filter(([name, value]) => isDump && (isPm2s(name, value) || isLoginNoise(name, value)))
    .map(([name]) => name);
  for (const [name, value] of variables) if (!noise.includes(name)) env.set(name, value);
  const port = options.text("port");
  if (port && !isDump) env.set("PORT", port);
  if (noise.length > 0)
    notes.push(`these variables are left out, because your login or pm2 has set them: ${noise.join(", ")}`);
  for (const key of sets) options.unread.delete(key);
  const unused = isDump ? [] : sets.filter((key) => key !== `env_${chosen}`);
  if (chosen && !isDump && !sets.includes(`env_${chosen}`)) notes.push(`it has no env_${chosen}`);
  if (unused.length > 0) notes.push(`not used: ${unused.join(", ")}; to use one of them, add --env NAME`);
  return new Map([...translateSetByFile(program, setByFile), ...env]);
}
