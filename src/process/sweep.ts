/** Stops processes that have no live run: those that were disowned, and those of a dead supervisor. */
import { attempt } from "../base/errors";
import { serviceKey } from "./mark";
import { type ProcessInfo, signalIfSame } from "./proc";
import { beginStop, DEFAULT_STOP_RULE, escalate, type StopProgress, type StopRule } from "./stop-progress";
import type { Scope } from "./stop-selection";
import { selectForStop } from "./stop-selection";
import { latestStart, waitingForTerminals } from "./terminals";

const POLL = 40;
const STUCK_POLL = 1000;

interface Target {
  readonly process: ProcessInfo;
  /** Its service's key. */
  readonly service: number;
  readonly isUnproven?: boolean;
}

/** Without a scope, all of a service's processes get the stop signal at once. */
export type SweepRule = StopRule & { readonly scope?: Scope };

interface SweepOptions<T extends Target> {
  find(): readonly T[];
  /** By service name; any other service has the default. */
  readonly rules: Iterable<[string, SweepRule]>;
  /** Whether another process, such as the guard, sends this target its stop signal. */
  isAskedAlready?(target: T): boolean;
  /** Called before a service's first SIGKILL. */
  onKill?(service: number, rule: StopRule): void;
  onChange?(): void;
}

/**
 * Ends processes that belong to no running service. Each service is stopped as by `stop`, with its signal, timeout and
 * scope. Any of its processes that remain then get the signal, with a new timeout.
 */
export class Sweep<T extends Target = Target> {
  /** Resolves when no process is left, or with those that survived SIGKILL. The sweep keeps trying to kill those. */
  readonly finished: Promise<readonly T[]>;
  remaining: readonly T[];
  readonly #options: SweepOptions<T>;
  readonly #rules: ReadonlyMap<number, SweepRule>;
  readonly #progress = new Map<number, StopProgress>();
  readonly #began: number;
  /** The PIDs that a stop would signal. */
  readonly #first: ReadonlySet<number>;
  /** The PIDs that get no signal yet, because an ancestor in `#first` is still alive and may stop them itself. */
  #spared: ReadonlySet<number>;
  /** The targets still to be signalled. Processes forked later are left out, as likely part of a shutdown handler. */
  #unasked: readonly T[];
  #finish: (stuck: readonly T[]) => void = () => {};

  constructor(targets: readonly T[], options: SweepOptions<T>) {
    this.#options = options;
    this.#rules = new Map([...options.rules].map(([name, rule]) => [serviceKey(name), rule]));
    this.remaining = this.#unasked = targets;
    this.#began = latestStart(targets.map(({ process }) => process));
    const pids = new Set(targets.map(({ process }) => process.pid));
    this.#spared = this.#leftTo(pids);
    this.#first = pids.difference(this.#spared);
    this.finished = new Promise((resolve) => {
      this.#finish = resolve;
    });
    this.#carryOn();
  }

  #ruleOf(service: number): SweepRule {
    return this.#rules.get(service) ?? DEFAULT_STOP_RULE;
  }

  /** The processes that a stop leaves for one of `ancestors` to end. The topmost ancestors count as main processes. */
  #leftTo(ancestors: ReadonlySet<number>): Set<number> {
    const byPid = new Map(this.remaining.map(({ process }) => [process.pid, process]));
    const topmostAbove = ({ parent }: ProcessInfo): ProcessInfo | undefined => {
      const above = byPid.get(parent);
      return above && (topmostAbove(above) ?? (ancestors.has(above.pid) ? above : undefined));
    };
    const spared = new Set<number>();
    for (const [service, targets] of Map.groupBy(this.remaining, ({ service }) => service)) {
      const processes = targets.map(({ process }) => process);
      const mains = processes.filter((process) => !topmostAbove(process));
      const selected = selectForStop(processes, this.#ruleOf(service).scope ?? "tree", {
        pids: mains.map(({ pid }) => pid),
        sessions: mains.map(({ session }) => session),
      });
      for (const { pid } of new Set(processes).difference(new Set(selected))) spared.add(pid);
    }
    return spared;
  }

  #ask(now: number): void {
    const spared = this.#leftTo(this.#first);
    const waiting = waitingForTerminals(
      this.remaining.map(({ process }) => process),
      this.#began,
      (pid) => this.#ruleOf(this.remaining.find(({ process }) => process.pid === pid)?.service ?? 0).signal,
    ).union(spared);
    const alive = new Set(this.remaining.map(({ process }) => process.pid));
    for (const target of this.#unasked.filter(({ process }) => !waiting.has(process.pid))) {
      const { process, service } = target;
      const { signal, timeout } = this.#ruleOf(service);
      if (this.#spared.has(process.pid) && alive.has(process.pid)) this.#progress.set(service, beginStop(now, timeout));
      if (!target.isUnproven && !this.#options.isAskedAlready?.(target)) signalIfSame(process, signal, "SIGCONT");
    }
    this.#spared = spared;
    this.#unasked = this.#unasked.filter(({ process }) => waiting.has(process.pid));
  }

  #advance(service: number, now: number): StopProgress {
    const rule = this.#ruleOf(service);
    const before = this.#progress.get(service) ?? beginStop(now, rule.timeout);
    const progress = now >= before.until ? escalate(before, now) : before;
    if (before.stage === "asked" && progress !== before) this.#options.onKill?.(service, rule);
    this.#progress.set(service, progress);
    return progress;
  }

  #carryOn(): void {
    const now = performance.now();
    this.#ask(now);
    let isOver = true;
    for (const { process, service } of this.remaining.filter(({ isUnproven }) => !isUnproven)) {
      const { stage } = this.#advance(service, now);
      if (stage === "stuck" || (stage === "killed" && !this.#spared.has(process.pid))) signalIfSame(process, "SIGKILL");
      isOver &&= stage === "stuck";
    }
    if (isOver) this.#finish(this.remaining);
    if (this.remaining.length === 0) return;
    const timer = setTimeout(() => this.#look(), isOver ? STUCK_POLL : POLL);
    if (isOver) timer.unref();
  }

  #look(): void {
    this.remaining = attempt(() => this.#options.find()) ?? this.remaining;
    this.#options.onChange?.();
    this.#carryOn();
  }
}
