/** Compares the scripts folder with what is known of it, and reports each change once the file has settled. */
import { Alarm, type Clock, inSlices, within } from "../base/clock";
import { attempt, describeError, errorCode } from "../base/errors";
import type { Entry, Script } from "./scan";
import type { FolderSource } from "./source";

/** How long an entry must stay unchanged to count. A save is often several steps, with the file absent between them. */
const SETTLE_TIME = 250;
/** How long a settled change may wait for other files that are still changing. */
const LONGEST_BURST = 2000;
export const RESCAN_INTERVAL = 5000;
const MISSING_RESCAN_INTERVAL = 500;

/** The next time for periodic chores. They all share these times, so that the process wakes only once. */
export const nextRound = (clock: Clock): number =>
  (Math.floor((clock.now() + 10) / RESCAN_INTERVAL) + 1) * RESCAN_INTERVAL;

export interface ScriptChange {
  readonly name: string;
  readonly before: Script | undefined;
  readonly after: Script | undefined;
  /** Whether the entry was there at the first scan, and has not changed since. */
  readonly isOriginal: boolean;
}

/** What a change means for a service. Undefined for a mere touch, or for a file that is not executable. */
export function operationOf({ before, after }: ScriptChange): "add" | "update" | "remove" | undefined {
  if (!before?.isExecutable) return after?.isExecutable ? "add" : undefined;
  if (!after?.isExecutable) return "remove";
  return before.revision === after.revision ? undefined : "update";
}

interface FolderEvents {
  /** Slow work on the changes that are about to be reported. It yields wherever it may pause. */
  prepare?(changes: readonly ScriptChange[]): Iterable<void>;
  /** Called after every scan, with the settled changes. Changes that were made together are reported together. */
  scanned(changes: readonly ScriptChange[]): void;
  /** The revision that a file with this stamp is known to have. */
  knownRevision?(entry: Entry): string | undefined;
  /** Whether scans are wanted even while the folder does not change. */
  needsScans?(): boolean;
  warn(message: string): void;
}

/** An entry that differs from its script, and has yet to be reported. */
interface Pending {
  readonly entry: Entry | undefined;
  readonly since: number;
  readonly isOriginal: boolean;
  isOpen: boolean;
  hashing?: AbortController;
  revision?: string;
}

/** The contents of the scripts folder, counting each file only once it has stopped changing. */
export class ScriptFolder {
  readonly scripts: Map<string, Script>;
  /** Why the last scan could not read the folder. */
  problem: string | undefined;
  /** Whether the folder has been read, so that a name that is missing from it is really gone. */
  isKnown: boolean;
  readonly #source: FolderSource;
  readonly #clock: Clock;
  readonly #events: FolderEvents;
  readonly #alarm: Alarm;
  readonly #pending = new Map<string, Pending>();
  readonly #warned = new Set<string>();
  /** The callers of `rescan` from before the latest scan began, and those since. */
  #waiters: [served: (() => void)[], next: (() => void)[]] = [[], []];
  #scanning: "no" | "yes" | "again" = "no";
  /** Whether the next scan is only the periodic one, with no sign of a change. */
  #isRoutine = false;
  #isWatching = false;
  #closed = false;

  /** `known` are the scripts that have been acted on already. */
  constructor(source: FolderSource, clock: Clock, events: FolderEvents, known?: readonly Script[]) {
    this.#source = source;
    this.#clock = clock;
    this.#events = events;
    this.#alarm = new Alarm(clock, () => this.#scanIfNeeded());
    this.scripts = new Map(known?.map((script) => [script.name, script]));
    this.isKnown = known !== undefined;
  }

  get path(): string {
    return this.#source.path;
  }

