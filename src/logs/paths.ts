/** Where a service's logs are. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { boundedFileName } from "../base/files";

export const logPath = (folder: string, service: string): string => join(folder, `${boundedFileName(service)}.log`);

/** The current log, then the rotated ones, newest first. */
export function logGenerations(path: string): string[] {
  const paths = [path];
  // A rotation under way leaves one number vacant.
  while (existsSync(`${path}.${paths.length}`) || existsSync(`${path}.${paths.length + 1}`)) {
    paths.push(`${path}.${paths.length}`);
  }
  return paths;
}
