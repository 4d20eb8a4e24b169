/** Measures the room that logs take, and frees it. */

import { rmSync, truncateSync } from "node:fs";
import { attempt, explained } from "../base/errors";
import { statIfExists } from "../base/files";
import { GZIP_SUFFIX } from "../base/gzip-blocks";
import { logGenerations } from "./paths";

/** The current file comes first. A log may be a link to /dev/null, which is left out. */
function filesOf(log: string): { path: string; size: number; isCurrent: boolean }[] {
  return logGenerations(log).flatMap((generation, age) =>
    (age === 0 ? [generation] : [generation, generation + GZIP_SUFFIX]).flatMap((path) => {
      const stats = attempt(() => statIfExists(path));
      return stats?.isFile() ? { path, size: stats.size, isCurrent: age === 0 } : [];
    }),
  );
}

/** In bytes, with the rotated files. */
export const roomOf = (log: string): number => filesOf(log).reduce((sum, { size }) => sum + size, 0);

/** Returns how many bytes it has freed. The current file is emptied and stays, since the supervisor appends to it. */
export function clearLog(log: string): number {
  const files = filesOf(log);
  // From the oldest, so that the numbers of those that are left have no gap.
  for (const { path, isCurrent } of files.toReversed())
    explained(`cannot clear ${path}`, () => (isCurrent ? truncateSync(path) : rmSync(path, { force: true })));
  return files.reduce((sum, { size }) => sum + size, 0);
}
