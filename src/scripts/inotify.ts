import { readFileSync, realpathSync, type Stats, statSync } from "node:fs";
import type * as Parcel from "@parcel/watcher";
import { withSignalsBlocked } from "../../native";
import { attempt } from "../base/errors";
import { isSameFile } from "../base/files";
import { signalNumber } from "../base/signals";

type Addon = Pick<typeof Parcel, "subscribe">;

/** One of these handled on the watcher's thread would end the subscription. */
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

let addon: Addon | undefined;

/** The names are spelled out, inside a `try`, so that the bundler embeds those that are installed. */
function requireBinding(): unknown {
  const isMusl = readFileSync("/proc/self/maps", "latin1").includes("/ld-musl-");
  try {
    if (process.arch === "arm64") {
      return isMusl ? require("@parcel/watcher-linux-arm64-musl") : require("@parcel/watcher-linux-arm64-glibc");
    }
    return isMusl ? require("@parcel/watcher-linux-x64-musl") : require("@parcel/watcher-linux-x64-glibc");
  } catch (cause) {
    const reason = cause instanceof Error ? cause.message.split("\n")[0] : cause;
    throw new Error(`its addon did not load (${reason}); if the temp folder is noexec or full, set BUN_TMPDIR`, {
      cause,
    });
  }
}

function loadAddon(): Addon {
  const wrapper = require("@parcel/watcher/wrapper") as { createWrapper(binding: unknown): Addon };
  addon ??= wrapper.createWrapper(requireBinding());
  return addon;
}

/** Says quickly that something in a folder may have changed. It misses changes, so it is never more than a hint. */
export class ChangeHints {
  readonly #folder: string;
  readonly #onHint: () => void;
  #watched: { path: string; stats: Stats; subscription: Parcel.AsyncSubscription } | undefined;
  #isBroken = false;
  #failures = 0;
  #queue: Promise<unknown> = Promise.resolve();

  constructor(folder: string, onHint: () => void) {
    this.#folder = folder;
    this.#onHint = onHint;
  }

  /** Subscribes, anew if the folder is another one by now or the watcher has died. Resolves with whether it did. */
  renew(): Promise<boolean> {
    return this.#inTurn(async () => {
      const stats = statSync(this.#folder);
      const old = this.#watched;
      const isSameFolder = isSameFile(stats, old?.stats) && stats.birthtimeMs === old?.stats.birthtimeMs;
      if ((isSameFolder && !this.#isBroken) || this.#failures >= MOST_FAILURES) return false;
      await this.#unsubscribe();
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
      if (error || events.some((event) => event.path === path && event.type === "delete")) this.#isBroken = true;
      this.#onHint();
    };
    return withSignalsBlocked(HANDLED_SIGNALS.map(signalNumber), () =>
      loadAddon().subscribe(path, onEvents, { backend: "inotify", ignore: ["*/*", "*/*/**"] }),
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
