/** Syncs files to the disk without making the main thread wait. */
import { closeSync, fdatasync } from "node:fs";
import { attempt } from "./errors";

let last: Promise<unknown> | undefined;

/**
 * Syncs a file off the main thread, since a busy disk can take seconds. Syncs take turns: Bun's pool may have only two
 * threads, and reads need one. Resolves with the error, if there was one.
 */
export function syncInBackground(fd: number): Promise<Error | null> {
  const sync = (): Promise<Error | null> => new Promise((resolve) => fdatasync(fd, resolve));
  const result = last ? last.then(sync) : sync();
  last = result;
  return result;
}

export async function syncAndClose(fd: number): Promise<Error | null> {
  const error = await syncInBackground(fd);
  attempt(() => closeSync(fd));
  return error;
}
