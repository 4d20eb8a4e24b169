import { becomeSubreaper, reap } from "../../native";
import { attempt } from "../base/errors";
import { type Carrier, type Mark, marksFitLimit, readMark, SUPERVISOR } from "./mark";
import { childrenOf, forgetChildren, readProcess, visitAllProcesses } from "./proc";
import { decodeWaitStatus, type ExitStatus, isOwnChild } from "./spawn";

/** Owner to the processes from which all of its others descend, its main process aside. */
export type Roots = ReadonlyMap<number, readonly number[]>;

/** How to tell whose a process is. */
export interface Attribution {
  readonly carrier: Carrier;
  /** The owner in a mark of this supervisor's. */
  ownerOfMark(mark: Mark): number | undefined;
  ownerOfSession(session: number): number | undefined;
  /** The run whose main process has just ended, and so is likely to be where a new orphan comes from. */
  ownerOfLatestExit(): number | undefined;
  reaped(owner: number, exit: ExitStatus): void;
}

/** Ours for sure, but of no known service. */
const STRAY = 1;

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
    // An orphan found dead may have left children after the list was read.
    for (let again = true; again; ) {
      again = false;
      forgetChildren();
      for (const pid of childrenOf(process.pid, 1)) {
        if (isOwnChild(pid)) continue;
        if (!this.#owners.has(pid)) this.#owners.set(pid, this.#identify(pid));
        const status = attempt(() => reap(pid));
        if (status === undefined) continue;
        const owner = this.#owners.get(pid);
        this.#owners.delete(pid);
        if (owner !== undefined) this.#attribution.reaped(owner, decodeWaitStatus(status));
        again = true;
      }
    }
    return byOwner(this.#owners);
  }

  #identify(pid: number): number | undefined {
    const mark = readMark(pid, this.#attribution.carrier);
    const marked = mark && this.#attribution.ownerOfMark(mark);
    if (marked !== undefined && marked !== SUPERVISOR) return marked;
    const info = readProcess(pid);
    if (!info) return undefined;
    const guess = !mark && this.#claimsUnmarked ? (this.#attribution.ownerOfLatestExit() ?? STRAY) : undefined;
    return this.#attribution.ownerOfSession(info.session) ?? guess;
  }
}
