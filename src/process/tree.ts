import { attempt } from "../base/errors";
import type { Signal } from "../base/signals";
import { type ProcessInfo, readProcess, sendSignal } from "./proc";
import type { ExitStatus } from "./spawn";
import type { ProcessTracker } from "./tracker";

/** The main process alone, all that share its session, or those and the disowned ones too. */
export type Scope = "main" | "session" | "tree";

/** One started command and everything that descends from it. */
export class ProcessTree {
  readonly owner: number;
  /** The main process's PID, which is also the ID of its session and of its group. */
  leader = 0;
  /** How the last of its processes to end did so. */
  lastExit: ExitStatus = { code: null, signal: null };
  readonly #tracker: ProcessTracker;
  readonly #onExit: (exit: ExitStatus, leftProcesses: boolean) => void;
  #mainExit: ExitStatus | undefined;
  #exitReported = false;
  #watch: { scope: Scope; onEmpty: () => void } | undefined;

  constructor(tracker: ProcessTracker, owner: number, onExit: (exit: ExitStatus, leftProcesses: boolean) => void) {
    this.#tracker = tracker;
    this.owner = owner;
    this.#onExit = onExit;
  }

  /** The main process, or after it the oldest that is left. */
  get pid(): number {
    if (!this.#mainExit) return this.leader;
    const members = attempt(() => this.members("tree")) ?? [];
    return members.toSorted((a, b) => a.started - b.started)[0]?.pid ?? this.leader;
  }

  get hasJustLostMain(): boolean {
    return !this.#exitReported && (this.#mainExit !== undefined || !readProcess(this.leader));
  }

  /** The end of a session can pass with no SIGCHLD: its last process may be the child of a disowned one. */
  get needsPolling(): boolean {
    return this.#watch?.scope === "session";
  }

  /** Throws if /proc cannot be read. */
  members(scope: Scope): ProcessInfo[] {
    const all = this.#tracker.descendants(this.owner, this.#mainExit ? undefined : this.leader);
    return all.filter(({ pid, session }) => scope === "tree" || (scope === "main" ? pid : session) === this.leader);
  }

  /** Signals whole groups, which no fork can slip out of. A group that holds one of our processes holds no stranger. */
  signal(scope: Scope, ...signals: Signal[]): void {
    const targets = new Set(this.#mainExit ? [] : [scope === "main" ? this.leader : -this.leader]);
    if (scope !== "main") for (const { group } of attempt(() => this.members(scope)) ?? []) targets.add(-group);
    for (const signal of signals) for (const target of targets) sendSignal(target, signal);
  }

  /** Calls back, never synchronously, once the main process has ended and the scope is empty. Replaces an earlier call. */
  whenEmpty(scope: Scope, onEmpty: () => void): void {
    this.#watch = { scope, onEmpty };
    this.#tracker.attend(this);
  }

  mainExited(exit: ExitStatus): void {
    this.#mainExit = this.lastExit = exit;
    this.#tracker.attend(this);
  }

  /** Reports what has changed, and returns whether there is more to wait for. */
  review(): boolean {
    if (!this.#mainExit) return false;
    if (!this.#exitReported) {
      this.#exitReported = true;
      this.#onExit(this.#mainExit, this.#tracker.hasOrphans(this.owner));
    }
    const watch = this.#watch;
    if (watch && this.#isEmpty(watch.scope)) {
      this.#watch = undefined;
      watch.onEmpty();
    }
    return this.#watch !== undefined;
  }

  #isEmpty(scope: Scope): boolean {
    if (scope === "main" || !this.#tracker.hasOrphans(this.owner)) return true;
    if (scope === "tree") return false;
    // A process that ends during one look can hide its children from it, but they are orphans by the next.
    if (attempt(() => this.members(scope))?.length !== 0) return false;
    this.#tracker.lookAgain();
    return attempt(() => this.members(scope))?.length === 0;
  }
}
