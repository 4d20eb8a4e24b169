/** Keeps track of every process below the supervisor. */
import { hasPidfd } from "../../native";
import { attempt } from "../base/errors";
import { type Launch, wrapLaunch } from "./launcher";
import {
  type Carrier,
  INNER,
  isSameSupervisor,
  OUTER,
  readMark,
  runsWithShortMark,
  SERIALS,
  serviceKey,
  withMark,
} from "./mark";
import { childrenOf, hidesProcesses, type ProcessInfo, readProcess, reserveDescriptor } from "./proc";
import { type Attribution, Reaper, type Roots, type SavedReaper, scanForOrphans } from "./reaper";
import { adoptChild, hasAdoptedChildren, reapAdoptedChildren, spawnSession } from "./spawn";
import { newTreeState, type OnExit, ProcessTree, type TreeState } from "./tree";

interface TrackerOptions {
  readonly instance: number;
  readonly generation: number;
  readonly carrier: Carrier;
  /** Makes this process a subreaper. Use it only if the process starts all its children through `spawnSession`. */
  readonly adoptsOrphans: boolean;
  /** Whether this program can be run again as the cronmon command. */
  readonly canCallSelf: boolean;
  /** Called when processes may have come or gone. */
  onReview?(): void;
}

export interface SavedTracker {
  readonly trees: readonly TreeState[];
  readonly disowners: readonly [runId: number, service: string][];
  readonly serial: number;
  readonly reaper: SavedReaper | undefined;
}

/** For this long after a review, a SIGCHLD is probably for an exit that the review has already seen. */
const SIGNAL_LAG = 10;
const BRIEF_POLL = 50;
const DAEMON_POLL = 250;
const ZOMBIE_POLL = 5000;

/** Starts process trees, and knows which run each process below the supervisor belongs to. */
export class ProcessTracker {
  readonly #options: TrackerOptions;
  readonly #attribution: Attribution;
  readonly #reaper: Reaper | undefined;
  /** Without pidfd_open, Bun takes SIGCHLD for itself. */
  readonly #hearsChildren: boolean;
  readonly #trees = new Map<number, ProcessTree>();
  readonly #attended = new Set<ProcessTree>();
  /** The service of each run that has ended and still has processes. */
  readonly #disowners: Map<number, string>;
  #roots: Roots | undefined;
  #reviewedRoots: Roots | undefined;
  #serial: number;
  #reviewQueued = false;
  #lastReview = -Infinity;
  /** The tree that is being reviewed, and whether it has asked for another review meanwhile. */
  #reviewing: ProcessTree | undefined;
  #isReviewOwed = false;
  #poll: Timer | undefined;

