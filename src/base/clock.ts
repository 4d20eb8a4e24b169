/** Time in milliseconds. Tests pass one that they advance by hand. */
export interface Clock {
  /** Monotonic. */
  now(): number;
  /** Since 1970; it may step. */
  wall(): number;
  /** Returns a function that cancels the call. */
  after(delay: number, callback: () => void): () => void;
  /** Calls back when the event loop has served everything else once. */
  soon(callback: () => void): void;
}

const LONGEST_TIMEOUT = 2 ** 31 - 1;

let offset = 0;

export const systemClock: Clock = {
  now: () => performance.now() + offset,
  wall: () => Date.now(),
  after(delay, callback) {
    let timer: Timer;
    const arm = (left: number): void => {
      timer =
        left > LONGEST_TIMEOUT
          ? setTimeout(arm, LONGEST_TIMEOUT, left - LONGEST_TIMEOUT)
          : setTimeout(callback, Math.ceil(left));
    };
    arm(Math.max(0, delay));
    return () => clearTimeout(timer);
  },
  soon: (callback) => void setImmediate(callback),
};

/** Makes the system clock go on from its reading just before this process's exec, so that deadlines still hold. */
export function resumeClock(reading: number): void {
  offset = reading;
}

/** Waits, and returns early once `signal` aborts. */
export function sleep(delay: number, signal?: AbortSignal, clock = systemClock): Promise<void> {
  if (signal?.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const finish = (): void => {
      cancel();
      signal?.removeEventListener("abort", finish);
      resolve();
    };
    const cancel = clock.after(delay, finish);
    signal?.addEventListener("abort", finish);
  });
}

/** How long a long task may keep the event loop from commands and output. */
export const TIME_SLICE = 10;

export function nextTurn(): Promise<void> {
  return new Promise((resolve) => systemClock.soon(resolve));
}

/** Does a long task, which yields wherever it may pause. The first slice is done at once. */
export function inSlices<T>(clock: Clock, task: Iterator<void, T>, done: (result: T) => void): void {
  for (const end = clock.now() + TIME_SLICE; clock.now() < end; ) {
    const progress = task.next();
    if (!progress.done) continue;
    done(progress.value);
    return;
  }
  clock.soon(() => inSlices(clock, task, done));
}

/** The promise's value, or undefined if it takes longer than `limit`. */
export function within<T>(limit: number, promise: Promise<T>, clock = systemClock): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const cancel = clock.after(limit, () => resolve(undefined));
    promise.then(resolve, reject).finally(cancel);
  });
}

/** A timer with at most one pending time. Setting it again replaces that time. */
export class Alarm {
  readonly #clock: Clock;
  readonly #ring: () => void;
  #pending: { at: number; cancel(): void } | undefined;

  constructor(clock: Clock, ring: () => void) {
    this.#clock = clock;
    this.#ring = ring;
  }

  get isSet(): boolean {
    return this.#pending !== undefined;
  }

  /** Undefined cancels it. */
  set(at: number | undefined): void {
    if (at === this.#pending?.at) return;
    this.#pending?.cancel();
    const ring = (): void => {
      this.#pending = undefined;
      this.#ring();
    };
    this.#pending = at === undefined ? undefined : { at, cancel: this.#clock.after(at - this.#clock.now(), ring) };
  }
}
