/**
 * Logs changes to a large state file, so that a job's run appends a line instead of rewriting the file. Each full write
 * names its changes by an ID. Two logs alternate, so the old one survives until the new text is synced.
 */
import { closeSync, fstatSync, openSync, readFileSync, writeFileSync } from "node:fs";
import { attempt } from "../base/errors";
import { syncAndClose } from "../base/sync";

/** A service's entry as JSON, or undefined if it has none any more. */
export type Change = readonly [name: string, json: string | undefined];

export const changesPath = (path: string, id: number): string => `${path}.changes-${id % 2}`;

/** Skips a line that is torn, or that belongs to an earlier version of the state file. */
export function applyChanges(entries: Map<string, unknown>, path: string, id: number): void {
  for (const line of attempt(() => readFileSync(changesPath(path, id), "utf8"))?.split("\n") ?? []) {
    const change: unknown = attempt(() => JSON.parse(line));
    if (!Array.isArray(change) || change[0] !== id) continue;
    if (change.length > 2) entries.set(String(change[1]), change[2]);
    else entries.delete(String(change[1]));
  }
}

/** Appends the changes that follow one full write of a state file. */
export class ChangeWriter {
  size = 0;
  /** Resolves when all that has been appended is synced. */
  synced: Promise<unknown> = Promise.resolve();
  readonly #path: string;
  readonly #id: number;
  /** A descriptor for the sync that follows the one under way. */
  #next: number | undefined;
  #isSyncing = false;

  constructor(path: string, id: number) {
    this.#path = changesPath(path, id);
    this.#id = id;
  }

  /** Throws if the changes cannot be written, or if the earlier ones are no longer in the file. */
  append(changes: readonly Change[]): void {
    const lines = changes.map(([name, json]) => `[${this.#id},${JSON.stringify(name)}${json ? `,${json}` : ""}]\n`);
    const bytes = Buffer.from(lines.join(""));
    const fd = openSync(this.#path, this.size === 0 ? "w" : "a", 0o600);
    try {
      if (fstatSync(fd).size !== this.size) throw new Error("another program has changed it");
      writeFileSync(fd, bytes);
    } catch (error) {
      closeSync(fd);
      throw error;
    }
    this.size += bytes.length;
    if (this.#next !== undefined) closeSync(this.#next);
    this.#next = fd;
    if (!this.#isSyncing) this.synced = this.#sync();
  }

  async #sync(): Promise<void> {
    this.#isSyncing = true;
    for (let fd = this.#next; fd !== undefined; fd = this.#next) {
      this.#next = undefined;
      await syncAndClose(fd);
    }
    this.#isSyncing = false;
  }
}