  constructor(options: TrackerOptions, saved?: SavedTracker) {
    this.#options = options;
    this.#disowners = new Map(saved?.disowners);
    this.#serial = saved?.serial ?? 0;
    reserveDescriptor();
    for (const state of saved?.trees ?? []) {
      const tree = new ProcessTree(this, state);
      this.#trees.set(state.runId, tree);
      if (!state.mainExit) adoptChild(state.leader, (exit, usage) => tree.mainExited(exit, usage));
    }
    const runWhere = (matches: (tree: ProcessTree) => boolean) => this.#trees.values().find(matches)?.state.runId;
    this.#attribution = {
      carrier: options.carrier,
      runOfMark: (mark) => (isSameSupervisor(mark, options) ? mark.runId : undefined),
      runOfSession: (session) => runWhere((tree) => tree.state.leader === session && tree.hasSession),
      runOfShortMark: (pid) => {
        const matches = runsWithShortMark(pid, options.instance, [...this.#trees.keys(), ...this.#disowners.keys()]);
        return matches.length === 1 ? matches[0] : undefined;
      },
      likelyRuns: (orphan) => this.#likelyRuns(orphan),
      reaped: (runId, ...end) => this.#trees.get(runId)?.orphanExited(...end),
    };
    this.#reaper = options.adoptsOrphans ? attempt(() => new Reaper(this.#attribution, saved?.reaper)) : undefined;
    this.#hearsChildren = this.#reaper !== undefined && hasPidfd();
    if (this.#hearsChildren) process.on("SIGCHLD", () => this.#hearChild());
    if (saved || (this.#reaper && !this.#hearsChildren)) this.#reviewSoon();
  }

  /** False also where the kernel refuses, as under qemu-user. Orphans are then looked for among all processes. */
  get adoptsOrphans(): boolean {
    return this.#reaper !== undefined;
  }

  /** With `runId`, the new tree takes over the processes that the earlier tree with that ID left. */
  start(service: string, launch: Launch, onExit: OnExit, runId = this.#newRunId(service)): ProcessTree {
    const { instance, generation, canCallSelf, carrier } = this.#options;
    const tree = new ProcessTree(this, newTreeState(runId, launch.deathSignal !== undefined), onExit);
    tree.state.leader = withMark({ instance, generation, runId }, carrier, (variables) => {
      const { command, env } = wrapLaunch({ ...launch, env: { ...launch.env, ...variables } }, canCallSelf);
      return spawnSession(
        command,
        {
          cwd: launch.cwd,
          umask: launch.umask,
          env: { ...env, ...variables },
          stdio: [launch.stdin ?? "ignore", launch.output, launch.output, ...(launch.sockets ?? [])],
        },
        (exit, usage) => tree.mainExited(exit, usage),
      );
    });
    this.#trees.set(runId, tree);
    this.#disowners.delete(runId);
    // Review again once the process has exec'd its final program, which /proc may hide.
    if (hidesProcesses()) setTimeout(() => this.#reviewSoon(), DAEMON_POLL).unref();
    return tree;
  }

  /** Takes up a tree that was started before an upgrade. */
  adopt(runId: number, onExit: OnExit): ProcessTree {
    const tree = this.#trees.get(runId);
    if (!tree) throw new Error(`the process tree ${runId} was not handed over`);
    tree.onExit = onExit;
    this.attend(tree);
    return tree;
  }

  /** Kills the trees from before an upgrade that nobody has adopted. They belong to probes, which simply run again. */
  endUnadopted(): void {
    for (const tree of this.#trees.values().filter(({ onExit }) => !onExit)) {
      tree.onExit = () => tree.kill("tree");
      tree.kill("tree");
      tree.whenEmpty("tree", () => this.#trees.delete(tree.state.runId));
    }
  }

  save(): SavedTracker {
    const trees = [...this.#trees.values()].map(({ state }) => state);
    return { trees, disowners: [...this.#disowners], serial: this.#serial, reaper: this.#reaper?.save() };
  }

  /** Forgets a tree that has ended. What is left of it counts as disowned by `service`. */
  release({ state: { runId } }: ProcessTree, service: string): void {
    // The last review is recent enough: a run that had no process left then cannot have gained one.
    if (this.#reviewedRoots?.has(runId) ?? true) this.#disowners.set(runId, service);
    this.#trees.delete(runId);
  }

  /** What earlier runs of a service left behind. */
  disownedBy(service: string): ProcessInfo[] {
    return [...this.#disowners].flatMap(([runId, name]) => (name === service ? this.descendants(runId) : []));
  }

  /** Every process that has outlived its parent, and its descendants. */
  allOrphans(): { runId: number; process: ProcessInfo }[] {
    return [...this.#currentRoots().keys()].flatMap((runId) =>
      this.descendants(runId).map((process) => ({ runId, process })),
    );
  }

  hiddenProcesses(): { runId: number; process: ProcessInfo }[] {
    const runIds = new Set([...this.#trees.keys(), ...this.#currentRoots().keys()]);
    return [...runIds].flatMap((runId) => {
      const members = this.#trees.get(runId)?.members("tree") ?? this.descendants(runId);
      return members.filter(({ isHidden }) => isHidden).map((process) => ({ runId, process }));
    });
  }

  /** Also returns true if the orphans cannot be listed. */
  hasOrphans(runId: number): boolean {
    return attempt(() => this.#currentRoots().has(runId)) ?? true;
  }

  /** Whether a service started this process through cronmon's library, and so did not mean to disown it. */
  isNested(pid: number): boolean {
    return this.#options.carrier === OUTER && readMark(pid, INNER) !== undefined;
  }

  descendants(runId: number, main?: number): ProcessInfo[] {
    const found = new Map<number, ProcessInfo>();
    const visit = (pid: number, parent?: ProcessInfo): void => {
      const info = found.has(pid) ? undefined : readProcess(pid);
      if (!info || (parent && info.session !== parent.session && this.#isAnotherInstances(pid))) return;
      found.set(pid, parent && info.isHidden ? { ...info, parent: parent.pid } : info);
      for (const child of childrenOf(pid, info.threads)) visit(child, info);
    };
    if (main !== undefined) visit(main);
    for (const root of this.#currentRoots().get(runId) ?? []) visit(root);
    return [...found.values()];
  }

  lookAgain(): void {
    this.#roots = undefined;
  }

  attend(tree: ProcessTree): void {
    this.#attended.add(tree);
    if (tree !== this.#reviewing) this.#reviewSoon();
    else this.#isReviewOwed = true;
  }

  /**
   * The runs that an orphan may come from: those whose main process has just ended. A hidden orphan has no readable
   * mark, so it may also come from a launcher that is still running, whose child has forked and exited.
   */
  #likelyRuns({ isHidden }: ProcessInfo): number[] {
    const trees = [...this.#trees.values()];
    const ended = trees
      .filter((tree) => tree.hasJustLostMain)
      .sort((a, b) => Number(a.hasFailed) - Number(b.hasFailed));
    const launching = isHidden ? trees.filter((tree) => tree.isLaunching).reverse() : [];
    return (ended.length > 0 ? ended : launching).map(({ state }) => state.runId);
  }

  /** A service may itself be a cronmon, which has to stop its own services. */
  #isAnotherInstances(pid: number): boolean {
    const mark = readMark(pid, this.#options.carrier);
    return mark !== undefined && !isSameSupervisor(mark, this.#options);
  }

  #newRunId(service: string): number {
    const base = serviceKey(service) * SERIALS;
    for (let tries = 0; tries < SERIALS; tries++) {
      const runId = base + (this.#serial++ % SERIALS);
      if (!this.#trees.has(runId) && !this.#disowners.has(runId)) return runId;
    }
    throw new Error(`${SERIALS} of its runs have left disowned processes; add "# cronmon: kill = tree" to the script`);
  }

  /** Cached until the current task ends, so that stopping a thousand services does not take a thousand scans. */
  #currentRoots(): Roots {
    if (!this.#roots) {
      this.#roots = this.#reaper?.collect() ?? this.#scan();
      queueMicrotask(() => this.lookAgain());
    }
    return this.#roots;
  }

  /** Also records each session's members: once ours have all left, another process may reuse the session's ID. */
  #scan(): Roots {
    const roots = scanForOrphans(this.#attribution);
    for (const { state, hasSession } of this.#trees.values().filter((tree) => tree.state.mainExit)) {
      const members = hasSession ? (roots.get(state.runId) ?? []).flatMap((pid) => readProcess(pid) ?? []) : [];
      state.sessionMembers = members.filter(({ session }) => session === state.leader);
    }
    return roots;
  }

  /**
   * A review reads the list of all children, so a SIGCHLD just after one is put off, in order not to delay a restart.
   */
  #hearChild(): void {
    if (this.#attended.size > 0 || performance.now() - this.#lastReview > SIGNAL_LAG) this.#reviewSoon();
    else setTimeout(() => this.#reviewSoon(), SIGNAL_LAG).unref();
  }

  #reviewTree(tree: ProcessTree): void {
    [this.#reviewing, this.#isReviewOwed] = [tree, false];
    try {
      if (!tree.review()) this.#attended.delete(tree);
      else if (this.#isReviewOwed) this.#reviewSoon();
    } finally {
      this.#reviewing = undefined;
    }
  }

  #reviewSoon(): void {
    if (this.#reviewQueued) return;
    this.#reviewQueued = true;
    setImmediate(() => this.#review());
  }

  #review(): void {
    reapAdoptedChildren();
    this.#reviewQueued = false;
    clearTimeout(this.#poll);
    this.lookAgain();
    const roots = attempt(() => this.#currentRoots());
    this.#reviewedRoots = roots;
    if (roots) {
      for (const runId of this.#disowners.keys()) if (!roots.has(runId)) this.#disowners.delete(runId);
      for (const tree of [...this.#attended]) this.#reviewTree(tree);
    }
    this.#lastReview = performance.now();
    this.#options.onReview?.();
    const again = (delay: number): Timer => setTimeout(() => this.#reviewSoon(), delay);
    if (!roots || this.#attended.values().some((tree) => tree.needsPolling)) this.#poll = again(BRIEF_POLL);
    else if (this.#hearsChildren) return;
    else if (this.#attended.size > 0 || hasAdoptedChildren()) this.#poll = again(DAEMON_POLL);
    else if (this.#reaper) this.#poll = again(ZOMBIE_POLL);
  }
}

/** For the library, which must not make its host a subreaper, and shares its processes with no successor. */
export function libraryTracker(canCallSelf: boolean): ProcessTracker {
  const instance = (crypto.getRandomValues(new Uint32Array(1))[0] ?? 0) >>> 6;
  const carrier = readMark(process.pid, OUTER) ? INNER : OUTER;
  return new ProcessTracker({ instance, generation: process.pid % 256, carrier, adoptsOrphans: false, canCallSelf });
}
