/**
 * Lets a rescan skip unchanged scripts. The folder's ctime shows added and removed names, and an inotify watch on each
 * file shows edits, even through another hard link. Symlinks and unwatched files are still checked.
 */
import { closeSync, lstatSync, readSync, type Stats, statfsSync, statSync } from "node:fs";
import { join } from "node:path";
import { isReady, openInotify, unwatchFile, watchFile } from "../../native";
import { attempt } from "../base/errors";
import { listNames, readEntry } from "./scan";

/** ext2 to ext4, XFS, Btrfs, ZFS, F2FS, tmpfs and overlayfs. On others, inotify may miss a change. */
const LOCAL_FILE_SYSTEMS = [0xef53, 0x58465342, 0x9123683e, 0x2fc12fc1, 0xf2f52010, 0x01021994, 0x794c7630];
/** A folder that changed this recently may change again without getting a new timestamp. */
const COARSEST_TIME = 2500;

export class FileWatches {
  readonly #folder: string;
  #fd: number | undefined;
  #watches = new Set<number>();
  /** The folder as it was when the watches were set, and the stamps of the entries that have none. */
  #seen: { folder: Stats; isYoung: boolean; unwatched: [name: string, stamp: string | undefined][] } | undefined;

  constructor(folder: string) {
    this.#folder = folder;
  }

  /** Whether nothing has changed since the last call. If not, a full scan has to follow. */
  isUnchanged(): boolean {
    const [seen, fd] = [this.#seen, this.#fd];
    const check = (): boolean => {
      const { ino, dev, ctimeMs } = statSync(this.#folder);
      if (!seen || seen.isYoung || fd === undefined || isReady(fd, "read")) return false;
      if (ino !== seen.folder.ino || dev !== seen.folder.dev || ctimeMs !== seen.folder.ctimeMs) return false;
      return seen.unwatched.every(([name, stamp]) => readEntry(this.#folder, name)?.stamp === stamp);
    };
    if (attempt(check)) return true;
    this.#seen = undefined;
    attempt(() => LOCAL_FILE_SYSTEMS.includes(statfsSync(this.#folder).type >>> 0) && this.#watchAll());
    return false;
  }

  close(): void {
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = this.#seen = undefined;
  }

  #watchAll(): void {
    this.#fd ??= openInotify();
    const fd = this.#fd;
    const folder = statSync(this.#folder);
    const unwatched: [string, string | undefined][] = [];
    const watches = new Set<number>();
    for (const name of listNames(this.#folder)) {
      const path = join(this.#folder, name);
      const stats = lstatSync(path);
      const watch = stats.isFile() && stats.dev === folder.dev ? attempt(() => watchFile(fd, path)) : undefined;
      if (watch !== undefined) watches.add(watch);
      else if (!stats.isDirectory()) unwatched.push([name, readEntry(this.#folder, name)?.stamp]);
    }
    for (const stale of this.#watches.difference(watches)) unwatchFile(fd, stale);
    this.#watches = watches;
    for (const events = Buffer.allocUnsafe(64 * 1024); isReady(fd, "read"); ) readSync(fd, events);
    this.#seen = { folder, unwatched, isYoung: Math.abs(Date.now() - folder.ctimeMs) < COARSEST_TIME };
  }
}
