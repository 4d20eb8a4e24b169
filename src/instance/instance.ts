/** The paths of one cronmon. */
import { existsSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { isAbsolute, join, resolve } from "node:path";
import { attempt } from "../base/errors";
import { canonicalPath, makePrivateFolder } from "../base/files";

/** One cronmon, named by its journal's path. */
export interface Instance {
  readonly journal: string;
  /** The journal's path as the user gave it, with its links unresolved. */
  readonly spelledJournal: string;
  readonly scripts: string;
  /** False if `scripts` is only the default. */
  readonly isScriptsGiven: boolean;
  /** `<journal>.d`, which holds everything else that the instance stores. */
  readonly state: string;
  readonly logs: string;
  readonly socket: string;
  /** Exists from `down` until the next `up`. */
  readonly downMarker: string;
}

/** With no HOME and no entry in /etc/passwd, as under `docker run --user 54321`, it is the root folder. */
export const homeFolder = (): string => process.env.HOME || attempt(homedir) || "/";

export const userId = (): number => process.getuid?.() ?? 0;

/** An XDG base folder. By that specification, a relative value counts as unset. */
export function xdgFolder(variable: string, fallback: string): string {
  const value = process.env[variable];
  return value && isAbsolute(value) ? value : join(homeFolder(), fallback);
}

export function expandTilde(path: string, home = homeFolder()): string {
  return path.replace(/^~(?=\/|$)/, () => home);
}

export const stateFolderOf = (journal: string): string => `${journal}.d`;

export function resolveInstance(paths: { journal?: string | undefined; scripts?: string | undefined }): Instance {
  const config = join(xdgFolder("XDG_CONFIG_HOME", ".config"), "cronmon");
  const spelledJournal = resolve(expandTilde(paths.journal ?? join(config, "journal.json")));
  const journal = canonicalPath(spelledJournal);
  // A journal that was moved by itself, with a link left in its place, has its state beside that link.
  const isStateLeft =
    journal !== spelledJournal && !existsSync(stateFolderOf(journal)) && existsSync(stateFolderOf(spelledJournal));
  const state = isStateLeft ? canonicalPath(stateFolderOf(spelledJournal)) : stateFolderOf(journal);
  return {
    journal,
    spelledJournal,
    scripts: resolve(expandTilde(paths.scripts ?? join(config, "scripts"))),
    isScriptsGiven: paths.scripts !== undefined,
    state,
    logs: join(state, "logs"),
    socket: join(state, "control.sock"),
    downMarker: join(state, "down"),
  };
}

/** The paths are as they were spelled, so that they still lead to the instance when a link has been changed. */
export const instanceFlags = ({ spelledJournal, scripts }: Instance): string[] => ["-j", spelledJournal, "-s", scripts];

export function makeStateFolder(path: string): void {
  const ignoreFile = join(path, ".gitignore");
  if (existsSync(ignoreFile)) return;
  makePrivateFolder(path);
  // People keep ~/.config in git.
  attempt(() => writeFileSync(ignoreFile, "*\n", { mode: 0o600 }));
}
