/** The scripts folder on a real disk, behind an interface for which the simulation can stand in. */
import { closeSync, fstatSync, openSync, statSync } from "node:fs";
import { attempt } from "../base/errors";
import { isSameFile } from "../base/files";
import { FileWatches } from "./file-watches";
import { ChangeHints } from "./inotify";
import { readRevision } from "./revision";
import { type Entry, isOpenForWriting, listNames, readEntry } from "./scan";

/** All that `ScriptFolder` needs from the file system. A call throws if it cannot find the answer. */
export interface FolderSource {
  readonly path: string;
  names(): string[];
  entry(name: string): Entry | undefined;
  /** After `names` has found no folder: whether it is gone for good, rather than moved away or unmounted. */
  wasDeleted(): boolean;
  isOpenForWriting(entry: Entry): boolean;
  revision(entry: Entry, signal: AbortSignal): string | Promise<string>;
  /** Makes sure that `onHint` is called on changes. Resolves with whether a new watch had to be set up. */
  watch(onHint: () => void): Promise<boolean>;
  /** True only if a scan would find nothing new. Otherwise one has to follow. */
  isUnchanged(): boolean;
  close(): Promise<void>;
}

export function folderOnDisk(path: string): FolderSource {
  let fd: number | undefined;
  let hints: ChangeHints | undefined;
  const watches = new FileWatches(path);
  const keepOpen = (next: number | undefined): void => {
    if (fd !== undefined) closeSync(fd);
    fd = next;
  };
  return {
    path,
    names() {
      const names = listNames(path);
      if (fd === undefined || !isSameFile(fstatSync(fd), statSync(path))) keepOpen(openSync(path, "r"));
      return names;
    },
    entry: (name) => readEntry(path, name),
    wasDeleted: () => attempt(() => fd !== undefined && fstatSync(fd).nlink === 0) ?? false,
    isOpenForWriting: (entry) => isOpenForWriting(entry.path),
    revision: readRevision,
    watch(onHint) {
      hints ??= new ChangeHints(path, onHint);
      return hints.renew();
    },
    isUnchanged: () => hints?.isWorking === true && watches.isUnchanged(),
    async close() {
      keepOpen(undefined);
      await hints?.close();
      watches.close();
    },
  };
}
