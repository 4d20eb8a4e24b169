import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { describeError, explained } from "../base/errors";
import { expandTilde, homeFolder } from "../base/instance";
import { readEnvFile } from "./env-file";
import type { Settings } from "./settings";

export interface Surroundings {
  readonly cwd: string;
  readonly env: Record<string, string | undefined>;
  /** What was skipped on the way. */
  readonly warnings: readonly string[];
}

export const sharedEnvFileOf = (scripts: string): string => join(scripts, ".env");

/** Only a folder that may be entered has a "." that can be looked at. */
const isFolder = (path: string): boolean => existsSync(`${path}/.`);

/** A process's working directory and environment, from the files as they are now. Throws if one it asks for is missing. */
export function surroundingsFor(scripts: string, { cwd: folder, env: pairs, envFiles }: Settings): Surroundings {
  const home = homeFolder();
  const cwd = folder === undefined ? (isFolder(home) ? home : "/") : resolve(home, expandTilde(folder));
  if (folder !== undefined && !isFolder(cwd))
    throw new Error(
      `its cwd ${cwd} is not a folder that you may enter${folder.includes("$") ? "; ~ is expanded there, and $ is not" : ""}`,
    );

  const env: Surroundings["env"] = { HOME: home, PYTHONUNBUFFERED: "1", ...process.env, PWD: cwd };
  const warnings: string[] = [];
  const apply = (path: string): void => {
    const { variables, problems } = readEnvFile(path);
    for (const [name, value] of variables) env[name] = value;
    warnings.push(...problems);
  };

  const shared = sharedEnvFileOf(scripts);
  try {
    if (existsSync(shared)) apply(shared);
  } catch (error) {
    warnings.push(`${shared} is skipped: ${describeError(error)}`);
  }
  for (const file of envFiles) {
    const path = resolve(cwd, expandTilde(file));
    explained(`cannot read its env-file ${path}`, () => apply(path));
  }
  // As in a shell's assignment, ~ is expanded at the start and after each colon.
  for (const [name, value] of pairs) env[name] = value.replace(/(?<=^|:)~(?=[/:]|$)/g, () => home);
  if (/\$\{?(PATH|HOME)\b/.test(env.PATH ?? "")) {
    warnings.push(
      "its PATH holds a $, which cronmon does not expand; write the folders out, or set it in the script's code",
    );
  }
  return { cwd, env, warnings };
}
