/** Where a service's logs are. */

import { existsSync } from "node:fs";
import { join } from "node:path";
import { attempt } from "../base/errors";
import { boundedFileName, followLinks } from "../base/files";
import { GZIP_SUFFIX } from "../base/gzip-blocks";

export const logPath = (folder: string, service: string): string => join(folder, `${boundedFileName(service)}.log`);

/** The real path of a log. A log that is a link, such as to a larger disk, rotates at the link's target. */
export const logTarget = (path: string): string => attempt(() => followLinks(path)) ?? path;

/**
 * The current log, then the rotated ones, newest first, named without any .gz suffix. Files that were rotated before
 * the log became a link come last.
 */
export function logGenerations(path: string): string[] {
  const target = logTarget(path);
  return target === path ? numberedFrom(path) : [...numberedFrom(target), ...numberedFrom(path).slice(1)];
}

export function numberedFrom(path: string): string[] {
  const paths = [path];
  // A rotation under way leaves one number vacant.
  const isTaken = (age: number): boolean => existsSync(`${path}.${age}`) || existsSync(`${path}.${age}${GZIP_SUFFIX}`);
  while (isTaken(paths.length) || isTaken(paths.length + 1)) {
    paths.push(`${path}.${paths.length}`);
  }
  return paths;
}
