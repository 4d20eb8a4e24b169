/** The `after` relation among the services, as of one moment. */
export class Dependencies {
  readonly #after = new Map<string, readonly string[]>();
  readonly #cycles = new Map<string, readonly string[] | undefined>();

  constructor(declared: ReadonlyMap<string, readonly string[]>) {
    // Quotes may hold one name with a space in it, or stand round a whole list.
    const spelledOut = (name: string): string[] => {
      const parts = name.split(/[\s,]+/);
      return !declared.has(name) && parts.every((part) => declared.has(part)) ? parts : [name];
    };
    for (const [name, after] of declared) this.#after.set(name, after.flatMap(spelledOut));
  }

  of(name: string): readonly string[] {
    return this.#after.get(name) ?? [];
  }

  /** The service itself, and all that it comes after, directly or not. */
  closureOf(name: string): Set<string> {
    const names = new Set([name]);
    for (const current of names) for (const needed of this.of(current)) names.add(needed);
    return names;
  }

  /** The shortest way from `name` back to itself, with `name` at both ends. */
  cycleThrough(name: string): readonly string[] | undefined {
    if (!this.#cycles.has(name)) this.#cycles.set(name, this.#findCycle(name));
    return this.#cycles.get(name);
  }

  /** Calls `stop` for each service once those that come after it have stopped; all others go in parallel. */
  async inStopOrder(stop: (name: string) => Promise<void>): Promise<void> {
    const dependents = new Map<string, string[]>([...this.#after.keys()].map((name) => [name, []]));
    for (const [name, after] of this.#after) {
      if (after.length > 0 && !this.cycleThrough(name)) for (const needed of after) dependents.get(needed)?.push(name);
    }
    const stops = new Map<string, Promise<void>>();
    const stopAfterDependents = (name: string): Promise<void> => {
      const first = dependents.get(name) ?? [];
      const stopping =
        stops.get(name) ??
        (first.length === 0 ? stop(name) : Promise.all(first.map(stopAfterDependents)).then(() => stop(name)));
      stops.set(name, stopping);
      return stopping;
    };
    await Promise.all([...this.#after.keys()].map(stopAfterDependents));
  }

  #findCycle(name: string): string[] | undefined {
    const reachedFrom = new Map<string, string>();
    const frontier = [name];
    for (const current of frontier) {
      for (const next of this.of(current)) {
        if (reachedFrom.has(next)) continue;
        reachedFrom.set(next, current);
        frontier.push(next);
      }
      if (!reachedFrom.has(name)) continue;
      const cycle = [name];
      do cycle.unshift(reachedFrom.get(cycle[0] ?? name) ?? name);
      while (cycle[0] !== name);
      return cycle;
    }
    return undefined;
  }
}
