/** What `add` writes into a script, so that the service runs what the calling shell would have run. */

import { isAbsolute, join } from "node:path";
import { canonicalPath } from "../../base/files";
import { mayVanish } from "../../cron/lasting-command";
import { homeFolder } from "../../instance/instance";
import { readEnvironment } from "../../process/proc";
import { isLoginNoise } from "../../script/login-noise";
import { LOGIN_SETTING, withoutRunnerFolders } from "./saved-variables";

/** Besides PATH, these choose which version of a program or a library runs. */
const SELECTORS =
  /^(VIRTUAL_ENV|CONDA_(PREFIX|DEFAULT_ENV)|(PY|RB|NOD|PL|GO|J)ENV_(VERSION|ROOT)|(ASDF|MISE)_\w+_VERSION|PYTHON(PATH|HOME)|NODE_PATH|GEM_(HOME|PATH)|BUNDLE_GEMFILE|PERL5LIB|R_LIBS\w*|JAVA_HOME|CLASSPATH|RUSTUP_TOOLCHAIN|LD_LIBRARY_PATH)$/;

/** Whether any login of this user is likely to have the folder, so that `install` will save it. */
function isUsual(folder: string): boolean {
  return (
    /^(\/usr(\/local)?|\/snap)?\/(s?bin|games)\/?$/.test(folder) ||
    ["bin", ".local/bin"].some((name) => folder === join(homeFolder(), name))
  );
}

/** Resolves a link in a temporary folder. Some version managers put one on the PATH, and a reboot removes it. */
const lasting = (folder: string): string => (isAbsolute(folder) && mayVanish(folder) ? canonicalPath(folder) : folder);

interface Others {
  /** From `scripts/.env`. */
  readonly saved: ReadonlyMap<string, string>;
  /** The supervisor's own, if one runs. */
  readonly inherited: ReadonlyMap<string, string> | undefined;
  /** The names that the script's own directives set. */
  readonly given: ReadonlySet<string>;
}

/**
 * The variables that were set for this command, or in this shell, and that the service will not get. Those that the
 * shell itself started with are left out, since they come from the login and are unlikely to be meant.
 */
export function droppedVariables({ saved, inherited, given }: Others): string[] {
  const login = readEnvironment(process.ppid);
  const isDropped = ([name, value = ""]: [string, string | undefined]): boolean =>
    /^[A-Za-z_]\w*$/.test(name) &&
    !(isLoginNoise(name, value) || SELECTORS.test(name) || LOGIN_SETTING.test(name) || name === "XDG_CONFIG_HOME") &&
    !given.has(name) &&
    (saved.get(name) ?? inherited?.get(name)) !== value &&
    login.get(name) !== value;
  return Object.entries(process.env)
    .filter(isDropped)
    .map(([name]) => name);
}

export function variablesToPin({ saved, inherited, given }: Others): [name: string, value: string][] {
  const supervisorPath = inherited?.get("PATH");
  const folders = withoutRunnerFolders(process.env.PATH ?? "");
  const differsFrom = (path: string): boolean => withoutRunnerFolders(path).join(":") !== folders.join(":");
  const savedPath = saved.get("PATH");
  const pinsPath =
    savedPath === undefined
      ? !folders.every(isUsual) || (supervisorPath !== undefined && differsFrom(supervisorPath))
      : differsFrom(savedPath);
  const selectors = Object.entries(process.env).flatMap(([name, value]): [string, string][] =>
    value && SELECTORS.test(name) && saved.get(name) !== value ? [[name, value]] : [],
  );
  const path: [string, string][] = pinsPath && folders.length > 0 ? [["PATH", folders.map(lasting).join(":")]] : [];
  return [...path, ...selectors].filter(([name]) => !given.has(name));
}
