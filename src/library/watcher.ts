import { resolve } from "node:path";
import { systemClock } from "../base/clock";
import { explained } from "../base/errors";
import { operationOf, ScriptFolder } from "../folder/folder";
import { listFolder } from "../folder/scan";
import { folderOnDisk } from "../folder/source";
import { type Journaler, warning } from "../journal/events";

export interface WatcherEvent {
  readonly op: "add" | "update" | "remove";
  readonly file: string;
}

export interface WatcherOptions {
  /** Gets the warnings. */
  readonly journal?: Journaler;
  /** Closes the watcher. */
  readonly signal?: AbortSignal;
}

/** Yields one event for each executable that is added to, changed in or removed from a folder after it opens. */
export class Watcher implements AsyncIterable<WatcherEvent>, AsyncDisposable {
  readonly #folder: ScriptFolder;
  readonly #events: WatcherEvent[] = [];
  readonly #signal: AbortSignal | undefined;
  readonly #onAbort = (): void => void this.close();
  #wake = Promise.withResolvers<void>();
  #isOpen = false;
  #closed = false;

  private constructor(folder: string, { journal, signal }: WatcherOptions) {
    signal?.throwIfAborted();
    this.#folder = new ScriptFolder(folderOnDisk(resolve(folder)), systemClock, {
      scanned: (changes) => {
        for (const change of this.#isOpen ? changes : []) {
          const op = operationOf(change);
          if (op) this.#events.push({ op, file: change.name });
        }
        this.#wake.resolve();
      },
      warn: (message) => journal?.write(warning("watcher", message)),
    });
    this.#signal = signal;
    signal?.addEventListener("abort", this.#onAbort);
  }

  /** Rejects if the folder cannot be read or watched. */
  static async open(folder: string, options: WatcherOptions = {}): Promise<Watcher> {
    explained(`cannot read ${folder}`, () => listFolder(folder));
    const watcher = new Watcher(folder, options);
    try {
      await watcher.#folder.watch();
    } catch (error) {
      await watcher.close();
      throw error;
    }
    return watcher.#begin();
  }

  /** Warns if the folder cannot be read or watched, and polls it until it can. */
  static async tryOpen(folder: string, options: WatcherOptions = {}): Promise<Watcher> {
    const watcher = new Watcher(folder, options);
    await watcher.#folder.watchOrWarn();
    return watcher.#begin();
  }

  /** The executables in the folder now. */
  get files(): string[] {
    return [...this.#folder.scripts.values()].filter((script) => script.isExecutable).map(({ name }) => name);
  }

  async *[Symbol.asyncIterator](): AsyncIterator<WatcherEvent> {
    while (!this.#closed) {
      const event = this.#events.shift();
      if (event) yield event;
      else {
        await this.#wake.promise;
        this.#wake = Promise.withResolvers();
      }
    }
  }

  close(): Promise<void> {
    this.#closed = true;
    this.#signal?.removeEventListener("abort", this.#onAbort);
    this.#wake.resolve();
    return this.#folder.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #begin(): Promise<Watcher> {
    await this.#folder.rescan();
    this.#isOpen = true;
    return this;
  }
}
