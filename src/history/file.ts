/** Appends to a service's history on the disk, rotates it and renames it. */

import { closeSync, existsSync, fstatSync, openSync, renameSync, writeFileSync } from "node:fs";
import { softLimit } from "../../native";
import { errorCode } from "../base/errors";
import { makePrivateFolder, readAt } from "../base/files";
import { syncAndClose } from "../base/sync";
import { makeStateFolder } from "../instance/instance";
import { historyFiles, historyFolder } from "./row";

/** A run takes up to three lines, so this holds about a thousand runs. One older file is kept. */
const LARGEST_FILE = 1024 * 1024;
const NEWLINE = 10;

function openForAppending(state: string, path: string): number {
  try {
    return openSync(path, "a+", 0o600);
  } catch (error) {
    if (errorCode(error) !== "ENOENT") throw error;
    makeStateFolder(state);
    makePrivateFolder(historyFolder(state));
    return openSync(path, "a+", 0o600);
  }
}

/** Throws if the lines cannot be written. With `isSynced`, they are soon safe from a power cut too. */
export function appendToHistory(state: string, name: string, lines: string, isSynced: boolean): void {
  const [current, older] = historyFiles(state, name);
  const fd = openForAppending(state, current);
  try {
    const { size } = fstatSync(fd);
    if (size > 0 && size + Buffer.byteLength(lines) >= Math.min(LARGEST_FILE, softLimit("fileSize"))) {
      renameSync(current, older);
      appendToHistory(state, name, lines, isSynced);
    } else {
      // Start on a new line after a torn one, so that the new line stays readable.
      const isTorn = size > 0 && readAt(fd, size - 1, 1)[0] !== NEWLINE;
      writeFileSync(fd, isTorn ? `\n${lines}` : lines);
    }
  } catch (error) {
    closeSync(fd);
    throw error;
  }
  if (isSynced) void syncAndClose(fd);
  else closeSync(fd);
}

/** Returns whether the history was moved. It is not moved if `to` already has a history. */
export function moveHistory(state: string, from: string, to: string): boolean {
  const [sources, targets] = [historyFiles(state, from), historyFiles(state, to)];
  if (targets.some((path) => existsSync(path)) || !sources.some((path) => existsSync(path))) return false;
  for (const age of [1, 0] as const) if (existsSync(sources[age])) renameSync(sources[age], targets[age]);
  return true;
}
