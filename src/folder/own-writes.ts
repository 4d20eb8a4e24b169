/**
 * Tells a service's own writes from a deploy's changes by their timing, as the kernel does not say who wrote a file.
 */

/** How many restarts in a row one file may cause, if it changes about equally long after each start. */
const MOST_REGULAR = 3;
/** How many restarts in a row one file may cause, if it merely changes soon after each start. */
const MOST_EARLY = 6;
const EARLY = 10_000;
const LONGEST_PERIOD = 60_000;

export class OwnWrites {
  /** For each file, how long after the start it changed, for each of the latest restarts. */
  #ages = new Map<string, number[]>();
  /** For each file believed to be the service's own: how soon it should change again, and when it last changed. */
  readonly #known = new Map<string, { within: number; last: number }>();

  /** For a file that a process of the service is known to have open for writing. */
  add(file: string, time: number): void {
    this.#known.set(file, { within: LONGEST_PERIOD, last: time });
  }

  /**
   * Whether the service likely made this change. One long after both the start and the last change is someone else's.
   */
  explains(file: string, time: number, lastStart: number): boolean {
    const known = this.#known.get(file);
    if (!known) return false;
    const isExpected = time - Math.max(known.last, lastStart) < known.within;
    known.last = time;
    return isExpected;
  }

  /** Call before each restart, with the changed files and times. Returns those now believed to be the service's own. */
  sift(changes: ReadonlyMap<string, number>, lastStart: number): string[] {
    const ages = [...changes].map(([file, time]): [string, number[]] => [
      file,
      [...(this.#ages.get(file) ?? []), time - lastStart].slice(-1 - MOST_EARLY),
    ]);
    this.#ages = new Map(ages);
    const own = ages.filter(([, history]) => isRegular(history) || isAlwaysEarly(history));
    for (const [file, history] of own)
      this.#known.set(file, { within: Math.max(EARLY, 2 * (history.at(-1) ?? 0)), last: changes.get(file) ?? 0 });
    return own.map(([file]) => file);
  }
}

function isRegular(history: readonly number[]): boolean {
  const ages = history.slice(-1 - MOST_REGULAR);
  const [least, most] = [Math.min(...ages), Math.max(...ages)];
  return ages.length > MOST_REGULAR && most < LONGEST_PERIOD && most - least < Math.max(250, most / 5);
}

const isAlwaysEarly = (history: readonly number[]): boolean =>
  history.length > MOST_EARLY && history.every((age) => age < EARLY);
