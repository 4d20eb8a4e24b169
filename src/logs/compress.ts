/** Compresses rotated logs, off the main thread and one at a time. */

import { closeSync, existsSync, fstatSync, futimesSync, openSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { nextTurn } from "../base/clock";
import { attempt, describeError, errorCode } from "../base/errors";
import { isSameFile, readAt, statIfExists } from "../base/files";
import { BLOCK_SIZE, compressBlock, GZIP_SUFFIX } from "../base/gzip-blocks";
import { syncInBackground } from "../base/sync";
import { mayWrite } from "../instance/write-check";
import { logGenerations, logTarget } from "./paths";

let queue: Promise<void> = Promise.resolve();
const queued = new Set<string>();
const failing = new Set<string>();

const uncompressedOf = (log: string): string[] =>
  logGenerations(log)
    .slice(1)
    .filter((path) => existsSync(path));

/** Deletes the plain file only once the compressed one is complete and synced. Until then readers use the plain one. */
async function compressOne(log: string, path: string): Promise<void> {
  const draft = `${path.replace(/\.\d+$/, "")}.compressing`;
  const source = openSync(path, "r");
  let output: number | undefined;
  try {
    const stats = fstatSync(source);
    output = openSync(draft, "w", 0o600);
    for (let position = 0; position === 0 || position < stats.size; position += BLOCK_SIZE)
      writeFileSync(output, await compressBlock(readAt(source, position, BLOCK_SIZE), stats));
    futimesSync(output, stats.atime, stats.mtime);
    const failure = await syncInBackground(output);
    if (failure && errorCode(failure) !== "EINVAL") throw failure;
    // A rotation may have renumbered or deleted the file meanwhile.
    const current = uncompressedOf(log).find((one) => isSameFile(statIfExists(one), stats));
    if (current === undefined || !mayWrite()) return;
    renameSync(draft, current + GZIP_SUFFIX);
    rmSync(current);
  } finally {
    closeSync(source);
    if (output !== undefined) closeSync(output);
    if (mayWrite()) attempt(() => rmSync(draft, { force: true }));
  }
}

/** Returns at once. What cannot be compressed stays as it is, and is tried again after the next rotation. */
export function compressRotated(log: string, warn: (message: string) => void): void {
  if (queued.has(log)) return;
  queued.add(log);
  queue = queue.then(async () => {
    await nextTurn();
    queued.delete(log);
    try {
      // The newest comes first, since it is kept the longest.
      const [newest] = mayWrite() ? uncompressedOf(log) : [];
      if (newest === undefined) return;
      await compressOne(log, newest);
      failing.delete(log);
      compressRotated(log, warn);
    } catch (error) {
      if (!failing.has(log)) warn(`cannot compress the rotated files of ${logTarget(log)}: ${describeError(error)}`);
      failing.add(log);
    }
  });
}
