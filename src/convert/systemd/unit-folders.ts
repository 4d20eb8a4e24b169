/** What the folders of units say of a service: which units start it, and whether it is enabled. */
import { readdirSync } from "node:fs";
import { basename, extname, join } from "node:path";
import { attempt, explained } from "../../base/errors";
import { readSource } from "../source-file";
import { findUnit, templateOf, Unit } from "./unit-file";

export const TRIGGER = /\.(timer|socket|path)$/;

export const stemOf = (name: string): string => name.slice(0, -extname(name).length);

const namesIn = (folder: string): string[] => (attempt(() => readdirSync(folder)) ?? []).sort();

/** The service that a timer, a socket or a path starts. */
export function serviceOf(trigger: Unit): string {
  const instance = /@(.*)\./.exec(trigger.name)?.[1] ?? "";
  const key = trigger.name.endsWith(".socket") ? "Service" : "Unit";
  const named = trigger.last(key, (text) => basename(text).replaceAll("%i", instance));
  const isPerConnection = /^(1|y|t|on)/i.test(trigger.peek("Accept") ?? "");
  return named ?? `${stemOf(trigger.name)}${isPerConnection ? "@" : ""}.service`;
}

/** The units that `systemctl enable` has linked in this folder. */
const enabledIn = (folder: string): string[] =>
  namesIn(folder)
    .filter((name) => /\.(wants|requires|upholds)$/.test(name))
    .flatMap((name) => namesIn(join(folder, name)));

/** An instance has no file of its own, so only its link tells of it. */
export const enabledInstancesIn = (folder: string): string[] =>
  enabledIn(folder).filter((name) => templateOf(name) !== name && findUnit(name, [folder]));

export class UnitFolders {
  readonly #folders: readonly string[];
  readonly #enabled: ReadonlySet<string>;
  #triggers: Map<string | undefined, string[]> | undefined;

  /** The strongest comes first. */
  constructor(folders: readonly string[]) {
    this.#folders = folders;
    this.#enabled = new Set(folders.flatMap(enabledIn));
  }

  /** Each call gives a unit of which nothing is read yet. */
  open(name: string): Unit | undefined {
    const path = findUnit(name, this.#folders);
    if (path === undefined) return undefined;
    return new Unit(
      name,
      explained(`cannot read ${path}`, () => readSource(path)),
    );
  }

  /** Another unit that cannot be read is not this service's fault, but one of its own name is. */
  triggersOf(service: string): Unit[] {
    this.#triggers ??= Map.groupBy(
      this.#folders.flatMap(namesIn).filter((name) => TRIGGER.test(name)),
      (name) => attempt(() => [this.open(name) ?? []].flat().map(serviceOf)[0]),
    );
    const namesakes = ["timer", "socket", "path"].map((type) => `${stemOf(service)}.${type}`);
    return [...new Set([...namesakes, ...(this.#triggers.get(service) ?? [])])]
      .flatMap((name) => this.open(name) ?? [])
      .filter((trigger) => serviceOf(trigger) === service);
  }

  /** Undefined where the folders do not tell, since they are not systemd's own. */
  isEnabled(names: readonly string[]): boolean | undefined {
    const areSystemds = this.#enabled.size > 0 || this.#folders.some((one) => /\/systemd\/(system|user)$/.test(one));
    return areSystemds ? names.some((name) => this.#enabled.has(name)) : undefined;
  }
}
