/**
 * An instance's claim and the marks of its processes come from the path that its journal had when its supervisor
 * started. The journal may have been moved or linked since, so the earlier paths are looked at too.
 */

import { existsSync, readFileSync, readlinkSync, statSync, symlinkSync } from "node:fs";
import { isAbsolute, join } from "node:path";
import { attempt } from "../base/errors";
import { canonicalPath, MOST_LINKS, replaceFile, UNSYNCED } from "../base/files";
import { hasShape, isRecord } from "../base/shape";
import { type Instance, makeStateFolder, resolveInstance, stateFolderOf, userId } from "./instance";

export interface KnownPath {
  readonly journal: string;
  /** The supervisor that started with this path, and the state folder's inode then, which differs in a copy. */
  readonly pid?: number;
  readonly inode?: string;
}

/** Hashes the path with the user and the PID namespace, so that it differs for other users and containers. */
export function pathHash(journal: string): Buffer {
  const namespace = attempt(() => readlinkSync("/proc/self/ns/pid"));
  return Bun.CryptoHasher.hash("sha256", `${userId()}\0${namespace}\0${journal}`);
}

const listOf = ({ state }: Instance): string => join(state, "paths.json");

export function inodeOf({ state }: Instance): string | undefined {
  const stats = attempt(() => statSync(state));
  return stats && `${stats.dev}:${stats.ino}`;
}

function recordedPaths(instance: Instance): KnownPath[] {
  const stored: unknown = attempt(() => JSON.parse(readFileSync(listOf(instance), "utf8")));
  const paths: unknown[] = isRecord(stored) && Array.isArray(stored.paths) ? stored.paths : [];
  return paths.filter((path): path is KnownPath =>
    hasShape(path, { journal: "string", pid: "number?", inode: "string?" }),
  );
}

/** What the path would have resolved to before each of its symlinks was made, including links to links. */
function pathsBeforeLinks(spelled: string): string[] {
  const paths: string[] = [];
  let [folder, rest] = ["/", spelled.split("/")];
  while (rest.length > 0 && paths.length < MOST_LINKS) {
    const [name = "", ...after] = rest;
    const here = join(folder, name);
    const target = attempt(() => readlinkSync(here));
    if (target === undefined) [folder, rest] = [here, after];
    else {
      paths.push(join(here, ...after));
      [folder, rest] = [isAbsolute(target) ? "/" : folder, [...target.split("/"), ...after]];
    }
  }
  return paths;
}

/** The journal's earlier paths: the recorded ones, and those inferred from the symlinks in its path. */
export function formerPaths(instance: Instance): KnownPath[] {
  const { journal } = instance;
  const paths = new Map<string, KnownPath>();
  // The guard and the crontab of 1.0.0 pass on the resolved path, so the usual spelling is tried too.
  for (const spelled of new Set([instance, resolveInstance({})].map((one) => one.spelledJournal))) {
    for (const path of spelled === journal ? [] : pathsBeforeLinks(spelled)) {
      if (canonicalPath(path) === journal) paths.set(path, { journal: path });
    }
  }
  for (const path of recordedPaths(instance)) paths.set(path.journal, path);
  paths.delete(journal);
  return [...paths.values()];
}

/** Records the current path, and former ones that still have processes. Not synced: a power cut ends those anyway. */
export function recordPaths(instance: Instance, former: readonly KnownPath[]): void {
  const { journal, state } = instance;
  attempt(() => {
    makeStateFolder(state);
    const paths = [{ journal, pid: process.pid, inode: inodeOf(instance) }, ...former];
    replaceFile(listOf(instance), `${JSON.stringify({ version: 1, paths })}\n`, UNSYNCED);
  });
  // If only the journal was moved, add a link so that its new path leads to the same state folder.
  if (state !== stateFolderOf(journal)) attempt(() => symlinkSync(state, stateFolderOf(journal)));
}

export const hasRecordedPaths = (instance: Instance): boolean => existsSync(listOf(instance));
