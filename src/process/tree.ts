/** The processes of one run, and how they are signalled. */

import { hasEnded } from "../../native";
import { systemClock } from "../base/clock";
import { attempt } from "../base/errors";
import type { Signal } from "../base/signals";
import type { Usage } from "./exit";
import { type ExitStatus, UNKNOWN_EXIT } from "./exit";
import { type ProcessInfo, readProcess, sendSignal, signalIfSame } from "./proc";
import type { Scope } from "./stop-selection";
import { selectForStop } from "./stop-selection";
import { latestStart, waitingForTerminals } from "./terminals";

export type OnExit = (exit: ExitStatus, leftProcesses: boolean) => void;

/** What a tree needs of the tracker. */
interface Tracker {
  descendants(runId: number, main?: number): ProcessInfo[];
  hasOrphans(runId: number): boolean;
  isNested(pid: number): boolean;
  lookAgain(): void;
  attend(tree: ProcessTree): void;
}

/** All of a tree that is plain data, and so passes through an upgrade. */
export interface TreeState {
  readonly runId: number;
  /** When the tree started. Unset for a helper's tree. */
  readonly since?: number;
  /** The main process's PID, which is also the ID of its session and of its group. */
  leader: number;
  mainExit?: ExitStatus;
  isExitReported: boolean;
  /** The exit status of the process that ended last. */
  lastExit: ExitStatus;
  lastUsage?: Usage;
  /** How a daemon's own main process ended, if it failed. Its workers may end later with success. */
  masterFailure?: ExitStatus;
  /** The processes that get the stop signal only after others have ended. */
  unasked?: {
    readonly scope: Scope;
    readonly signal: Signal;
    readonly began: number;
    readonly processes: readonly ProcessInfo[];
  };
  /** The session's last known members after the main process has ended. While one remains, the ID cannot be reused. */
  sessionMembers?: readonly ProcessInfo[];
}

/** For this long after its start, a main process may be taken for the launcher of a hidden daemon. */
export const LAUNCH_TIME = 5000;

export const newTreeState = (runId: number, isService: boolean): TreeState => ({
  runId,
  since: isService ? systemClock.now() : undefined,
  leader: 0,
  isExitReported: false,
  lastExit: UNKNOWN_EXIT,
});

/** One started command and everything that descends from it. */
export class ProcessTree {
  readonly state: TreeState;
  onExit: OnExit | undefined;
  readonly #tracker: Tracker;
  #watch: { scope: Scope; onEmpty: () => void } | undefined;

  constructor(tracker: Tracker, state: TreeState, onExit?: OnExit) {
    this.#tracker = tracker;
    this.state = state;
    this.onExit = onExit;
  }

  /** The main process, or after it the oldest that is left. */
  get pid(): number | undefined {
    if (!this.state.mainExit) return this.state.leader;
    const members = attempt(() => this.members("tree")) ?? [];
    return members.toSorted((a, b) => a.started - b.started)[0]?.pid;
  }

  get hasJustLostMain(): boolean {
    const { isExitReported, mainExit, leader } = this.state;
    return !isExitReported && (mainExit !== undefined || hasEnded(leader));
  }

  get hasFailed(): boolean {
    return (this.state.mainExit?.code ?? 0) !== 0 || Boolean(this.state.mainExit?.signal);
  }

  get isLaunching(): boolean {
    const { since, mainExit } = this.state;
    return !mainExit && since !== undefined && systemClock.now() - since < LAUNCH_TIME;
  }

  /** Whether the session with the leader's number is provably still this tree's. */
  get hasSession(): boolean {
    const { mainExit, leader, sessionMembers } = this.state;
    if (!mainExit) return true;
    const isStillThere = ({ pid, started }: ProcessInfo): boolean => {
      const now = readProcess(pid);
      return now?.started === started && now.session === leader;
    };
    return !readProcess(leader) && (sessionMembers?.some(isStillThere) ?? true);
  }

  /** Polling is needed when an awaited process may be the child of a live one, since its end sends us no SIGCHLD. */
  get needsPolling(): boolean {
    return this.#watch?.scope === "session" || this.state.unasked !== undefined;
  }

