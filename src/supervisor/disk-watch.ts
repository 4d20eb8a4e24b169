/** Raises `disk-full` when a write fails for lack of room, and `recovered` once there is room again. */

import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { attempt, errorCode } from "../base/errors";
import { makeStateFolder } from "../instance/instance";
import { mayWrite } from "../instance/write-check";
import type { Alert } from "./alerts";

/** The size of the test write. A smaller one might fit in a file's last block while the disk is still full. */
const TRIAL_SIZE = 64 * 1024;

const CAUSES: Record<string, string> = { ENOSPC: "the disk is full", EDQUOT: "your disk quota is used up" };

export class DiskWatch {
  isFull: boolean;
  readonly #state: string | undefined;
  readonly #raise: (alert: Omit<Alert, "output">) => void;
  #hasFailedLately: boolean;

  constructor(state: string | undefined, raise: (alert: Omit<Alert, "output">) => void, isFull = false) {
    this.#state = state;
    this.#raise = raise;
    this.isFull = this.#hasFailedLately = isFull;
  }

  /** Call for each failed write. A retry that fails again keeps the disk counted as full. */
  readonly noteFault = (path: string, error: unknown): void => {
    const cause = CAUSES[errorCode(error) ?? ""];
    if (cause === undefined) return;
    this.#hasFailedLately = true;
    if (this.isFull) return;
    this.isFull = true;
    const reason = `${path} cannot be written, since ${cause}; services go on, but their output is dropped`;
    // The alert reads and writes files too, which must not happen in the middle of this write.
    queueMicrotask(() => this.#raise({ service: "", event: "disk-full", reason }));
  };

  /** To be called every few seconds, after what had failed has been tried again. */
  look(): void {
    if (this.isFull && !this.#hasFailedLately && this.#hasRoom()) {
      this.isFull = false;
      this.#raise({ service: "", event: "recovered", reason: "logs and state can be written again" });
    }
    this.#hasFailedLately = false;
  }

  #hasRoom(): boolean {
    const state = this.#state;
    if (state === undefined || !mayWrite()) return true;
    const path = join(state, ".room");
    try {
      makeStateFolder(state);
      // Random, since some file systems store zeros in no room at all.
      writeFileSync(path, crypto.getRandomValues(new Uint8Array(TRIAL_SIZE)), { mode: 0o600 });
      return true;
    } catch {
      return false;
    } finally {
      attempt(() => rmSync(path, { force: true }));
    }
  }
}
