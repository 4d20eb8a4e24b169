/** Reads and writes the small files that hold what is known of the services. */

import { closeSync, existsSync, readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { duplicate } from "../../native";
import { attempt, describeError, errorCode, explained } from "../base/errors";
import { readAt, replaceFile, statIfExists, withFile } from "../base/files";
import { isRecord } from "../base/shape";
import { syncAndClose } from "../base/sync";
import { decodeText } from "../base/text";
import { makeStateFolder } from "./instance";
import type { Change } from "./state-changes";
import { applyChanges, ChangeWriter, changesPath } from "./state-changes";
import { mayWrite } from "./write-check";

/** Small files that each read `{"version": 1, "services": {NAME: ...}}`. */
export interface StateFiles {
  /** The values by service; none if the file is missing or damaged. */
  read(file: string): Map<string, unknown>;
  /** Returns whether the text is now safe from this process's death. */
  write(file: string, text: string): boolean;
  /** Stores only these changes to the last text. If it returns false, the whole text has to be written. */
  amend?(file: string, changes: readonly Change[]): boolean;
  isMissing(file: string): boolean;
  /** Resolves when what has been written is safe from a power cut too, or cannot be made so. */
  synced(): Promise<void>;
}

/** A smaller file is written whole at each change, which costs the disk no more than a line does. */
const LARGE_TEXT = 4096;

const unsyncedOf = (path: string): string => `${path}.new`;

function parse(path: string): Map<string, unknown> {
  const stored: unknown = JSON.parse(decodeText(readFileSync(path)));
  if (!isRecord(stored) || !isRecord(stored.services)) throw new SyntaxError('it has no "services"');
  const entries = new Map(Object.entries(stored.services));
  if (typeof stored.changes === "number") applyChanges(entries, path.replace(/\.new$/, ""), stored.changes);
  return entries;
}

/** Reads the `.new` file that a supervisor died before syncing, unless it is damaged or 1.0.0 has written since. */
function readUnsynced(path: string): Map<string, unknown> | undefined {
  return attempt(() => {
    const written = statIfExists(unsyncedOf(path))?.mtimeMs;
    return written !== undefined && written >= (statIfExists(path)?.mtimeMs ?? 0) ? parse(unsyncedOf(path)) : undefined;
  });
}

/** Picks a new ID whose changes go to the other log, so that those of the synced file are not overwritten. */
function nextChangesId(path: string): number {
  const head = attempt(() => withFile(path, "r", (fd) => readAt(fd, 0, 32).toString("latin1")));
  const synced = Number(/^\{"changes":(\d+)/.exec(head ?? "")?.[1] ?? 0);
  return 2 * Math.floor(Math.random() * 2 ** 40) + 1 - (synced % 2);
}

/** Throws if the file exists and cannot be understood. */
export function readStateFile(path: string): Map<string, unknown> {
  return readUnsynced(path) ?? (existsSync(path) ? parse(path) : new Map());
}

/** Writes and syncs at once, for a process that cannot retry later. Throws if the file cannot be written. */
export function writeStateFile(folder: string, file: string, text: string): void {
  const path = join(folder, file);
  explained(`cannot write ${path}`, () => {
    makeStateFolder(folder);
    replaceFile(path, text);
    rmSync(unsyncedOf(path), { force: true });
  });
}

/**
 * The state files on a disk. Nothing waits for a sync: new content is written to `FILE.new`, where readers find it, and
 * is renamed to `FILE` once it is synced.
 */
export class StateFolder implements StateFiles {
  readonly #folder: string;
  readonly #warn: (message: string) => void;
  /** For each file that is being synced, the descriptor of a newer text, which is next. */
  readonly #syncing = new Map<string, { newer: number | undefined; done: Promise<void> }>();
  readonly #failing = new Set<string>();
  /** For each large file, its length at the last full write, and the writer of the changes since. */
  readonly #amendable = new Map<string, { length: number; changes: ChangeWriter }>();
  /** The files whose latest content is not yet under their own name, and for which no sync is in progress. */
  readonly #unfinished = new Set<string>();

  readonly #onFault: ((path: string, error: unknown) => void) | undefined;

  /** `warn` is called once per outage, and `onFault` for each write that fails. */
  constructor(folder: string, warn: (message: string) => void, onFault?: (path: string, error: unknown) => void) {
    this.#onFault = onFault;
    this.#folder = folder;
    this.#warn = warn;
  }

  read(file: string): Map<string, unknown> {
    const path = join(this.#folder, file);
    if ([unsyncedOf(path), changesPath(path, 0), changesPath(path, 1)].some((one) => existsSync(one)))
      this.#unfinished.add(path);
    try {
      return readStateFile(path);
    } catch (error) {
      const isDamaged = errorCode(error) === undefined;
      if (isDamaged) attempt(() => renameSync(path, `${path}.damaged`));
      this.#warn(`cannot read ${path}: ${describeError(error)}${isDamaged ? "; it is set aside as .damaged" : ""}`);
      return new Map();
    }
  }

  write(file: string, text: string): boolean {
    if (!mayWrite()) return false;
    const path = join(this.#folder, file);
    const id = text.length > LARGE_TEXT ? nextChangesId(path) : undefined;
    this.#amendable.delete(path);
    let fd = -1;
    // The sync comes later, by a descriptor of its own.
    const beforePublishing = (written: number): void => {
      fd = duplicate(written);
    };
    try {
      makeStateFolder(this.#folder);
      replaceFile(unsyncedOf(path), id === undefined ? text : `{"changes":${id},${text.slice(1)}`, {
        beforePublishing,
      });
    } catch (error) {
      if (fd >= 0) attempt(() => closeSync(fd));
      this.#fail(path, error);
      return false;
    }
    this.#unfinished.delete(path);
    if (id !== undefined) this.#amendable.set(path, { length: text.length, changes: new ChangeWriter(path, id) });
    const syncing = this.#syncing.get(path);
    if (!syncing) this.#syncing.set(path, { newer: undefined, done: this.#sync(path, fd) });
    else {
      const superseded = syncing.newer;
      syncing.newer = fd;
      if (superseded !== undefined) attempt(() => closeSync(superseded));
    }
    return true;
  }

  amend(file: string, changes: readonly Change[]): boolean {
    const path = join(this.#folder, file);
    const last = this.#amendable.get(path);
    // Once the changes are longer than the file, rewrite it whole. That at most doubles the bytes written.
    if (!last || !mayWrite() || (last.changes.size > last.length && !this.#syncing.has(path))) return false;
    try {
      last.changes.append(changes);
      return true;
    } catch {
      this.#amendable.delete(path);
      return false;
    }
  }

  isMissing(file: string): boolean {
    const path = join(this.#folder, file);
    return this.#unfinished.has(path) || !(this.#syncing.has(path) || existsSync(path));
  }

  async synced(): Promise<void> {
    const changes = [...this.#amendable.values()].map((last) => last.changes.synced);
    await Promise.all([...[...this.#syncing.values()].map(({ done }) => done), ...changes]);
  }

  async #sync(path: string, fd: number): Promise<void> {
    const failure = await syncAndClose(fd);
    const syncing = this.#syncing.get(path);
    const newer = syncing?.newer;
    if (syncing && newer !== undefined) {
      syncing.newer = undefined;
      return this.#sync(path, newer);
    }
    this.#syncing.delete(path);
    try {
      // Some file systems cannot sync at all.
      if (failure && errorCode(failure) !== "EINVAL") throw failure;
      if (mayWrite()) renameSync(unsyncedOf(path), path);
      this.#failing.delete(path);
    } catch (error) {
      this.#unfinished.add(path);
      if (errorCode(error) !== "ENOENT") this.#fail(path, error);
    }
  }

  #fail(path: string, error: unknown): void {
    if (!this.#failing.has(path)) this.#warn(`cannot write ${path}: ${describeError(error)}; cronmon keeps trying`);
    this.#failing.add(path);
    this.#onFault?.(path, error);
  }
}
