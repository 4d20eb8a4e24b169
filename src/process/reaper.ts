/** Collects orphans, and tells which run each of them belongs to. */

import { becomeSubreaper, isChild } from "../../native";
import { attempt } from "../base/errors";
import type { ExitStatus, Usage } from "./exit";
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
import { collectChild, isOwnChild } from "./spawn";

/** For each run ID, the run's orphans. Apart from its main process, all its other processes descend from these. */
export type Roots = ReadonlyMap<number, readonly number[]>;

/** How to find out which run a process belongs to. */
export interface Attribution {
  readonly carrier: Carrier;
  /** The run ID in a mark, if this supervisor made the mark. */
  runOfMark(mark: Mark): number | undefined;
  runOfSession(session: number): number | undefined;
  /** The run whose short mark the process carries, if exactly one run has that mark. */
  runOfShortMark(pid: number): number | undefined;
  /** The runs that a new orphan is likely to come from, the likeliest first. */
  likelyRuns(orphan: ProcessInfo): number[];
  /** `wasEldest` is set if this was the oldest remaining orphan of its run. */
  reaped(runId: number, exit: ExitStatus, usage: Usage, wasEldest: boolean): void;
}

/** The run ID for an orphan that is certainly ours, but belongs to no known service. */
const STRAY = 1;
/** An orphan may have been forked this many PIDs before the last look, and have lost its parent since. */
const RECENT_PIDS = 500;
const MOST_PROBES = 20_000;

interface Reaped {
  readonly runId: number;
  readonly wasKilled: boolean;
}

function byRun(runIds: ReadonlyMap<number, number | undefined>): Roots {
  const roots = new Map<number, number[]>();
  for (const [pid, runId] of runIds) {
    if (runId !== undefined && !roots.get(runId)?.push(pid)) roots.set(runId, [pid]);
  }
  return roots;
}

/** For a process that is no subreaper: looks at every process on the machine. */
export function scanForOrphans(attribution: Attribution): Roots {
  const runIds = new Map<number, number | undefined>();
  const checksSessions = !marksFitLimit(attribution.carrier);
  visitAllProcesses((pid) => {
    if (isOwnChild(pid)) return;
    const mark = readMark(pid, attribution.carrier);
    const info = mark || checksSessions ? readProcess(pid) : undefined;
    if (info) runIds.set(pid, (mark && attribution.runOfMark(mark)) ?? attribution.runOfSession(info.session));
  });
  return byRun(runIds);
}

export interface SavedReaper {
  readonly runIds: readonly [pid: number, runId: number][];
  readonly claimsUnmarked: boolean;
}

/**
 * Makes this process a subreaper, and so the parent of every orphan below it. A service has processes left exactly when
 * one of those orphans belongs to it, and an orphan's PID cannot be reused until it is reaped.
 */
export class Reaper {
  readonly #attribution: Attribution;
  readonly #runIds: Map<number, number | undefined>;
  /** Whether an unmarked orphan must be ours. It need not be at PID 1, or if this process had children before exec. */
  readonly #claimsUnmarked: boolean;
  #lookedUpTo: number | undefined;

  constructor(attribution: Attribution, saved?: SavedReaper) {
    this.#runIds = new Map(saved?.runIds);
    this.#attribution = attribution;
    becomeSubreaper();
    const inherited = childrenOf(process.pid, 1).filter((pid) => !isOwnChild(pid));
    this.#claimsUnmarked = saved?.claimsUnmarked ?? (process.pid !== 1 && inherited.length === 0);
  }

  save(): SavedReaper {
    const runIds = [...this.#runIds].filter((entry): entry is [number, number] => entry[1] !== undefined);
    return { runIds, claimsUnmarked: this.#claimsUnmarked };
  }

  /** Takes in new orphans and reaps the dead. */
  collect(): Roots {
    let lastReaped: Reaped | undefined;
    // An orphan found dead may have left children after the list was read.
    for (let again = true; again; ) {
      again = false;
      forgetChildren();
      for (const pid of this.#children()) {
        if (isOwnChild(pid)) continue;
        if (!this.#runIds.has(pid)) this.#runIds.set(pid, this.#identify(pid, lastReaped));
        const end = attempt(() => collectChild(pid));
        if (!end) continue;
        const runId = this.#runIds.get(pid);
        const [eldest] = this.#runIds.entries().find(([, other]) => other === runId) ?? [];
        this.#runIds.delete(pid);
        if (runId !== undefined) {
          lastReaped = { runId, wasKilled: end.exit.signal !== null };
          this.#attribution.reaped(runId, end.exit, end.usage, eldest === pid);
        }
        again = true;
      }
    }
    return byRun(this.#runIds);
  }

  /** If the kernel lists no children and /proc hides some, this also probes the latest PIDs for them. */
  #children(): Iterable<number> {
    const listed = childrenOf(process.pid, 1);
    if (!hidesProcesses() || listsChildren()) return listed;
    const newest = newestPid();
    const from = this.#lookedUpTo ?? process.pid;
    const first = Math.max(2, newest - MOST_PROBES, newest >= from ? from - RECENT_PIDS : 2);
    this.#lookedUpTo = newest;
    const recent = Array.from({ length: Math.max(0, newest - first + 1) }, (_, index) => first + index);
    return new Set([...this.#runIds.keys(), ...listed, ...recent.filter(isChild)]);
  }

  #identify(pid: number, lastReaped: Reaped | undefined): number | undefined {
    const mark = readMark(pid, this.#attribution.carrier);
    const marked = mark && this.#attribution.runOfMark(mark);
    if (marked !== undefined && marked !== SUPERVISOR) return marked;
    const info = readProcess(pid);
    if (!info) return undefined;
    const known = this.#attribution.runOfSession(info.session) ?? this.#runIds.get(info.session);
    if (known !== undefined || mark) return known;
    const shortMarked = this.#attribution.runOfShortMark(pid);
    if (shortMarked !== undefined || !this.#claimsUnmarked) return shortMarked;
    // If two launchers end together, each has most likely left one daemon, so prefer a run with no orphan yet.
    const likely = this.#attribution.likelyRuns(info);
    const taken = new Set(this.#runIds.values());
    const launcher = likely.find((runId) => !taken.has(runId));
    // A process that was killed leaves workers in its session. A new session is more likely a launcher's daemon.
    if (lastReaped?.wasKilled && info.session === pid && launcher !== undefined) return launcher;
    return lastReaped?.runId ?? launcher ?? likely[0] ?? STRAY;
  }
}
