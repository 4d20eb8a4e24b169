import { becomeSubreaper, isChild, reap } from "../../native";
import { attempt } from "../base/errors";
import { type Carrier, type Mark, marksFitLimit, readMark, SUPERVISOR } from "./mark";
import {
  childrenOf,
  forgetChildren,
  hidesProcesses,
  listsChildren,
  newestPid,
  type ProcessInfo,
  readProcess,
  visitAllProcesses,
} from "./proc";
import { decodeWaitStatus, type ExitStatus, isOwnChild } from "./spawn";

/** Owner to the processes from which all of its others descend, its main process aside. */
export type Roots = ReadonlyMap<number, readonly number[]>;

/** How to tell whose a process is. */
export interface Attribution {
  readonly carrier: Carrier;
  /** The owner in a mark of this supervisor's. */
  ownerOfMark(mark: Mark): number | undefined;
  ownerOfSession(session: number): number | undefined;
  /** The runs that a new orphan is likely to come from, the likeliest first. */
  likelyOwners(orphan: ProcessInfo): number[];
  reaped(owner: number, exit: ExitStatus): void;
}

/** Ours for sure, but of no known service. */
const STRAY = 1;
/** An orphan may have been forked this many PIDs before the last look, and have lost its parent since. */
const RECENT_PIDS = 500;
const MOST_PROBES = 20_000;

function byOwner(owners: ReadonlyMap<number, number | undefined>): Roots {
  const roots = new Map<number, number[]>();
  for (const [pid, owner] of owners) {
    if (owner !== undefined && !roots.get(owner)?.push(pid)) roots.set(owner, [pid]);
  }
  return roots;
}

/** For a process that is no subreaper: looks at every process on the machine. */
export function scanForOrphans(attribution: Attribution): Roots {
  const owners = new Map<number, number | undefined>();
  const checksSessions = !marksFitLimit(attribution.carrier);
  visitAllProcesses((pid) => {
    if (isOwnChild(pid)) return;
    const mark = readMark(pid, attribution.carrier);
    const info = mark || checksSessions ? readProcess(pid) : undefined;
    if (info) owners.set(pid, (mark && attribution.ownerOfMark(mark)) ?? attribution.ownerOfSession(info.session));
  });
  return byOwner(owners);
}

export interface SavedReaper {
  readonly owners: readonly [pid: number, owner: number][];
  readonly claimsUnmarked: boolean;
}

/**
 * As a subreaper, this process is the parent of every orphan below it. A service has processes left exactly when one
 * of those children is its, and an unreaped child's PID cannot pass to a stranger.
 */
export class Reaper {
  readonly #attribution: Attribution;
  readonly #owners: Map<number, number | undefined>;
  /** An orphan with no mark must be ours unless others can land here: at PID 1, or below children from before exec. */
  readonly #claimsUnmarked: boolean;
  #lookedUpTo: number | undefined;

  constructor(attribution: Attribution, saved?: SavedReaper) {
    this.#owners = new Map(saved?.owners);
    this.#attribution = attribution;
    becomeSubreaper();
    const inherited = childrenOf(process.pid, 1).filter((pid) => !isOwnChild(pid));
    this.#claimsUnmarked = saved?.claimsUnmarked ?? (process.pid !== 1 && inherited.length === 0);
  }

  save(): SavedReaper {
    const owners = [...this.#owners].filter((entry): entry is [number, number] => entry[1] !== undefined);
    return { owners, claimsUnmarked: this.#claimsUnmarked };
  }

  /** Takes in new orphans and reaps the dead. */
  collect(): Roots {
    let lastReaped: number | undefined;
    // An orphan found dead may have left children after the list was read.
    for (let again = true; again; ) {
      again = false;
      forgetChildren();
      for (const pid of this.#children()) {
        if (isOwnChild(pid)) continue;
        if (!this.#owners.has(pid)) this.#owners.set(pid, this.#identify(pid, lastReaped));
        const status = attempt(() => reap(pid));
        if (status === undefined) continue;
        const owner = this.#owners.get(pid);
        this.#owners.delete(pid);
        lastReaped = owner ?? lastReaped;
        if (owner !== undefined) this.#attribution.reaped(owner, decodeWaitStatus(status));
        again = true;
      }
    }
    return byOwner(this.#owners);
  }

  /** Where the kernel lists no children and /proc hides some, those are looked for among the latest PIDs. */
  #children(): Iterable<number> {
    const listed = childrenOf(process.pid, 1);
    if (!hidesProcesses() || listsChildren()) return listed;
    const newest = newestPid();
    const from = this.#lookedUpTo ?? process.pid;
    const first = Math.max(2, newest - MOST_PROBES, newest >= from ? from - RECENT_PIDS : 2);
    this.#lookedUpTo = newest;
    const recent = Array.from({ length: Math.max(0, newest - first + 1) }, (_, index) => first + index);
    return new Set([...this.#owners.keys(), ...listed, ...recent.filter(isChild)]);
  }

  #identify(pid: number, lastReaped: number | undefined): number | undefined {
    const mark = readMark(pid, this.#attribution.carrier);
    const marked = mark && this.#attribution.ownerOfMark(mark);
    if (marked !== undefined && marked !== SUPERVISOR) return marked;
    const info = readProcess(pid);
    if (!info) return undefined;
    const known = this.#attribution.ownerOfSession(info.session) ?? this.#owners.get(info.session);
    if (known !== undefined || mark || !this.#claimsUnmarked) return known;
    // Of two launchers that end together, each has most likely left one daemon.
    const likely = this.#attribution.likelyOwners(info);
    const taken = new Set(this.#owners.values());
    return lastReaped ?? likely.find((owner) => !taken.has(owner)) ?? likely[0] ?? STRAY;
  }
}
