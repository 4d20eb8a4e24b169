import { attempt } from "../base/errors";
import { isSignal, type Signal } from "../base/signals";
import { isRecord } from "../base/state-file";
import { serviceKey } from "./mark";
import { type ProcessInfo, readProcess, sendSignal } from "./proc";

export interface StopRule {
  readonly signal: Signal;
  readonly timeout: number;
}

export const DEFAULT_STOP_RULE: StopRule = { signal: "SIGTERM", timeout: 3000 };
/** How long after SIGKILL a process counts as stuck. */
export const KILL_PATIENCE = 2000;

const POLL = 40;
const STUCK_POLL = 1000;

export function isStopRule(value: unknown): value is StopRule {
  return isRecord(value) && isSignal(value.signal) && typeof value.timeout === "number";
}

interface Target {
  readonly process: ProcessInfo;
  /** Its service's key. */
  readonly service: number;
}

export type SweepProgress = Pick<Sweep, "remaining" | "finished">;

interface SweepOptions<T extends Target> {
  find(): readonly T[];
  /** By service name; any other service has the default. */
  readonly rules: Iterable<[string, StopRule]>;
  /** Whether someone else sends this one its stop signal. */
  isAskedAlready?(target: T): boolean;
  onChange?(): void;
}

/** Ends processes that no running service answers for: the stop signal at once, SIGKILL after each one's timeout. */
export class Sweep<T extends Target = Target> {
  /** Resolves when none is left, or with those that SIGKILL could not end; the sweep goes on trying those. */
  readonly finished: Promise<readonly T[]>;
  remaining: readonly T[];
  readonly #options: SweepOptions<T>;
  readonly #rules: ReadonlyMap<number, StopRule>;
  readonly #began = performance.now();
  #finish: (stuck: readonly T[]) => void = () => {};

  constructor(targets: readonly T[], options: SweepOptions<T>) {
    this.#options = options;
    this.#rules = new Map([...options.rules].map(([name, rule]) => [serviceKey(name), rule]));
    this.remaining = targets;
    this.finished = new Promise((resolve) => {
      this.#finish = resolve;
    });
    // Only once: what is forked from now on is likely a shutdown handler's work.
    for (const target of targets) {
      if (!options.isAskedAlready?.(target)) signalIfSame(target.process, this.#ruleOf(target).signal, "SIGCONT");
    }
    this.#carryOn();
  }

  #ruleOf({ service }: T): StopRule {
    return this.#rules.get(service) ?? DEFAULT_STOP_RULE;
  }

  #carryOn(): void {
    const overdue = (target: T): number => performance.now() - this.#began - this.#ruleOf(target).timeout;
    for (const target of this.remaining) if (overdue(target) >= 0) signalIfSame(target.process, "SIGKILL");
    const isOver = this.remaining.every((target) => overdue(target) > KILL_PATIENCE);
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

function signalIfSame({ pid, started }: ProcessInfo, ...signals: Signal[]): void {
  if (attempt(() => readProcess(pid))?.started !== started) return;
  for (const signal of signals) sendSignal(pid, signal);
}
