/** A unit's settings, from its file and its drop-ins; see systemd.syntax(7). */
import { existsSync, readdirSync, realpathSync } from "node:fs";
import { dirname, extname, join } from "node:path";
import { attempt, explained } from "../../base/errors";
import { xdgFolder } from "../../instance/instance";
import { at, linesOf, type Place, readSource, SourceError, type SourceFile, trimBlanks } from "../source-file";

export interface Assignment extends Place {
  readonly section: string;
  readonly key: string;
  readonly value: string;
}

export function parseUnit(file: SourceFile): Assignment[] {
  const assignments: Assignment[] = [];
  let section: string | undefined;
  let begun: (Place & { text: string }) | undefined;
  for (const line of [...linesOf(file), { path: file.path, line: 0, text: "" }]) {
    if (/^\s*[#;]/.test(line.text)) continue;
    const { text: joined, ...place } = begun ? { ...begun, text: begun.text + line.text } : line;
    const goesOn = /(?<!\\)(\\\\)*\\$/.test(line.text);
    begun = goesOn ? { ...place, text: `${joined.slice(0, -1)} ` } : undefined;
    const text = goesOn ? "" : trimBlanks(joined);
    if (text === "") continue;
    const [, key, value = ""] = /^([\w-]+)[ \t]*=(.*)$/s.exec(text) ?? [];
    if (/^\[.*\]$/.test(text)) section = text.slice(1, -1);
    else if (!key) throw new SourceError(place, "it is neither a [Section] nor Key=Value");
    else if (section === undefined) throw new SourceError(place, "it comes before any [Section]");
    else assignments.push({ ...place, section, key, value: trimBlanks(value) });
  }
  return assignments;
}

export const userUnitFolder = (): string => join(xdgFolder("XDG_CONFIG_HOME", ".config"), "systemd", "user");

/** Where what goes with the unit at this path may be, the strongest first. */
export function foldersBeside(path: string): string[] {
  const scope = /^(?:\/usr(?:\/local)?|\/etc)?(?:\/lib)?\/systemd\/(system|user)\/[^/]+$/.exec(path)?.[1];
  const own = scope === "user" ? [userUnitFolder()] : [];
  return path === "-" ? [] : [...new Set([...own, ...(scope ? [`/etc/systemd/${scope}`] : []), dirname(path)])];
}

export const templateOf = (name: string): string => name.replace(/@.*(?=\.\w+$)/, "@");

function dropIns(name: string, path: string): string[] {
  const type = extname(name);
  const prefixes = [...name.replace(/@.*/, "").matchAll(/-/g)]
    .map(({ index }) => `${name.slice(0, index + 1)}${type}`)
    .reverse();
  const folders = foldersBeside(path).flatMap((folder) =>
    [name, templateOf(name), ...prefixes, type.slice(1)].map((one) => join(folder, `${one}.d`)),
  );
  // Of several with one name, the strongest counts.
  const files = folders
    .reverse()
    .flatMap((folder) => (attempt(() => readdirSync(folder)) ?? []).map((file) => [file, join(folder, file)] as const));
  return [...new Map(files)]
    .filter(([file]) => /^[^.].*\.conf$/.test(file))
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([, found]) => found);
}

/** The path of the file that stands for this unit: its own, or its template's. */
export function findUnit(name: string, folders: readonly string[]): string | undefined {
  return [name, templateOf(name)].flatMap((one) => folders.map((folder) => join(folder, one))).find(existsSync);
}

const UNIT_KEYS =
  /^(Description|Documentation|SourcePath|Requires|Requisite|Wants|Binds?To|Upholds|Conflicts|Before|After|PartOf|On(Success|Failure)\w*|Propagates?(Reload|Stop)\w+|\w+PropagatedFrom|JoinsNamespaceOf|\w+MountsFor|StopWhenUnneeded|RefuseManual\w+|AllowIsolate|DefaultDependencies|IgnoreOnIsolate|SurviveFinalKillSignal|Job\w+|StartLimit\w+|(Failure|Success)Action\w*|RebootArgument|CollectMode|(Condition|Assert)\w+)$/;
/** Older versions had these in [Service], where they still count. */
const MOVED_KEYS = /^(StartLimit(Interval|Burst|Action)|FailureAction|RebootArgument)$/;
const INSTALL_KEYS = /^(Alias|WantedBy|RequiredBy|UpheldBy|Also|DefaultInstance)$/;

/** systemd ignores a key in any other section than its own. `type` is like "service". */
function isInPlace({ section, key }: Assignment, type: string): boolean {
  const own = type.charAt(0).toUpperCase() + type.slice(1);
  if (INSTALL_KEYS.test(key)) return section === "Install";
  return UNIT_KEYS.test(key) ? section === "Unit" || (section === own && MOVED_KEYS.test(key)) : section === own;
}

/** Its settings, and which of them nobody has asked for. */
export class Unit {
  readonly name: string;
  readonly path: string;
  /** The keys that stand in a wrong section, each with that section. */
  readonly misplaced: string[];
  readonly #assignments: Map<string, Assignment[]>;
  readonly #read = new Set<string>();

  constructor(name: string, file: SourceFile) {
    this.name = name;
    this.path = file.path;
    const others = dropIns(name, file.path).filter((path) => attempt(() => realpathSync(path)) !== "/dev/null");
    const all = [file, ...others.map((path) => explained(`cannot read ${path}`, () => readSource(path)))].flatMap(
      parseUnit,
    );
    const { heeded = [], ignored = [] } = Object.groupBy(
      all.filter(({ section, key }) => !section.startsWith("X-") && !key.startsWith("X-")),
      (assignment) => (isInPlace(assignment, extname(name).slice(1)) ? "heeded" : "ignored"),
    );
    this.misplaced = [...new Set(ignored.map(({ key, section }) => `${key} in [${section}]`))];
    this.#assignments = Map.groupBy(heeded, ({ key }) => key);
  }

  /** Those since the last empty one, which resets a list. */
  all<T>(key: string, read: (value: string) => T): T[] {
    this.#read.add(key);
    return this.#inForce(key).map((assignment) => at(assignment, () => explained(key, () => read(assignment.value))));
  }

  last<T>(key: string, read: (value: string) => T): T | undefined {
    return this.all(key, read).at(-1);
  }

  /** Looks without counting it as translated. */
  peek(key: string): string | undefined {
    return this.#inForce(key).at(-1)?.value;
  }

  /** The same, for all the lines of a list. */
  peekAll(key: string): string[] {
    return this.#inForce(key).map(({ value }) => value);
  }

  get unread(): string[] {
    const isMeant = (key: string): boolean => this.#inForce(key).some(({ section }) => section !== "Install");
    return [...this.#assignments.keys()].filter((key) => !this.#read.has(key) && isMeant(key));
  }

  #inForce(key: string): Assignment[] {
    const all = this.#assignments.get(key) ?? [];
    return all.slice(all.findLastIndex(({ value }) => value === "") + 1);
  }
}
