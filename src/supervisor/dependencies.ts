/** Which services come after which. */
import { closest } from "../base/text";
import type { Reason } from "../service/reasons";

/** Splits a quoted value of `after` if it is a list of known names, and not one name with a space in it. */
export function spelledOut(name: string, known: { has(name: string): boolean }): string[] {
  const parts = name.split(/[\s,]+/);
  return !known.has(name) && parts.every((part) => known.has(part)) ? parts : [name];
}

export const missingDependency = (name: string, others: readonly string[]): Reason => ({
  code: "dependency-missing",
  name,
  suggestion: closest(name, others),
});

/** The `after` relation among the services, as of one moment. */
export class Dependencies {
  readonly #after = new Map<string, readonly string[]>();
  readonly #cycles = new Map<string, readonly string[] | undefined>();
  #dependents: Map<string, { dependent: string }[]> | undefined;

  /** `standingFor` gives the replicas that a name stands for, or else that name. */
  constructor(declared: ReadonlyMap<string, readonly string[]>, standingFor = (name: string): string[] => [name]) {
    for (const [name, after] of declared)
      this.#after.set(name, after.flatMap((needed) => spelledOut(needed, declared)).flatMap(standingFor));
  }

  has(name: string): boolean {
    return this.#after.has(name);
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

  /** The services that come after `name`, directly or not, and so stop before it. Those in a cycle are left out. */
  dependentsOf(name: string): Set<string> {
    if (!this.#dependents) {
      const edges = [...this.#after].flatMap(([dependent, after]) =>
        after.length > 0 && !this.cycleThrough(dependent) ? after.map((needed) => ({ needed, dependent })) : [],
      );
      this.#dependents = Map.groupBy(edges, ({ needed }) => needed);
    }
    const names = new Set([name]);
    for (const current of names) for (const { dependent } of this.#dependents.get(current) ?? []) names.add(dependent);
    names.delete(name);
    return names;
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
