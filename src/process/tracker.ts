import { attempt } from "../base/errors";
import { type Launch, wrapLaunch } from "./launcher";
import { type Mark, readMark, SERIALS, serviceKey, withMark } from "./mark";
import { childrenOf, type ProcessInfo, readProcess, reserveDescriptor } from "./proc";
import { type Attribution, Reaper, type Roots, scanForOrphans } from "./reaper";
import { type ExitStatus, spawnSession } from "./spawn";
import { ProcessTree } from "./tree";

interface TrackerOptions {
  readonly instance: number;
  readonly generation: number;
  /** Makes this process a subreaper. Only for one that starts all of its children through `spawnSession`. */
  readonly adoptsOrphans: boolean;
  /** Whether this program can be run again as the cronmon command. */
  readonly canCallSelf: boolean;
}

const BRIEF_POLL = 50;
const DAEMON_POLL = 250;

/** Starts process trees, and knows whose every process below the supervisor is. */
export class ProcessTracker {
  /** Set when the supervisor is ending: from then on, no process is spared. */
  isClosing = false;
  /** False also where the kernel refuses, as under qemu-user. Orphans are then looked for among all processes. */
  readonly adoptsOrphans: boolean;
  readonly #options: TrackerOptions;
  readonly #findRoots: () => Roots;
  readonly #trees = new Map<number, ProcessTree>();
  readonly #attended = new Set<ProcessTree>();
  /** The service of each released owner that still has processes. */
  readonly #disowners = new Map<number, string>();
  #roots: Roots | undefined;
  #serial = 0;
  #reviewQueued = false;
  #poll: Timer | undefined;

  constructor(options: TrackerOptions) {
    this.#options = options;
    reserveDescriptor();
    const attribution: Attribution = {
      ownerOfMark: (mark) => (this.#isOurs(mark) ? mark.owner : undefined),
      ownerOfSession: (session) => this.#trees.values().find((tree) => tree.leader === session)?.owner,
      ownerOfLatestExit: () => this.#trees.values().find((tree) => tree.hasJustLostMain)?.owner,
      reaped: (owner, exit) => {
        const tree = this.#trees.get(owner);
        if (tree) tree.lastExit = exit;
      },
    };
    const reaper = options.adoptsOrphans ? attempt(() => new Reaper(attribution)) : undefined;
    this.adoptsOrphans = reaper !== undefined;
    this.#findRoots = () => reaper?.collect() ?? scanForOrphans(attribution);
    if (reaper) process.on("SIGCHLD", () => this.#reviewSoon());
  }

  /** With `owner`, the new tree takes over what an earlier one left. */
  start(
    service: string,
    launch: Launch,
    onExit: (exit: ExitStatus, leftProcesses: boolean) => void,
    owner = this.#newOwner(service),
  ): ProcessTree {
    const { instance, generation, canCallSelf } = this.#options;
    const tree = new ProcessTree(this, owner, onExit);
    tree.leader = withMark({ instance, generation, owner }, (variables) => {
      const { command, env } = wrapLaunch({ ...launch, env: { ...launch.env, ...variables } }, canCallSelf);
      return spawnSession(
        command,
        {
          cwd: launch.cwd,
          env: { ...env, ...variables },
          stdio: [launch.stdin ?? "ignore", launch.output, launch.output],
        },
        (exit) => tree.mainExited(exit),
      );
    });
    this.#trees.set(owner, tree);
    this.#disowners.delete(owner);
    return tree;
  }

  /** Forgets a tree that has ended. What is left of it counts as disowned by `service`. */
  release(tree: ProcessTree, service: string): void {
    this.#trees.delete(tree.owner);
    if (this.hasOrphans(tree.owner)) this.#disowners.set(tree.owner, service);
  }

  /** What earlier runs of a service left behind. */
  disownedBy(service: string): ProcessInfo[] {
    return [...this.#disowners].flatMap(([owner, name]) => (name === service ? this.descendants(owner) : []));
  }

  /** Every process that has outlived its parent, and its descendants. */
  allOrphans(): { owner: number; process: ProcessInfo }[] {
    return [...this.#currentRoots().keys()].flatMap((owner) =>
      this.descendants(owner).map((process) => ({ owner, process })),
    );
  }

  /** True also if there is no telling. */
  hasOrphans(owner: number): boolean {
    return attempt(() => this.#currentRoots().has(owner)) ?? true;
  }

  descendants(owner: number, main?: number): ProcessInfo[] {
    const found = new Map<number, ProcessInfo>();
    const visit = (pid: number, parent?: ProcessInfo): void => {
      const info = found.has(pid) ? undefined : readProcess(pid);
      if (!info || (parent && info.session !== parent.session && this.#isAnotherInstances(pid))) return;
      found.set(pid, info);
      for (const child of childrenOf(pid, info.threads)) visit(child, info);
    };
    if (main !== undefined) visit(main);
    for (const root of this.#currentRoots().get(owner) ?? []) visit(root);
    return [...found.values()];
  }

  lookAgain(): void {
    this.#roots = undefined;
  }

  attend(tree: ProcessTree): void {
    this.#attended.add(tree);
    this.#reviewSoon();
  }

  #isOurs({ instance, generation }: Mark): boolean {
    return instance === this.#options.instance && generation === this.#options.generation;
  }

  /** A service may itself be a cronmon, whose services are its own to end. */
  #isAnotherInstances(pid: number): boolean {
    const mark = readMark(pid);
    return mark !== undefined && !this.#isOurs(mark);
  }

  #newOwner(service: string): number {
    const base = serviceKey(service) * SERIALS;
    for (let tries = 0; tries < SERIALS; tries++) {
      const owner = base + (this.#serial++ % SERIALS);
      if (!this.#trees.has(owner) && !this.#disowners.has(owner)) return owner;
    }
    throw new Error(`${SERIALS} of its runs have left disowned processes; add "# cronmon: kill = tree" to the script`);
  }

  /** One look serves until the current task ends, so that stopping a thousand services does not take a thousand. */
  #currentRoots(): Roots {
    if (!this.#roots) {
      this.#roots = this.#findRoots();
      queueMicrotask(() => this.lookAgain());
    }
    return this.#roots;
  }

  #reviewSoon(): void {
    if (this.#reviewQueued) return;
    this.#reviewQueued = true;
    setImmediate(() => this.#review());
  }

  #review(): void {
    this.#reviewQueued = false;
    clearTimeout(this.#poll);
    this.lookAgain();
    const roots = attempt(() => this.#currentRoots());
    if (roots) {
      for (const owner of this.#disowners.keys()) if (!roots.has(owner)) this.#disowners.delete(owner);
      for (const tree of [...this.#attended]) if (!tree.review()) this.#attended.delete(tree);
    }
    const isBrief = !roots || this.#attended.values().some((tree) => tree.needsPolling);
    if (isBrief || (!this.adoptsOrphans && this.#attended.size > 0)) {
      this.#poll = setTimeout(() => this.#reviewSoon(), isBrief ? BRIEF_POLL : DAEMON_POLL);
    }
  }
}

/** For the library, which must not make its host a subreaper, and shares its processes with no successor. */
export function libraryTracker(canCallSelf: boolean): ProcessTracker {
  const instance = crypto.getRandomValues(new Uint32Array(1))[0] ?? 0;
  return new ProcessTracker({
    instance: instance >>> 6,
    generation: process.pid % 256,
    adoptsOrphans: false,
    canCallSelf,
  });
}