  /** Throws if /proc cannot be read. */
  members(scope: Scope): ProcessInfo[] {
    const { runId, leader, mainExit } = this.state;
    const all = this.#tracker.descendants(runId, mainExit ? undefined : leader);
    const mains = { pids: mainExit ? [] : [leader], sessions: [leader] };
    return selectForStop(all, scope, mains, (pid) => this.#tracker.isNested(pid));
  }

  /** Sends the stop signal, and SIGCONT, since a stopped process acts on no signal until it is continued. */
  askToStop(scope: Scope, signal: Signal): void {
    const members = attempt(() => this.members(scope)) ?? [];
    const began = latestStart(members);
    if (this.#waiting({ scope, signal, began }, members).size === 0) {
      this.#signalGroups(scope, members, signal, "SIGCONT");
      return;
    }
    this.state.unasked = { scope, signal, began, processes: members };
    this.#askTheRest();
    this.#tracker.attend(this);
  }

  kill(scope: Scope): void {
    this.state.unasked = undefined;
    this.#signalGroups(scope, attempt(() => this.members(scope)) ?? [], "SIGKILL");
  }

  /** Calls back, never synchronously, once the main process has ended and the scope is empty. Replaces an earlier call. */
  whenEmpty(scope: Scope, onEmpty: () => void): void {
    this.#watch = { scope, onEmpty };
    this.#tracker.attend(this);
  }

  mainExited(exit: ExitStatus, usage: Usage | undefined): void {
    this.state.mainExit = this.state.lastExit = exit;
    this.state.lastUsage = usage;
    this.#tracker.attend(this);
  }

  orphanExited(exit: ExitStatus, usage: Usage, wasEldest: boolean): void {
    const { state } = this;
    state.lastExit = exit;
    if (state.masterFailure || !state.isExitReported) return;
    state.lastUsage = usage;
    if (wasEldest && exit.code !== 0) state.masterFailure = exit;
  }

  /** How a followed daemon ended, once all of its processes have. */
  get daemonExit(): ExitStatus {
    return this.state.masterFailure ?? this.state.lastExit;
  }

  /** Reports what has changed, and returns whether there is more to wait for. */
  review(): boolean {
    const { state } = this;
    this.#askTheRest();
    if (!state.mainExit) return state.unasked !== undefined;
    if (!state.isExitReported) {
      state.isExitReported = true;
      this.onExit?.(state.mainExit, this.#tracker.hasOrphans(state.runId));
    }
    const watch = this.#watch;
    if (watch && this.#isEmpty(watch.scope)) {
      this.#watch = state.unasked = undefined;
      watch.onEmpty();
    }
    return this.#watch !== undefined || state.unasked !== undefined;
  }

  /** Signals whole groups, so that no new fork escapes. A group with one of our processes has no unrelated ones. */
  #signalGroups(scope: Scope, members: readonly ProcessInfo[], ...signals: Signal[]): void {
    const { leader, mainExit } = this.state;
    const targets = new Set(mainExit ? [] : [scope === "main" ? leader : -leader]);
    for (const { group } of members) if (scope !== "main" || group !== leader) targets.add(-group);
    for (const signal of signals) for (const target of targets) sendSignal(target, signal);
  }

  /** The PIDs not to signal yet. A program that uses cronmon's library gets the chance to stop its own processes. */
  #waiting(
    { scope, signal, began }: { scope: Scope; signal: Signal; began: number },
    members: readonly ProcessInfo[],
  ): Set<number> {
    const waiting = waitingForTerminals(members, began, () => signal);
    const others = scope === "main" ? [] : members.filter(({ session }) => session !== this.state.leader);
    const nested = others.filter(({ pid }) => this.#tracker.isNested(pid));
    if (nested.length < members.length) for (const { pid } of nested) waiting.add(pid);
    return waiting;
  }

  #askTheRest(): void {
    const { unasked } = this.state;
    const waiting = unasked && attempt(() => this.#waiting(unasked, this.members(unasked.scope)));
    if (!unasked || !waiting) return;
    for (const process of unasked.processes) {
      if (!waiting.has(process.pid)) signalIfSame(process, unasked.signal, "SIGCONT");
    }
    const processes = unasked.processes.filter(({ pid }) => waiting.has(pid));
    this.state.unasked = processes.length > 0 ? { ...unasked, processes } : undefined;
  }

  #isEmpty(scope: Scope): boolean {
    if (scope === "main" || !this.#tracker.hasOrphans(this.state.runId)) return true;
    if (scope === "tree") return false;
    // Look twice: a process that ends during one scan can hide its children, but the next finds them as orphans.
    if (attempt(() => this.members(scope))?.length !== 0) return false;
    this.#tracker.lookAgain();
    return attempt(() => this.members(scope))?.length === 0;
  }
}
