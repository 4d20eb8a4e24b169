/** Works out the folder, the variables and the umask with which a service starts. */

import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { attempt, describeError, explained } from "../base/errors";
import { expandTilde, homeFolder } from "../instance/instance";
import { portOf } from "./addresses";
import { readEnvFile } from "./env-file";
import type { Settings } from "./settings";

export interface LaunchEnvironment {
  readonly cwd: string;
  readonly env: Record<string, string | undefined>;
  /** Where each variable that is not inherited comes from. */
  readonly origins: ReadonlyMap<string, string>;
  readonly umask: number | undefined;
  /** What was skipped on the way, or may not mean what it seems to. */
  readonly warnings: readonly string[];
}

export const sharedEnvFileOf = (scripts: string): string => join(scripts, ".env");

/** In an env file, these two stand for the time zone of schedules and for the umask. No service sees them. */
export const ZONE_VARIABLE = "CRONMON_TZ";
export const UMASK_VARIABLE = "CRONMON_UMASK";

/** What `scripts/.env` sets; nothing, if it cannot be read. */
export const sharedVariables = (scripts: string): Map<string, string> =>
  attempt(() => readEnvFile(sharedEnvFileOf(scripts)).variables) ?? new Map();

/** Tests "PATH/.", which is found only if the path is a folder that the user may enter. */
const isFolder = (path: string): boolean => existsSync(`${path}/.`);

export function folderFor({ cwd }: Settings): string {
  const home = homeFolder();
  return cwd === undefined ? (isFolder(home) ? home : "/") : resolve(home, expandTilde(cwd));
}

/** The paths of the env files. An absolute path with "-" in front is optional, and left out if it does not exist. */
export function envFilesOf(settings: Settings): string[] {
  return settings.envFiles.flatMap((file) => {
    const optional = /^-([/~].*)$/s.exec(file)?.[1];
    const path = resolve(folderFor(settings), expandTilde(optional ?? file));
    return optional && !existsSync(path) ? [] : [path];
  });
}

const NOT_INHERITED = /^(NOTIFY_SOCKET|LISTEN_(FDS|PID|FDNAMES)|CRONMON_(REPLICA|LISTEN))$/;

type Variables = Record<string, string | undefined>;

/**
 * A process's working directory and environment, from the current files. Throws if its cwd or an env file is missing.
 */
export function environmentFor(
  scripts: string,
  settings: Settings,
  inherited: Variables = process.env,
  replica = settings.replicas && 1,
): LaunchEnvironment {
  const { cwd: folder, env: pairs } = settings;
  const home = homeFolder();
  const cwd = folderFor(settings);
  if (folder !== undefined && !isFolder(cwd))
    throw new Error(
      `its cwd ${cwd} is not a folder that you may enter${folder.includes("$") ? "; ~ is expanded there, and $ is not" : ""}`,
    );

  // A login sets USER and LOGNAME, but Debian's cron only LOGNAME. The sockets of cronmon's own manager are dropped.
  const user = inherited.LOGNAME === undefined ? {} : { USER: inherited.LOGNAME };
  const own = Object.fromEntries(Object.entries(inherited).filter(([name]) => !NOT_INHERITED.test(name)));
  const env: Variables = { HOME: home, PYTHONUNBUFFERED: "1", ...user, ...own };
  const origins = new Map<string, string>(
    ["HOME", "PYTHONUNBUFFERED", "USER"].flatMap((name) => (name in own ? [] : [[name, "cronmon"] as const])),
  );
  const set = (name: string, value: string, origin: string): void => {
    env[name] = value;
    origins.set(name, origin);
  };
  set("PWD", cwd, "cronmon");
  if (settings.stdin === "terminal") set("TERM", "xterm-256color", "cronmon");
  const warnings: string[] = [];
  const apply = (path: string): void => {
    const { variables, problems, doubts } = readEnvFile(path);
    for (const [name, value] of variables) set(name, value, path);
    warnings.push(...problems, ...doubts);
  };

  const shared = sharedEnvFileOf(scripts);
  try {
    if (existsSync(shared)) apply(shared);
  } catch (error) {
    warnings.push(`${shared} is skipped: ${describeError(error)}`);
  }
  for (const path of envFilesOf(settings)) {
    explained(`cannot read its env-file ${path}`, () => apply(path));
  }
  // As in a shell's assignment, ~ is expanded at the start and after each colon.
  for (const [name, value] of pairs)
    set(
      name,
      value.replace(/(?<=^|:)~(?=[/:]|$)/g, () => home),
      "the script's env directive",
    );
  const port = portOf(settings, replica);
  if (port !== undefined) set("PORT", String(port), `the script's ${settings.listen ? "listen" : "port"} directive`);
  if (replica !== undefined) set("CRONMON_REPLICA", String(replica), "cronmon");
  if (pairs.some(([name, value]) => name === "PATH" && /\$\{?(PATH|HOME)\b/.test(value))) {
    warnings.push(
      "its PATH holds a $, which cronmon does not expand; write the full path of each folder, or set it in the script's code",
    );
  }
  for (const [name] of pairs.filter(([name, value]) => name !== "PATH" && /\$\{\w+\}/.test(value))) {
    warnings.push(
      `its ${name} is taken as it stands, because cronmon does not expand the $ in it; write the full value, or set it in the script's code`,
    );
  }
  const { [UMASK_VARIABLE]: mask, [ZONE_VARIABLE]: _, ...variables } = env;
  const umask = /^0?[0-7]{1,3}$/.test(mask ?? "") ? Number.parseInt(mask ?? "", 8) : undefined;
  if (mask && umask === undefined)
    warnings.push(`${UMASK_VARIABLE} is ignored, because it is not an octal umask such as 022`);
  return { cwd, env: variables, origins, umask: settings.umask ?? umask, warnings };
}
