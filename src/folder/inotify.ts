/** Watches a folder through @parcel/watcher. */
import { closeSync, lstatSync, readdirSync, readFileSync, realpathSync, type Stats, statSync, watch } from "node:fs";
import { join } from "node:path";
import type * as Parcel from "@parcel/watcher";
import { openInotify, withSignalsBlocked } from "../../native";
import { attempt } from "../base/errors";
import { isSameFile, requireDescriptors } from "../base/files";
import { signalNumber } from "../base/signals";

type Addon = Pick<typeof Parcel, "subscribe">;

/** If the watcher's thread handled one of these signals, the subscription would end. */
const HANDLED_SIGNALS = [
  "SIGCHLD",
  "SIGHUP",
  "SIGINT",
  "SIGTERM",
  "SIGQUIT",
  "SIGUSR1",
  "SIGUSR2",
  "SIGURG",
  "SIGWINCH",
] as const;
/** Each subscription that fails leaks a thread. */
const MOST_FAILURES = 20;

let addon: Addon | null | undefined;

/** The names are spelled out, inside a `try`, so that the bundler embeds those that are installed. */
function requireBinding(): unknown {
  // musl's file has another name in each distribution, so this looks for glibc's.
  const isMusl = !/\/libc(\.so\.6|-2\.\d+\.so)/.test(readFileSync("/proc/self/maps", "latin1"));
  try {
    if (process.arch === "arm64") {
      return isMusl ? require("@parcel/watcher-linux-arm64-musl") : require("@parcel/watcher-linux-arm64-glibc");
    }
    return isMusl ? require("@parcel/watcher-linux-x64-musl") : require("@parcel/watcher-linux-x64-glibc");
  } catch {
    return undefined;
  }
}

/** Null if it does not load, as when the compiled binary must unpack it into a noexec or full temp folder. */
function loadAddon(): Addon | null {
  if (addon === undefined) {
    const wrapper = require("@parcel/watcher/wrapper") as { createWrapper(binding: unknown): Addon };
    const binding = requireBinding();
    addon = binding ? wrapper.createWrapper(binding) : null;
  }
  return addon;
}

/** Bun's own watcher stands in for an addon that does not load. */
const builtIn: Addon = {
  async subscribe(path, onEvents) {
    const watcher = watch(path, () => onEvents(null, [])).on("error", (error) => onEvents(error, []));
    return { unsubscribe: async () => watcher.close() };
  },
};

/** The addon blocks the main thread for good if it lacks a descriptor, and aborts if it cannot start its threads. */
function requireRoomToWatch(): void {
  requireDescriptors();
  closeSync(openInotify());
  // Processes and threads count against the same limit.
  const trial = attempt(() => Bun.spawnSync(["/bin/sh", "-c", ": | : | :"], { stdio: ["ignore", "ignore", "ignore"] }));
  if (!trial?.success) throw new Error("the limit on processes (ulimit -u) leaves no room for its threads");
}

const isFolder = (path: string): boolean => attempt(() => lstatSync(path).isDirectory()) ?? false;

const subfoldersOf = (path: string): string[] =>
  readdirSync(path, { withFileTypes: true }).flatMap((entry) => (entry.isDirectory() ? [join(path, entry.name)] : []));

/** Reports quickly that a folder may have changed. It can miss changes, so treat it only as a hint. */
export class ChangeHints {
  readonly #folder: string;
  readonly #onHint: (paths: readonly string[]) => void;
  readonly #leftOut: (real: string) => string[];
  #watched: { path: string; stats: Stats; subscription: Parcel.AsyncSubscription } | undefined;
  #isBroken = false;
  #failures = 0;
  #queue: Promise<unknown> = Promise.resolve();

  /** `leftOut` returns the subfolders not to watch. By default, no subfolder is watched. */
  constructor(folder: string, onHint: (paths: readonly string[]) => void, leftOut = subfoldersOf) {
    this.#leftOut = leftOut;
    this.#folder = folder;
    this.#onHint = onHint;
  }

  get isWorking(): boolean {
    return this.#watched !== undefined && !this.#isBroken;
  }

  /** Subscribes, or subscribes again if the folder was replaced or the watcher died. Resolves with whether it did. */
  renew(): Promise<boolean> {
    return this.#inTurn(async () => {
      const stats = statSync(this.#folder);
      const old = this.#watched;
      const isSameFolder = isSameFile(stats, old?.stats) && stats.birthtimeMs === old?.stats.birthtimeMs;
      if ((isSameFolder && !this.#isBroken) || this.#failures >= MOST_FAILURES) return false;
      await this.#unsubscribe();
      requireRoomToWatch();
      this.#isBroken = false;
      this.#failures++;
      const path = realpathSync(this.#folder);
      this.#watched = { path, stats, subscription: await this.#subscribe(path) };
      this.#failures--;
      return true;
    });
  }

  close(): Promise<void> {
    this.#failures = Infinity;
    return this.#inTurn(() => this.#unsubscribe());
  }

  #subscribe(path: string): Promise<Parcel.AsyncSubscription> {
    const onEvents = (error: Error | null, events: Parcel.Event[]): void => {
      if (error) this.#failures++;
      // A new subfolder is watched until the next subscription leaves it out.
      const outdates = (event: Parcel.Event): boolean =>
        event.path === path ? event.type === "delete" : event.type === "create" && isFolder(event.path);
      if (error || events.some(outdates)) this.#isBroken = true;
      this.#onHint(events.map((event) => event.path));
    };
    // Patterns would go through std::regex, which crashes on a libstdc++ that was built for another C library.
    const options = { backend: "inotify", ignorePaths: this.#leftOut(path) } as const;
    return withSignalsBlocked(HANDLED_SIGNALS.map(signalNumber), () =>
      (loadAddon() ?? builtIn).subscribe(path, onEvents, options),
    );
  }

  async #unsubscribe(): Promise<void> {
    const old = this.#watched;
    this.#watched = undefined;
    await attempt(() => old?.subscription.unsubscribe())?.catch(() => {});
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#queue.then(work);
    this.#queue = result.catch(() => {});
    return result;
  }
}
