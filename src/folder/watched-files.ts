/** Watches the files of one script's `watch` directives. inotify gives hints; comparing snapshots finds the changes. */
import { existsSync } from "node:fs";
import { stat } from "node:fs/promises";
import { basename, join, relative } from "node:path";
import { Alarm, systemClock } from "../base/clock";
import { describeError } from "../base/errors";
import {
  compilePattern,
  isDraft,
  MOST_WATCHED_FILES,
  type Snapshot,
  takeSnapshot,
  type WatchPattern,
} from "./file-snapshot";
import { ChangeHints } from "./inotify";
import { OwnWrites } from "./own-writes";

/** How long the files must stay unchanged before a restart. */
const QUIET = 1000;
/** The kernel stamps files by a clock that may be this far behind. */
const FILE_CLOCK_LAG = 20;
const SETTLING_SCAN = 250;
/** Links that are repointed, and edits from another NFS client, give no hint. */
const POLL = 2000;
/** A scan may take this share of the time, so that a large tree is polled less often. */
const SCAN_SHARE = 0.02;
/** A file that has kept changing for this long no longer delays the restart for the other files. */
const RESTLESS = 5000;
/** After this long, nothing delays a restart, not even git's lock file, which a crash may have left. */
const LONGEST_BURST = 60_000;

export interface FileWatcher {
  /** When the service was last started, on the wall clock. */
  lastStart(): number;
  changed(change: { file: string; others: number; time: number }): void;
  warn(message: string): void;
}

/** Each file's stamp as of the last report. A file whose change has yet to be reported has an empty one. */
export type Stamps = readonly [file: string, stamp: string][];

export interface WatchOptions {
  readonly cwd: string;
  readonly patterns: readonly string[];
  readonly watcher: FileWatcher;
  /** After an upgrade, the time from which changes have yet to be reported. */
  readonly since: number | undefined;
  /** After an upgrade, what to compare with. A deleted file or a repointed link leaves no time to go by. */
  readonly stamps: Stamps | undefined;
  isCronmons(real: string): boolean;
  /** The real paths that the service's processes have open for writing. */
  beingWritten(): ReadonlySet<string>;
}

interface Change {
  /** When it was first and last seen to differ, on the monotonic clock. */
  readonly first: number;
  readonly last: number;
  /** When it changed, on the wall clock. */
  readonly time: number;
}

export class WatchedFiles {
  readonly #options: Omit<WatchOptions, "stamps">;
  readonly #patterns: WatchPattern[];
  readonly #alarm = new Alarm(systemClock, () => void this.#scan());
  readonly #hints = new Map<string, ChangeHints>();
  readonly #changes = new Map<string, Change>();
  readonly #ownWrites = new OwnWrites();
  #snapshot: Snapshot | undefined;
  /** What the next scan is compared with. */
  #known: ReadonlyMap<string, { readonly stamp: string }> | undefined;
  /** When the last scan began, on the wall clock. */
  #scannedAt: number;
  #nextScan = 0;
  /** How long the last two scans took. The shorter counts, so that one busy moment does not put off the next scan. */
  #scanTimes = [0, 0];
  #lastDraft = -Infinity;
  #scanning: "no" | "yes" | "again" = "no";
  #closed = false;

  constructor({ stamps, ...options }: WatchOptions) {
    this.#options = options;
    this.#known = stamps && new Map(stamps.map(([file, stamp]) => [file, { stamp }]));
    this.#patterns = options.patterns.map((pattern) => compilePattern(options.cwd, pattern));
    this.#scannedAt = options.since ?? Date.now();
    void this.#scan();
  }

  /** The time from which a successor has to report changes. */
  get unreportedSince(): number {
    const earliest = this.#changes.values().reduce((least, { time }) => Math.min(least, time), this.#scannedAt);
    return earliest - 2 * FILE_CLOCK_LAG;
  }

