/** A revision is equal for equal content, so that a save that changes nothing restarts nothing. */
import { readSync, realpathSync } from "node:fs";
import { open } from "node:fs/promises";
import { errorCode } from "../base/errors";
import { withFile } from "../base/files";
import type { Entry } from "./scan";

const BLOCK = 256 * 1024;
/** A larger file is read off the main thread. */
const LARGEST_QUICK_FILE = 1024 * 1024;

let block: Buffer | undefined;

function hashNow(fd: number): bigint {
  block ??= Buffer.allocUnsafeSlow(BLOCK);
  let hash = 0n;
  for (let length = readSync(fd, block); length > 0; length = readSync(fd, block)) {
    hash = Bun.hash.wyhash(block.subarray(0, length), hash);
  }
  return hash;
}

async function hashInBackground(path: string, signal: AbortSignal): Promise<bigint> {
  await using file = await open(path, "r");
  const buffer = Buffer.allocUnsafeSlow(2 * BLOCK);
  for (let hash = 0n; ; ) {
    const { bytesRead } = await file.read(buffer, 0, buffer.length, null);
    signal.throwIfAborted();
    if (bytesRead === 0) return hash;
    hash = Bun.hash.wyhash(buffer.subarray(0, bytesRead), hash);
  }
}

/** Throws, or rejects, on a temporary failure, which must not be taken for a change. */
export function readRevision(entry: Entry, signal: AbortSignal): string | Promise<string> {
  const { path, stamp, size, isExecutable, isLink } = entry;
  if (!isExecutable) return "disabled";
  const revisionOf = (hash: bigint): string => `${hash.toString(16)}${isLink ? realpathSync(path) : ""}`;
  const unreadable = (error: unknown): string => {
    if (["EACCES", "ENOENT", "ELOOP", "ENOTDIR"].includes(errorCode(error) ?? "")) return stamp;
    throw error;
  };
  if (size > LARGEST_QUICK_FILE) return hashInBackground(path, signal).then(revisionOf).catch(unreadable);
  try {
    return revisionOf(withFile(path, "r", hashNow));
  } catch (error) {
    return unreadable(error);
  }
}
