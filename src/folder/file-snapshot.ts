/** Lists the files that `watch` patterns match. All calls are async, since the files may be on a server that hangs. */
import type { Stats } from "node:fs";
import { readdir, realpath, stat } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { expandTilde } from "../instance/instance";

export const MOST_WATCHED_FILES = 50_000;

/** These folders are skipped unless a pattern names them. */
const LEFT_OUT = [".git", "node_modules", "__pycache__"];
/** The temporary files that editors and rsync write before the real file. */
const DRAFT = /~$|^\..+\.(sw[a-p]|[A-Za-z\d]{6})$|^#.*#$|^\.#|^4913$/s;

export const isDraft = (name: string): boolean => DRAFT.test(name) && !name.startsWith(".env");

/** One pattern: the path that it begins with, and the glob that follows, cut at its slashes. */
export interface WatchPattern {
  readonly base: string;
  readonly glob: Bun.Glob;
  /** How many folders below `base` a match can lie. */
  readonly depth: number;
  readonly leftOut: readonly string[];
}

export function compilePattern(cwd: string, pattern: string): WatchPattern {
  const parts = expandTilde(pattern).split("/");
  const first = parts.findIndex((part) => /[*?[{]/.test(part));
  const rest = first < 0 ? ["**"] : parts.slice(first).filter(Boolean);
  return {
    base: resolve(cwd, first < 0 ? parts.join("/") : `${parts.slice(0, first).join("/")}${first > 0 ? "/" : ""}`),
    glob: new Bun.Glob(rest.join("/")),
    depth: rest.some((part) => part.includes("**")) ? Infinity : rest.length - 1,
    leftOut: LEFT_OUT.filter((name) => !pattern.includes(name)),
  };
}

export interface Snapshot {
  /** For each path, a stamp that differs after any change, and the time of the last change. */
  readonly files: Map<string, { readonly stamp: string; readonly changedAt: number }>;
  /** The folders for inotify to watch, each with the subfolders to leave out. */
  readonly roots: Map<string, string[]>;
  isCutShort: boolean;
}

const isGone = (error: unknown): undefined => {
  if (["ENOENT", "ENOTDIR", "ELOOP", "EACCES"].includes(Object(error).code)) return undefined;
  throw error;
};

/** `isOwn` identifies cronmon's own files. Rejects on a temporary failure, which must not be taken for a change. */
export async function takeSnapshot(
  patterns: readonly WatchPattern[],
  isOwn: (real: string) => boolean,
): Promise<Snapshot> {
  const snapshot: Snapshot = { files: new Map(), roots: new Map(), isCutShort: false };
  const entered = new Set<string>();
  const note = (path: string, real: string, { ino, size, mtimeMs, ctimeMs }: Stats): void => {
    snapshot.isCutShort ||= snapshot.files.size >= MOST_WATCHED_FILES;
    if (!snapshot.isCutShort)
      snapshot.files.set(path, { stamp: `${real}:${ino}:${size}:${mtimeMs}`, changedAt: ctimeMs });
  };
  for (const { base, glob, depth, leftOut } of patterns) {
    const realBase = await realpath(base).catch(isGone);
    const stats = realBase === undefined ? undefined : await stat(realBase).catch(isGone);
    if (realBase === undefined || !stats) continue;
    const root = stats.isDirectory() ? realBase : dirname(realBase);
    const skipped = snapshot.roots.get(root) ?? [];
    snapshot.roots.set(root, skipped);
    const visited = new Set<string>();
    /** If a folder matches, every file in it matches too. */
    const walk = async (folder: string, real: string, level: number, isInMatch: boolean): Promise<void> => {
      visited.add(real);
      entered.add(real);
      for (const entry of (await readdir(real, { withFileTypes: true }).catch(isGone)) ?? []) {
        const [relative, here] = [join(folder, entry.name), join(real, entry.name)];
        const target = entry.isSymbolicLink() ? await realpath(here).catch(isGone) : here;
        if (entry.isDirectory()) skipped.push(here);
        if (
          target === undefined ||
          snapshot.isCutShort ||
          leftOut.includes(entry.name) ||
          (isOwn(target) && !isOwn(realBase))
        )
          continue;
        const matches = isInMatch || glob.match(relative);
        const found = matches || !entry.isFile() ? await stat(target).catch(isGone) : undefined;
        if (found?.isDirectory() && (matches || level < depth) && !visited.has(target))
          await walk(relative, target, level + 1, matches);
        else if (found?.isFile() && matches && !isDraft(entry.name)) note(join(base, relative), target, found);
      }
    };
    if (stats.isDirectory()) await walk("", realBase, 0, false);
    else {
      note(base, realBase, stats);
      for (const entry of (await readdir(root, { withFileTypes: true }).catch(isGone)) ?? [])
        if (entry.isDirectory()) skipped.push(join(root, entry.name));
    }
  }
  for (const [root, skipped] of snapshot.roots)
    snapshot.roots.set(
      root,
      [...new Set(skipped)].filter((folder) => !entered.has(folder)),
    );
  return snapshot;
}
