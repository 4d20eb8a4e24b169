/** Appends to the journal, rotates it, and keeps its lock. */

import {
  closeSync,
  fchmodSync,
  fdatasyncSync,
  fstatSync,
  ftruncateSync,
  linkSync,
  openSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { duplicate, isWritable, softLimit, unlock } from "../../native";
import { sleep } from "../base/clock";
import { attempt, describeError, errorCode, isDiskFault } from "../base/errors";
import { canonicalPath, isSameFile, readAt, statIfExists } from "../base/files";
import { syncAndClose, syncInBackground } from "../base/sync";
import { plural } from "../base/text";
import { formatSize } from "../base/units";
import { makeStateFolder } from "../instance/instance";
import { mayWrite } from "../instance/write-check";
import { type CarriedState, encodeEvent, type JournalEntry, type JournalEvent, type Journaler } from "./events";
import { isLockAlive, JournalLockedError, type Lock, lockFile } from "./lock";
import { StateTracker } from "./previous-state";
import { type JournalReader, olderJournalOf, readBackwardThrough } from "./reader";
import { mendLastLine } from "./torn-line";

const DEFAULT_MAX_SIZE = 10 * 1024 * 1024;
const SYNC_DELAY = 50;
const LOCK_RETRY = 50;
const RETAKE_TRIES = 10;

export interface FileJournalOptions {
  /** The size in bytes past which the file rotates; 10 MiB unless given. */
  readonly maxSize?: number;
  /**
   * Called once per outage when events cannot be written. If it is given, a full or read-only disk at the start is an
   * outage too: the journal opens without its file and its lock, and takes both when it can.
   */
  readonly onFault?: (message: string) => void;
}

/** An open journal, as it passes to the next program in this process. */
export interface SavedJournal {
  /** The descriptors that hold the file's lock, and that of the rotated file. */
  readonly lock: number | undefined;
  readonly rotatedLock: number | undefined;
  readonly state: CarriedState | undefined;
  readonly outage: Outage | undefined;
}

interface Outage {
  readonly cause: string;
  /** The errno name. */
  readonly code?: string | undefined;
  lost: number;
}

/** The class assigns these functions, so that they can use its private fields without being in the library's API. */
export let saveJournal: (journal: FileJournal) => SavedJournal;
/** Takes the lock again if it has lapsed. False if another holds it by now. */
export let confirmLock: (journal: FileJournal) => boolean;
export let adoptJournal: (path: string, options: FileJournalOptions, saved: SavedJournal) => FileJournal;

/** Unlocks explicitly, since a sync in progress shares the descriptor and would keep the lock after the close. */
function release(lock: Lock | undefined): void {
  if (!lock) return;
  attempt(() => unlock(lock.fd));
  attempt(() => closeSync(lock.fd));
}

/** The journal file, locked for as long as this is open. It survives a full disk and its own deletion. */
export class FileJournal implements Journaler, JournalReader, Disposable {
  readonly id: string;
  readonly path: string;
  readonly #options: FileJournalOptions;
  readonly #tracker: StateTracker;
  #lock: Lock | undefined;
  /** A rival that opened the file just before it rotated must still find it locked. */
  #rotatedLock: Lock | undefined;
  #fd: number | undefined;
  #size = 0;
  /** Somewhat less than `ulimit -f` allows, which leaves room for a warning about lost events. */
  #largest = Infinity;
  /** Why the file was cut, until that is written down. */
  #cut: string | undefined;
  #outage: Outage | undefined;
  #syncTimer: Timer | undefined;
  #hasSynced = false;
  #isSyncQueued = false;
  #closed = false;

  static {
    saveJournal = (journal) => ({
      lock: journal.#lock?.fd,
      rotatedLock: journal.#rotatedLock?.fd,
      state: journal.#tracker.state,
      outage: journal.#outage,
    });
    confirmLock = (journal) => journal.#confirmLock();
    adoptJournal = (path, options, saved) => new FileJournal(path, options, saved);
  }

  private constructor(path: string, options: FileJournalOptions, saved?: SavedJournal) {
    this.path = canonicalPath(path);
    this.id = `file:${this.path}`;
    this.#options = options;
    this.#tracker = new StateTracker(saved?.state);
    if (saved) {
      const held = (fd: number | undefined) => (fd === undefined ? undefined : { fd, stats: fstatSync(fd) });
      [this.#lock, this.#rotatedLock, this.#outage] = [held(saved.lock), held(saved.rotatedLock), saved.outage];
      return;
    }
    try {
      this.#lock = lockFile(this.path);
    } catch (error) {
      if (!options.onFault || !isDiskFault(error)) throw error;
    }
  }

  /** Throws `JournalLockedError` at once if another process holds the journal. */
  static open(path: string, options: FileJournalOptions = {}): FileJournal {
    return new FileJournal(path, options);
  }

  /** Waits for the lock, and rejects with the signal's reason if that aborts first. */
  static async wait(path: string, options: FileJournalOptions & { signal?: AbortSignal } = {}): Promise<FileJournal> {
    for (;;) {
      options.signal?.throwIfAborted();
      try {
        return new FileJournal(path, options);
      } catch (error) {
        if (!(error instanceof JournalLockedError)) throw error;
      }
      await sleep(LOCK_RETRY, options.signal);
    }
  }

  write(event: JournalEvent, time: Date = new Date()): void {
    this.#record({ event, time });
    this.#tracker.observe(event, time);
  }

  /** Brings the file back if it was deleted, and ends an outage if it can. Every write does so too. */
  repair(): void {
    this.#record(undefined);
  }

  readBackward(): Iterable<JournalEntry> {
    return readBackwardThrough(this.path, this.#closed ? undefined : this.#lock?.fd);
  }

  /** Syncs the file and frees the lock. */
  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    clearTimeout(this.#syncTimer);
    const fd = this.#fd;
    if (fd !== undefined) attempt(() => fdatasyncSync(fd));
    this.#closeWriter();
    for (const lock of [this.#lock, this.#rotatedLock]) release(lock);
  }

  [Symbol.dispose](): void {
    this.close();
  }

  #record(entry: { event: JournalEvent; time: Date } | undefined): void {
    if (this.#closed || !mayWrite()) return;
    try {
      let fd = this.#attach();
      const line = entry ? encodeEvent(entry.event, entry.time) : "";
      if (
        entry &&
        (this.#size > (this.#options.maxSize ?? DEFAULT_MAX_SIZE) ||
          this.#size + Buffer.byteLength(line) > this.#largest)
      ) {
        // A journal that cannot rotate goes on growing, which loses nothing.
        attempt(() => this.#rotate());
        fd = this.#attach();
      }
      const time = entry?.time ?? new Date();
      this.#explainGaps(fd, time);
      if (entry) this.#append(fd, line);
    } catch (error) {
      const cause = describeError(error);
      if (!this.#outage) this.#options.onFault?.(`cannot write ${this.path}: ${cause}; services are not affected`);
      this.#outage ??= { cause, code: errorCode(error), lost: 0 };
      if (entry) this.#outage.lost++;
    }
  }

  #confirmLock(): boolean {
    const old = this.#lock;
    if (
      this.#closed ||
      (old &&
        isLockAlive(old) &&
        isSameFile(
          attempt(() => statIfExists(this.path)),
          old.stats,
        ))
    )
      return true;
    this.#closeWriter();
    release(old);
    this.#lock = undefined;
    // Retry, since a command that tests the lock holds it for an instant.
    for (let tries = 0; tries < RETAKE_TRIES; tries++, Bun.sleepSync(LOCK_RETRY)) {
      try {
        this.#lock = lockFile(this.path);
        if (old && !isSameFile(this.#lock.stats, old.stats)) this.#cut = "the journal was replaced while in use";
        return true;
      } catch (error) {
        // Any other failure is an outage, and no sign of another holder.
        if (!(error instanceof JournalLockedError)) return true;
      }
    }
    return false;
  }

  /** Returns a descriptor for appending to the file that is now at the path, and locks that file first if it is new. */
  #attach(): number {
    const stats = statIfExists(this.path);
    if (!isSameFile(stats, this.#lock?.stats)) {
      const lock = lockFile(this.path);
      this.#closeWriter();
      if (this.#lock) {
        closeSync(this.#lock.fd);
        this.#cut = `the journal was ${stats ? "replaced" : "deleted"} while in use`;
      }
      this.#lock = lock;
    } else if (stats && this.#fd !== undefined) {
      if (stats.size === this.#size) return this.#fd;
      if (stats.size < this.#size) this.#cut = "the journal was truncated while in use";
      this.#closeWriter();
    }

    // On SMB the lock is mandatory, and shuts out every other descriptor.
    const fd = this.#lock && isWritable(this.#lock.fd) ? duplicate(this.#lock.fd) : openSync(this.path, "a+", 0o600);
    try {
      attempt(() => fchmodSync(fd, 0o600));
      this.#cut = mendLastLine(fd, this.path) ?? this.#cut;
      this.#size = fstatSync(fd).size;
      this.#largest = 0.8 * softLimit("fileSize");
    } catch (error) {
      closeSync(fd);
      throw error;
    }
    this.#fd = fd;
    return fd;
  }

  #explainGaps(fd: number, time: Date): void {
    if (this.#cut === undefined && !this.#outage) return;
    let text = "";
    const reason = this.#cut ?? (this.#outage?.lost ? "events are missing before this line" : undefined);
    if (reason !== undefined) text += this.#cutLine(reason, time);
    if (this.#outage?.lost) {
      const { cause, lost } = this.#outage;
      const error = `${plural(lost, "event was", "events were")} lost while the journal could not be written: ${cause}`;
      text += encodeEvent({ type: "warning", data: { component: "journal", error, lost } }, time);
    }
    this.#append(fd, text);
    this.#cut = this.#outage = undefined;
  }

  #cutLine(reason: string, time: Date): string {
    return encodeEvent({ type: "log truncated", data: { reason, state: this.#tracker.state } }, time);
  }

  #append(fd: number, text: string): void {
    if (!mayWrite()) return;
    try {
      writeFileSync(fd, text);
    } catch (error) {
      // A full disk may have taken part of the line, so cut that off.
      attempt(() => fstatSync(fd).size > this.#size && ftruncateSync(fd, this.#size));
      throw error;
    }
    this.#size += Buffer.byteLength(text);
    // Bun exits if its pool cannot start a first thread, so sync now, before services can use up `ulimit -u`.
    if (!this.#hasSynced) this.#sync();
    this.#syncTimer ??= setTimeout(() => this.#sync(), SYNC_DELAY);
  }

  #sync(): void {
    this.#syncTimer = undefined;
    this.#hasSynced = true;
    if (this.#fd === undefined) return;
    if (this.#isSyncQueued) this.#syncTimer = setTimeout(() => this.#sync(), SYNC_DELAY);
    else {
      this.#isSyncQueued = true;
      void syncInBackground(this.#fd).then(() => {
        this.#isSyncQueued = false;
      });
    }
  }

  /** The new file is locked before it takes the name, and the name is never vacant, so the lock does not lapse. */
  #rotate(): void {
    const older = olderJournalOf(this.path);
    const draft = join(dirname(older), "journal.next");
    makeStateFolder(dirname(older));
    rmSync(draft, { force: true });
    const lock = lockFile(draft);
    try {
      writeFileSync(lock.fd, this.#cutLine(`at ${formatSize(this.#size)}, it was rotated to ${older}`, new Date()));
      rmSync(older, { force: true });
      try {
        linkSync(this.path, older);
      } catch {
        writeFileSync(older, readAt(this.#lock?.fd ?? -1, 0, this.#size), { mode: 0o600 });
      }
      renameSync(draft, this.path);
    } catch (error) {
      closeSync(lock.fd);
      throw error;
    }
    this.#closeWriter();
    if (this.#rotatedLock) closeSync(this.#rotatedLock.fd);
    [this.#rotatedLock, this.#lock] = [this.#lock, lock];
  }

  #closeWriter(): void {
    const fd = this.#fd;
    if (fd === undefined) return;
    this.#fd = undefined;
    if (this.#closed) attempt(() => closeSync(fd));
    else void syncAndClose(fd);
  }
}
