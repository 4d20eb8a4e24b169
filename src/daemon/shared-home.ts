/** For a home that several hosts share. */
import { HEARTBEAT_INTERVAL, writeHeartbeat } from "../control/heartbeat";
import { RESCAN_INTERVAL } from "../folder/folder";
import type { Instance } from "../instance/instance";
import { setWriteCheck } from "../instance/write-check";
import { confirmLock, type FileJournal } from "../journal/file";

/** How long a check of the lock stays valid: far less than any lease, but enough to avoid a check for each write. */
const CONFIRMATION_LIFE = 1000;

/** What a supervisor has to do when its journal is on a network file system: watch its lock, and show that it lives. */
export class SharedHome {
  isLost = false;
  readonly #instance: Instance;
  readonly #file: FileJournal;
  readonly #onLoss: () => void;
  readonly #timer: Timer;
  #confirmed = performance.now();
  #lastBeat = -Infinity;
  #isStopping = false;

  constructor(instance: Instance, file: FileJournal, onLoss: () => void) {
    this.#instance = instance;
    this.#file = file;
    this.#onLoss = onLoss;
    setWriteCheck(() => this.#holdsLock());
    this.#timer = setInterval(() => this.#beat(), RESCAN_INTERVAL);
    this.#beat();
  }

  /** From now on the heartbeat is quick, for a `down` that waits on another host. */
  noteStopping(): void {
    this.#isStopping = true;
    this.#beat();
  }

  close(): void {
    clearInterval(this.#timer);
  }

  #holdsLock(): boolean {
    if (!this.isLost && performance.now() - this.#confirmed > CONFIRMATION_LIFE) {
      this.isLost = !confirmLock(this.#file);
      this.#confirmed = performance.now();
      if (this.isLost) this.#onLoss();
    }
    return !this.isLost;
  }

  #beat(): void {
    if (!this.#holdsLock() || (!this.#isStopping && performance.now() - this.#lastBeat < HEARTBEAT_INTERVAL)) return;
    this.#lastBeat = performance.now();
    writeHeartbeat(this.#instance, this.#isStopping);
  }
}