  /** Rejects if inotify is unavailable. Periodic rescans continue, and try inotify again. */
  async watch(): Promise<void> {
    this.#isWatching = true;
    if (!this.#closed && (await this.#source.watch(() => this.#scan()))) this.#scan();
  }

  /** Like `watch`, with a warning in place of the rejection. */
  watchOrWarn(): Promise<void> {
    return this.watch().catch((error: unknown) => {
      if (errorCode(error) === "ENOENT") return;
      const consequence = `changes are noticed within ${RESCAN_INTERVAL / 1000} s instead of at once`;
      this.#warnOnce("watch", `cannot watch ${this.path}: ${describeError(error)}; ${consequence}`);
    });
  }

  /** Resolves when the folder's current contents have been reported, except files still being written or read. */
  async rescan(): Promise<void> {
    const { promise, resolve } = Promise.withResolvers<void>();
    this.#waiters[1].push(resolve);
    this.#scan();
    await within(LONGEST_BURST + 4 * SETTLE_TIME, promise, this.#clock);
  }

  /** Like `rescan`, but it costs nothing while the folder is known to be unchanged. */
  async rescanIfNeeded(): Promise<void> {
    if (this.#events.needsScans?.() || !this.isUnchanged()) await this.rescan();
  }

  isSettling(name: string): boolean {
    return this.#pending.has(name);
  }

  isBeingWritten(name: string): boolean {
    return this.#pending.get(name)?.isOpen === true;
  }

  isBeingRead(name: string): boolean {
    return this.#pending.get(name)?.hashing !== undefined;
  }

  /** Whether a change to a script has been seen, and waits for nothing but the folder to settle. */
  get hasSettlingScript(): boolean {
    return this.#pending
      .entries()
      .some(([name, { entry, isOpen, hashing }]) => !isOpen && !hashing && this.#concernsScript(name, entry));
  }

  /** The entries that have yet to be reported for the first time. */
  get arriving(): Entry[] {
    return [...this.#pending.values()].flatMap(({ entry }) => (entry && !this.scripts.has(entry.name) ? [entry] : []));
  }

  /** Looks at one entry now, so that a start never runs a file in the middle of a save. If it differs, a scan follows. */
  isCurrent(name: string): boolean {
    if (this.#pending.has(name)) return false;
    const script = this.scripts.get(name);
    const isSame = attempt(() => this.#source.entry(name)?.stamp === script?.stamp) ?? true;
    // If the folder cannot be read, let the start go ahead, so that it fails and reports why.
    if (isSame || (this.problem !== undefined && !attempt(() => this.#source.names()))) return true;
    this.#isRoutine = false;
    this.#alarm.set(this.#clock.now());
    return false;
  }

  /** True only if a scan would find nothing new. Otherwise one has to follow. */
  isUnchanged(): boolean {
    return this.#isRoutine && this.#scanning === "no" && this.#source.isUnchanged();
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#alarm.set(undefined);
    for (const name of [...this.#pending.keys()]) this.#forget(name);
    for (const resolve of this.#waiters.flat()) resolve();
    await this.#source.close();
  }

  #scanIfNeeded(): void {
    if (this.#isRoutine && !this.#events.needsScans?.() && this.#source.isUnchanged())
      this.#alarm.set(nextRound(this.#clock));
    else this.#scan();
  }

  #scan(): void {
    if (this.#closed) for (const resolve of this.#waiters[1].splice(0)) resolve();
    else if (this.#scanning !== "no") this.#scanning = "again";
    else {
      this.#scanning = "yes";
      this.#alarm.set(undefined);
      this.#waiters = [this.#waiters.flat(), []];
      inSlices(this.#clock, this.#look(), (found) => this.#report(found));
    }
  }

  *#look(): Generator<void, { changes: ScriptChange[]; isThere: boolean }> {
    let entries = new Map<string, Entry>();
    let isThere = true;
    try {
      entries = yield* this.#list();
      this.#warned.delete("read");
      this.problem = undefined;
    } catch (error) {
      isThere = errorCode(error) !== "ENOENT";
      const isDeleted = !isThere && this.#source.wasDeleted();
      this.problem = isDeleted ? undefined : `cannot read ${this.path}: ${describeError(error)}`;
      const deleted = `${this.path} was deleted; make it again and cronmon will find it`;
      this.#warnOnce("read", isDeleted ? deleted : `${this.problem}; services are left as they are`);
    }
    if (this.problem !== undefined) for (const name of [...this.#pending.keys()]) this.#forget(name);
    const changes = this.problem === undefined ? yield* this.#compare(entries) : [];
    yield* this.#events.prepare?.(changes) ?? [];
    return { changes, isThere };
  }

  *#list(): Generator<void, Map<string, Entry>> {
    const entries = new Map<string, Entry>();
    for (const name of this.#source.names()) {
      const entry = this.#source.entry(name);
      if (entry) entries.set(name, entry);
      else if (name.includes("\ufffd"))
        this.#warnOnce(`name ${name}`, `"${name}" is not run: its name is not UTF-8; rename it`);
      yield;
    }
    return entries;
  }

  *#compare(entries: ReadonlyMap<string, Entry>): Generator<void, ScriptChange[]> {
    const now = this.#clock.now();
    const isFirst = !this.isKnown;
    for (const name of new Set([...entries.keys(), ...this.scripts.keys(), ...this.#pending.keys()])) {
      this.#notice(name, entries.get(name), now);
    }
    this.isKnown = true;

    const settled: ScriptChange[] = [];
    let [isLanding, oldest] = [false, now];
    for (const [name, pending] of [...this.#pending]) {
      const { entry, since, isOriginal } = pending;
      const before = this.scripts.get(name);
      if (now < since + SETTLE_TIME) isLanding ||= this.#concernsScript(name, entry);
      else if (!this.#closed && this.#examine(name, pending)) {
        settled.push({ name, before, after: entry && { ...entry, revision: pending.revision ?? "" }, isOriginal });
        oldest = Math.min(oldest, since);
        yield;
      }
    }
    return isLanding && !isFirst && now < oldest + SETTLE_TIME + LONGEST_BURST ? [] : settled;
  }

  #concernsScript(name: string, entry: Entry | undefined): boolean {
    return Boolean(entry?.isExecutable || this.scripts.get(name)?.isExecutable);
  }

  #notice(name: string, entry: Entry | undefined, now: number): void {
    const pending = this.#pending.get(name);
    const isKnown = entry?.stamp === this.scripts.get(name)?.stamp;
    if (isKnown || pending?.entry?.stamp !== entry?.stamp) this.#forget(name);
    if (isKnown || this.#pending.has(name)) return;
    // At the first scan, a file's age shows how long it has been unchanged.
    const age = entry && !this.isKnown ? Math.max(0, this.#clock.wall() - entry.changedAt) : 0;
    this.#pending.set(name, { entry, since: now - age, isOriginal: !this.isKnown, isOpen: false });
  }

  /** Reads the revision of a settled entry, and returns whether the entry is ready to report. */
  #examine(name: string, pending: Pending): boolean {
    const { entry } = pending;
    if (!entry || pending.revision !== undefined) return true;
    if (pending.hashing) return false;
    pending.isOpen = entry.isExecutable && this.#source.isOpenForWriting(entry);
    if (pending.isOpen) return false;

    const hashing = new AbortController();
    const revision = this.#events.knownRevision?.(entry) ?? attempt(() => this.#source.revision(entry, hashing.signal));
    const finish = (result: string | undefined): void => {
      [pending.revision, pending.hashing] = [result, undefined];
      if (result === undefined && this.#pending.get(name) === pending) this.#forget(name);
    };
    if (revision instanceof Promise) {
      pending.hashing = hashing;
      void revision.then(finish, () => finish(undefined)).then(() => this.#scan());
    } else finish(revision);
    return pending.revision !== undefined;
  }

  #forget(name: string): void {
    this.#pending.get(name)?.hashing?.abort();
    this.#pending.delete(name);
  }

  #report({ changes, isThere }: { changes: readonly ScriptChange[]; isThere: boolean }): void {
    if (this.#closed) return;
    for (const { name, after } of changes) {
      this.#pending.delete(name);
      if (after) this.scripts.set(name, after);
      else this.scripts.delete(name);
    }
    const now = this.#clock.now();
    let next = isThere ? nextRound(this.#clock) : now + MISSING_RESCAN_INTERVAL;
    let isCalm = true;
    for (const { since, isOpen, hashing } of this.#pending.values()) {
      if (hashing) continue;
      next = Math.min(next, now < since + SETTLE_TIME ? since + SETTLE_TIME : now + SETTLE_TIME / 2);
      isCalm &&= isOpen;
    }
    this.#alarm.set(this.#scanning === "again" ? now : next);
    this.#isRoutine = this.#scanning !== "again" && isThere && this.problem === undefined && this.#pending.size === 0;
    this.#scanning = "no";
    this.#events.scanned(changes);
    if (isCalm) for (const resolve of this.#waiters[0].splice(0)) resolve();
    if (this.#isWatching && isThere && this.problem === undefined) void this.watchOrWarn();
  }

  #warnOnce(topic: string, message: string): void {
    if (!this.#warned.has(topic)) this.#events.warn(message);
    this.#warned.add(topic);
  }
}
