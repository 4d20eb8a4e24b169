/** Lists the scripts folder, by `stat` alone. */

import { lstatSync, readdirSync, type Stats, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { probeReadLease } from "../../native";
import { attempt, errorCode } from "../base/errors";
import { networkFileSystem, readAt, withFile } from "../base/files";
import { isDocumentName, isServiceName } from "../script/names";
import { examineText } from "../script/text-form";

/** An entry of the scripts folder, as far as `stat` tells. */
export interface Entry {
  readonly name: string;
  readonly path: string;
  /** A link that leads nowhere counts, so that it is reported rather than ignored. */
  readonly isExecutable: boolean;
  readonly isLink: boolean;
  readonly size: number;
  /** Differs after any change to the entry or its target. */
  readonly stamp: string;
  /** Stays the same through a rename. */
  readonly fileId: string;
  readonly changedAt: number;
}

/** An entry that has stopped changing, with the revision of its content. */
export interface Script extends Entry {
  readonly revision: string;
}

/** Where timestamps have a resolution of one or two seconds, a second edit in that time leaves the stamp unchanged. */
const COARSEST_TIME = 2000;

function stampOf({ ino, size, mtimeMs, ctimeMs, mode, uid }: Stats): string {
  const mayChangeUnseen = ctimeMs % 1000 === 0 && Math.abs(Date.now() - ctimeMs) < COARSEST_TIME + 500;
  return `${ino}:${size}:${mtimeMs}:${ctimeMs}:${mode}:${uid}${mayChangeUnseen ? ":young" : ""}`;
}

/** Some file systems use all 64 bits of an inode number. */
function fileIdOf(path: string, { ino, birthtimeMs }: Stats): string {
  return `${Number.isSafeInteger(ino) ? ino : lstatSync(path, { bigint: true }).ino}:${birthtimeMs}`;
}

/** Whether the file begins with "#!". An unreadable file counts too, so that it is not taken for removed. */
function mayBeScript(path: string): boolean {
  const start = attempt(() => withFile(path, "r", (fd) => readAt(fd, 0, 256)));
  return !start || (examineText(start)?.text.startsWith("#!") ?? false);
}

/** Undefined if the name is nothing that could be a service. Throws if the entry cannot be examined. */
export function readEntry(folder: string, name: string): Entry | undefined {
  const path = join(folder, name);
  const entry = lstatSync(path, { throwIfNoEntry: false });
  if (!entry) return undefined;
  const isLink = entry.isSymbolicLink();
  const target = isLink ? attempt(() => statSync(path)) : entry;
  if (target && (!target.isFile() || (isDocumentName(name) && !mayBeScript(path)))) return undefined;
  return {
    name,
    path,
    isExecutable: !target || (target.mode & 0o100) !== 0,
    isLink,
    size: target?.size ?? 0,
    stamp: isLink ? `${stampOf(entry)}>${target && stampOf(target)}` : stampOf(entry),
    fileId: fileIdOf(path, entry),
    changedAt: Math.max(entry.ctimeMs, target?.ctimeMs ?? 0),
  };
}

export const listNames = (folder: string): string[] => readdirSync(folder).filter(isServiceName).sort();

interface Listing {
  readonly entries: Map<string, Entry>;
  /** Names that are not UTF-8, and so cannot be passed to any file system call. */
  readonly garbled: string[];
}

export function listFolder(folder: string): Listing {
  const listing: Listing = { entries: new Map(), garbled: [] };
  for (const name of listNames(folder)) {
    const entry = readEntry(folder, name);
    if (entry) listing.entries.set(name, entry);
    else if (name.includes("\ufffd")) listing.garbled.push(name);
  }
  return listing;
}

/** False also where the kernel will not say: for another user's file, or over a network. */
export function isOpenForWriting(path: string): boolean {
  try {
    withFile(path, "r", probeReadLease);
    return false;
  } catch (error) {
    return errorCode(error) === "EAGAIN" && !networkFileSystem(path) && !networkFileSystem(dirname(path));
  }
}
