import { closeSync, fstatSync, openSync, statSync } from "node:fs";
import { attempt, describeError, errorCode } from "../base/errors";
import { isSameFile } from "../base/files";
import { ChangeHints } from "./inotify";
import { type Entry, isOpenForWriting, type Listing, listFolder, readEntry, readRevision, type Script } from "./scan";

/** How long an entry must hold still before it counts. A save is often several steps, with the file absent between. */
const SETTLE_TIME = 250;
export const RESCAN_INTERVAL = 5000;
const MISSING_RESCAN_INTERVAL = 500;
const GONE = "gone";

export interface ScriptChange {
  readonly name: string;
  readonly before: Script | undefined;
  readonly after: Script | undefined;
}

/** What a change means for a service: nothing, if it is only a touch, or of a file that is not executable. */
export function operationOf({ before, after }: ScriptChange): "add" | "update" | "remove" | undefined {
  if (!before?.isExecutable) return after?.isExecutable ? "add" : undefined;
  if (!after?.isExecutable) return "remove";
  return before.revision === after.revision ? undefined : "update";
}

interface FolderEvents {
  /** After every scan that could read the folder, with the changes that have settled. */
  scanned(changes: readonly ScriptChange[]): void;
  warn(message: string): void;
}

/** The scripts folder as it stands once its files hold still. */
export class ScriptFolder {
  readonly path: string;
  readonly scripts = new Map<string, Script>();
  /** The entries that were there at the first scan, and have not changed since. */
  readonly #original = new Set<string>();
  readonly #events: FolderEvents;
  readonly #hints: ChangeHints;
  readonly #settling = new Map<string, { stamp: string; since: number; isOpen: boolean }>();
  readonly #warned = new Set<string>();
  /** Held open to tell a folder that was deleted from one that was moved away or unmounted. */
  #fd: number | undefined;
  #timer: Timer | undefined;
  #waiters: (() => void)[] = [];
  #hasScanned = false;
  #isWatching = false;
  #closed = false;

  constructor(path: string, events: FolderEvents) {
    this.path = path;
    this.#events = events;
    this.#hints = new ChangeHints(path, () => this.#scan());
  }

