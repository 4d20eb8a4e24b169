/** One file of a rotated log or journal. An old one may be compressed, even while it is being read. */

import { closeSync, fstatSync, openSync } from "node:fs";
import { duplicate } from "../../native";
import { attempt, errorCode, explained } from "./errors";
import { isSameFile, readAt, statIfExists, withFile } from "./files";
import { GZIP_SUFFIX, GzipContent, type Origin, readBlockHeader } from "./gzip-blocks";

/** A compressed file has the identity of the file that it was made from. */
export interface Identity extends Origin {
  readonly dev: number;
  readonly isCompressed?: boolean;
}

export interface Content {
  read(position: number, length: number): Buffer;
}

export interface Generation extends Content {
  identity(): Identity;
  size(): number;
  close(): void;
}

export function isSameGeneration(a: Identity | undefined, b: Identity | undefined): boolean {
  if (!a || !b || a.ino !== b.ino || a.dev !== b.dev) return false;
  return !(a.isCompressed || b.isCompressed) || a.mtimeMs === b.mtimeMs;
}

function identityOfCompressed(fd: number): Identity {
  const stats = fstatSync(fd);
  const { ino, mtimeMs } = readBlockHeader(fd, 0) ?? stats;
  return { ino, mtimeMs, dev: stats.dev, isCompressed: true };
}

export function identityAt(path: string): Identity | undefined {
  const compressed = path + GZIP_SUFFIX;
  return (
    statIfExists(path) ?? (statIfExists(compressed) && attempt(() => withFile(compressed, "r", identityOfCompressed)))
  );
}

function openIfExists(path: string): number | undefined {
  try {
    return openSync(path, "r");
  } catch (error) {
    if (errorCode(error) === "ENOENT") return undefined;
    throw error;
  }
}

function openCompressed(path: string): Generation | undefined {
  const fd = openIfExists(path);
  if (fd === undefined) return undefined;
  const [identity, content] = [identityOfCompressed(fd), new GzipContent(fd)];
  return {
    identity: () => identity,
    size: () => content.size,
    read: (position, length) => explained(`cannot read ${path}`, () => content.read(position, length)),
    close: () => closeSync(fd),
  };
}

/** `own` is a descriptor to use in place of a new one, if it is for that file. */
export function openGeneration(path: string | undefined, own?: number): Generation | undefined {
  if (path === undefined) return undefined;
  const fd = own !== undefined && isSameFile(fstatSync(own), statIfExists(path)) ? duplicate(own) : openIfExists(path);
  if (fd === undefined) return openCompressed(path + GZIP_SUFFIX);
  return {
    identity: () => fstatSync(fd),
    size: () => fstatSync(fd).size,
    read: (position, length) => readAt(fd, position, length),
    close: () => closeSync(fd),
  };
}
