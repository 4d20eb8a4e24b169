/** Monotonic time in milliseconds. Tests pass one that they advance by hand. */
export interface Clock {
  now(): number;
  /** Returns a function that cancels the call. */
  after(delay: number, callback: () => void): () => void;
}

const LONGEST_TIMEOUT = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: () => performance.now(),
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
};

/** Waits, and returns early once `signal` aborts. */
export function sleep(delay: number, signal?: AbortSignal): Promise<void> {
  if (signal?.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const finish = (): void => {
      cancel();
      signal?.removeEventListener("abort", finish);
      resolve();
    };
    const cancel = systemClock.after(delay, finish);
    signal?.addEventListener("abort", finish);
  });
}

/** How long a long task may keep the event loop from commands and output. */
export const TIME_SLICE = 15;

/** Lets the event loop serve everything else once. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}

/** The promise's value, or undefined if it takes longer than `limit`. */
export function within<T>(limit: number, promise: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const cancel = systemClock.after(limit, () => resolve(undefined));
    promise.then(resolve, reject).finally(cancel);
  });
}