  /** Rejects if inotify cannot be had; rescans go on regardless, and try it again. */
  async watch(): Promise<void> {
    this.#isWatching = true;
    if (await this.#hints.renew()) this.#scan();
  }

  /** Like `watch`, with a warning in place of the rejection. */
  watchOrWarn(): Promise<void> {
    return this.watch().catch((error: unknown) => {
      if (errorCode(error) === "ENOENT") return;
      const consequence = `changes are noticed within ${RESCAN_INTERVAL / 1000} s instead of at once`;
      this.#warnOnce("watch", `cannot watch ${this.path}: ${describeError(error)}; ${consequence}`);
    });
  }

  /** Resolves when what is in the folder now has been reported, but for files that are still being written. */
  rescan(): Promise<void> {
    const { promise, resolve } = Promise.withResolvers<void>();
    this.#waiters.push(resolve);
    this.#scan();
    const giveUp = setTimeout(resolve, 4 * SETTLE_TIME);
    return promise.finally(() => clearTimeout(giveUp));
  }

  isSettling(name: string): boolean {
    return this.#settling.has(name);
  }

  isBeingWritten(name: string): boolean {
    return this.#settling.get(name)?.isOpen === true;
  }

  /** The entries that have yet to be reported for the first time. */
  get arriving(): string[] {
    return [...this.#settling.keys()].filter((name) => !this.scripts.has(name));
  }

  isOriginal(name: string): boolean {
    return this.#original.has(name);
  }

  /** Looks at one entry now, so that a start never runs a file in the middle of a save. */
  isCurrent(name: string): boolean {
    if (this.#settling.has(name)) return false;
    const stamp = attempt(() => readEntry(this.path, name)?.stamp ?? GONE);
    if (stamp === undefined || stamp === this.scripts.get(name)?.stamp) return true;
    this.#scan();
    return !this.#settling.has(name) && this.scripts.has(name);
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    this.#release();
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
    await this.#hints.close();
  }

  #scan(): void {
    clearTimeout(this.#timer);
    if (this.#closed) {
      this.#release();
      return;
    }
    const { listing, isThere } = this.#list();
    if (!listing) this.#settling.clear();
    const changes = listing ? this.#compare(listing) : [];

    const now = performance.now();
    let delay = isThere ? RESCAN_INTERVAL : MISSING_RESCAN_INTERVAL;
    for (const { since, isOpen } of this.#settling.values()) {
      delay = Math.min(delay, isOpen ? SETTLE_TIME / 2 : since + SETTLE_TIME - now);
    }
    this.#timer = setTimeout(() => this.#scan(), Math.max(1, Math.ceil(delay)));
    this.#events.scanned(changes);
    for (const { name } of changes) this.#original.delete(name);
    if (this.#settling.values().every(({ isOpen }) => isOpen)) this.#release();
    if (this.#isWatching && listing && isThere) void this.watchOrWarn();
  }

  #release(): void {
    for (const resolve of this.#waiters.splice(0)) resolve();
  }

  #list(): { listing: Listing | undefined; isThere: boolean } {
    try {
      const listing = listFolder(this.path);
      if (this.#fd === undefined || !isSameFile(fstatSync(this.#fd), statSync(this.path))) {
        const fd = openSync(this.path, "r");
        if (this.#fd !== undefined) closeSync(this.#fd);
        this.#fd = fd;
      }
      this.#warned.delete("read");
      return { listing, isThere: true };
    } catch (error) {
      const isThere = errorCode(error) !== "ENOENT";
      const fd = this.#fd;
      if (!isThere && fd !== undefined && attempt(() => fstatSync(fd).nlink) === 0) {
        this.#warnOnce("read", `${this.path} was deleted; make it again and cronmon will find it`);
        return { listing: { entries: new Map(), garbled: [] }, isThere };
      }
      this.#warnOnce("read", `cannot read ${this.path}: ${describeError(error)}; services are left as they are`);
      return { listing: undefined, isThere };
    }
  }

  #compare({ entries, garbled }: Listing): ScriptChange[] {
    for (const name of garbled)
      this.#warnOnce(`name ${name}`, `"${name}" is not run: its name is not UTF-8; rename it`);
    const changes: ScriptChange[] = [];
    const now = performance.now();
    for (const name of new Set([...entries.keys(), ...this.scripts.keys(), ...this.#settling.keys()])) {
      const before = this.scripts.get(name);
      const entry = entries.get(name);
      if (entry?.stamp === before?.stamp) this.#settling.delete(name);
      else if (this.#hasSettled(name, entry, now)) {
        const revision = entry && attempt(() => readRevision(entry));
        const after = entry && revision !== undefined ? { ...entry, revision } : undefined;
        this.#settling.delete(name);
        if (entry && !after) continue;
        if (after) this.scripts.set(name, after);
        else this.scripts.delete(name);
        changes.push({ name, before, after });
      }
    }
    this.#hasScanned = true;
    return changes;
  }

  #hasSettled(name: string, entry: Entry | undefined, now: number): boolean {
    const stamp = entry?.stamp ?? GONE;
    let pending = this.#settling.get(name);
    if (pending?.stamp !== stamp) {
      // At the start, a file's age shows how long it has held still.
      const age = entry && !this.#hasScanned ? Math.max(0, Date.now() - entry.changedAt) : 0;
      if (this.#hasScanned) this.#original.delete(name);
      else this.#original.add(name);
      pending = { stamp, since: now - age, isOpen: false };
      this.#settling.set(name, pending);
    }
    if (now - pending.since < SETTLE_TIME) return false;
    pending.isOpen = entry?.isExecutable === true && isOpenForWriting(entry.path);
    return !pending.isOpen;
  }

  #warnOnce(topic: string, message: string): void {
    if (!this.#warned.has(topic)) this.#events.warn(message);
    this.#warned.add(topic);
  }
}
