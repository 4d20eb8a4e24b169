import { attempt } from "../base/errors";
import { serviceKey } from "./mark";
import { type ProcessInfo, signalIfSame } from "./proc";
import { beginStop, DEFAULT_STOP_RULE, escalate, type StopProgress, type StopRule } from "./stop-progress";
import { waitingForTerminals } from "./terminals";

const POLL = 40;
const STUCK_POLL = 1000;

interface Target {
  readonly process: ProcessInfo;
  /** Its service's key. */
  readonly service: number;
}

interface SweepOptions<T extends Target> {
  find(): readonly T[];
  /** By service name; any other service has the default. */
  readonly rules: Iterable<[string, StopRule]>;
  /** Whether someone else sends this one its stop signal. */
  isAskedAlready?(target: T): boolean;
  onChange?(): void;
}

/** Ends processes that no running service answers for, each by its service's stop signal and timeout. */
export class Sweep<T extends Target = Target> {
  /** Resolves when none is left, or with those that SIGKILL could not end; the sweep goes on trying those. */
  readonly finished: Promise<readonly T[]>;
  remaining: readonly T[];
  readonly #options: SweepOptions<T>;
  readonly #rules: ReadonlyMap<number, StopRule>;
  readonly #progress = new Map<number, StopProgress>();
  readonly #began = performance.now();
  /** Only those that were there at the start: what is forked later is likely a shutdown handler's work. */
  #unasked: readonly T[];
  #finish: (stuck: readonly T[]) => void = () => {};

  constructor(targets: readonly T[], options: SweepOptions<T>) {
    this.#options = options;
    this.#rules = new Map([...options.rules].map(([name, rule]) => [serviceKey(name), rule]));
    this.remaining = targets;
    this.#unasked = targets.filter((target) => !options.isAskedAlready?.(target));
    this.finished = new Promise((resolve) => {
      this.#finish = resolve;
    });
    this.#carryOn();
  }

  #ruleOf(service: number): StopRule {
    return this.#rules.get(service) ?? DEFAULT_STOP_RULE;
  }

  #ask(): void {
    const waiting = waitingForTerminals(this.remaining.map(({ process }) => process));
    for (const { process, service } of this.#unasked) {
      if (!waiting.has(process.pid)) signalIfSame(process, this.#ruleOf(service).signal, "SIGCONT");
    }
    this.#unasked = this.#unasked.filter(({ process }) => waiting.has(process.pid));
  }

  #advance(service: number, now: number): StopProgress {
    const before = this.#progress.get(service) ?? beginStop(this.#began, this.#ruleOf(service).timeout);
    const progress = now >= before.until ? escalate(before, now) : before;
    this.#progress.set(service, progress);
    return progress;
  }

  #carryOn(): void {
    if (this.#unasked.length > 0) this.#ask();
    const now = performance.now();
    let isOver = true;
    for (const { process, service } of this.remaining) {
      const { stage } = this.#advance(service, now);
      if (stage !== "asked") signalIfSame(process, "SIGKILL");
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