  /** Undefined until the first scan has ended. */
  get stamps(): Stamps | undefined {
    if (!this.#known) return undefined;
    const stamps = new Map(this.#known.entries().map(([file, { stamp }]) => [file, stamp]));
    for (const file of this.#changes.keys()) stamps.set(file, "");
    return [...stamps];
  }

  close(): void {
    this.#closed = true;
    this.#alarm.set(undefined);
    for (const hints of this.#hints.values()) void hints.close();
  }

  async #scan(): Promise<void> {
    this.#scanning = "yes";
    const [began, wall] = [systemClock.now(), Date.now()];
    try {
      // A deploy may remove the whole folder for a moment. Then this throws, so that nothing restarts yet.
      await stat(this.#options.cwd);
      const snapshot = await takeSnapshot(this.#patterns, this.#options.isCronmons);
      if (this.#closed) return;
      this.#scanTimes = [...this.#scanTimes.slice(1), systemClock.now() - began];
      this.#compare(snapshot, wall);
      this.#reportIfSettled(began);
      await this.#renewHints(snapshot);
    } catch {
      // A failed scan is simply repeated later.
    }
    const pause = Math.max(POLL, Math.min(...this.#scanTimes) / SCAN_SHARE);
    const isBusy = this.#changes.size > 0 || (this.#scanning as string) === "again";
    this.#scanning = "no";
    this.#scanIn(isBusy ? SETTLING_SCAN : Math.min(pause, 15 * POLL));
  }

  #scanIn(delay: number): void {
    const at = systemClock.now() + delay;
    if (this.#closed || (this.#alarm.isSet && this.#nextScan < at)) return;
    this.#nextScan = at;
    this.#alarm.set(at);
  }

  #compare(snapshot: Snapshot, wall: number): void {
    const { watcher, patterns } = this.#options;
    const [before, since, now] = [this.#known, this.#scannedAt, systemClock.now()];
    [this.#snapshot, this.#known, this.#scannedAt] = [snapshot, snapshot.files, wall];
    if (snapshot.isCutShort)
      watcher.warn(
        `only the first ${MOST_WATCHED_FILES} files of "${patterns.join(", ")}" are watched; use a pattern that matches fewer files`,
      );
    const lastStart = watcher.lastStart();
    for (const file of new Set([...snapshot.files.keys(), ...(before?.keys() ?? [])])) {
      const entry = snapshot.files.get(file);
      const isSame = before ? before.get(file)?.stamp === entry?.stamp : (entry?.changedAt ?? 0) <= since;
      // If a file was deleted, or arrived with its folder or a link, no ctime shows when, so use the current time.
      const time =
        entry && entry.changedAt > since - 50 && entry.changedAt <= Date.now()
          ? entry.changedAt + FILE_CLOCK_LAG
          : Date.now();
      if (!isSame && !this.#ownWrites.explains(file, time, lastStart))
        this.#changes.set(file, { first: this.#changes.get(file)?.first ?? now, last: now, time });
    }
  }

  #reportIfSettled(now: number): void {
    const { watcher, cwd, beingWritten } = this.#options;
    for (const [file, time] of this.#ownWrites.takeRested(Date.now(), watcher.lastStart()))
      watcher.changed({ file: this.#shown(file), others: 0, time });
    if (this.#changes.size === 0) return;
    const written = beingWritten();
    for (const [file, { time }] of this.#changes) {
      const stamp = this.#snapshot?.files.get(file)?.stamp ?? "";
      if (!written.values().some((real) => stamp.startsWith(`${real}:`))) continue;
      this.#ownWrites.add(file, time);
      this.#disregard(file);
    }
    const moving = [...this.#changes].filter(([, { last }]) => now - last < QUIET);
    const restless = moving.filter(([, { first, last }]) => last - first > RESTLESS);
    for (const [file] of restless.slice(0, 1))
      watcher.warn(
        `${this.#shown(file)} keeps changing, so cronmon does not restart the service until the changes stop; if the service writes it, leave it out of "watch"`,
      );
    const settled = new Map(
      [...this.#changes].filter(([, { last }]) => now - last >= QUIET).map(([file, { time }]) => [file, time]),
    );
    const isOverdue = this.#changes.values().some(({ last }) => now - last > LONGEST_BURST);
    const isDeploying = now - this.#lastDraft < QUIET || existsSync(join(cwd, ".git", "index.lock"));
    if (settled.size === 0 || (!isOverdue && (moving.length > restless.length || isDeploying))) return;
    for (const file of settled.keys()) this.#changes.delete(file);
    for (const file of this.#ownWrites.sift(settled, watcher.lastStart())) {
      settled.delete(file);
      this.#disregard(file);
    }
    const [first] = settled.keys();
    const time = settled.values().reduce((latest, one) => Math.max(latest, one), 0);
    if (first !== undefined) watcher.changed({ file: this.#shown(first), others: settled.size - 1, time });
  }

  #disregard(file: string): void {
    this.#changes.delete(file);
    this.#options.watcher.warn(
      `it keeps writing ${this.#shown(file)}, which it watches; cronmon no longer restarts it for that, but you should leave the file out of "watch"`,
    );
  }

  #shown(file: string): string {
    const near = relative(this.#options.cwd, file);
    return near.startsWith("..") ? file : near;
  }

  async #renewHints({ roots }: Snapshot): Promise<void> {
    for (const [root, hints] of this.#hints) if (!roots.has(root) && this.#hints.delete(root)) void hints.close();
    for (const root of this.#closed ? [] : roots.keys()) {
      const hints =
        this.#hints.get(root) ??
        new ChangeHints(
          root,
          (paths) => this.#onHint(root, paths),
          () => this.#snapshot?.roots.get(root) ?? [],
        );
      this.#hints.set(root, hints);
      await hints.renew().catch((error: unknown) => {
        if (existsSync(root))
          this.#options.watcher.warn(
            `cannot watch its files with inotify (${describeError(error)}), so a change takes a few seconds longer to be noticed`,
          );
      });
    }
  }

  /**
   * Only a path that may match triggers an early scan. Otherwise a busy log beside the code would cause endless scans.
   */
  #onHint(root: string, paths: readonly string[]): void {
    if (paths.some((path) => isDraft(basename(path)))) this.#lastDraft = systemClock.now();
    const mayMatch = (path: string): boolean =>
      this.#patterns.some(({ glob, base }) => glob.match(relative(root, path)) || basename(base) === basename(path));
    if (paths.length > 0 && !paths.some((path) => mayMatch(path) && !this.#options.isCronmons(path))) return;
    if (this.#scanning === "no") this.#scanIn(SETTLING_SCAN / 2);
    else this.#scanning = "again";
  }
}
