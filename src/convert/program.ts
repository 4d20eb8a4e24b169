/** What every reader makes of another manager's file. */

export type Directive = readonly [key: string, value: string];

/** What one program has to do with another, if that turns out to be a service. */
export interface Link {
  readonly name: string;
  /** A `handler` is started only when this one ends. */
  readonly kind: "after" | "before" | "requires" | "wants" | "handler";
  /** Whether the other runs to its end each time that this one asks for it. */
  readonly isStep: boolean;
  /** How a note names it, if it is not carried over. */
  readonly setting: string;
}

export interface Program {
  name: string;
  readonly source: string;
  readonly directives: Directive[];
  readonly env: Map<string, string>;
  /** Unless given, the home folder. */
  cwd?: string;
  /** Whether it runs all the same if that folder is missing. */
  mayLackCwd?: boolean;
  /** Shell lines that make folders, before it enters its own. */
  readonly setUp: string[];
  /** Shell lines that come before the command. */
  readonly steps: string[];
  /** Its last shell line. */
  command: string;
  /** If others come after it, what takes the command's place to tell when it has started. */
  whenAwaited?: { readonly command: string; readonly directives: readonly Directive[] };
  /** What is not carried over, or not exactly. */
  readonly notes: string[];
  readonly links: Link[];
  /** Folders that must be there before its script runs, such as those of its sockets. */
  readonly folders: string[];
  /** How to turn it off in the old manager, a command to a line. */
  turnOff: string;
  /** Whether the old manager would not start it either. */
  staysStopped?: boolean;
  /** Whether the old manager starts it unasked, where that can be told. */
  isEnabled?: boolean;
}

export interface Skipped {
  readonly source: string;
  readonly reason: string;
}

export type Finding = Program | Skipped;

export const isSkipped = (finding: object): finding is Skipped => "reason" in finding;

export function newProgram(name: string, source: string, turnOff: string): Program {
  return {
    name,
    source,
    turnOff,
    directives: [],
    env: new Map(),
    setUp: [],
    steps: [],
    command: "",
    notes: [],
    links: [],
    folders: [],
  };
}

export const hasDirective = ({ directives }: Program, key: string): boolean => directives.some(([one]) => one === key);

export const MOST_PROGRAMS = 2000;

export function checkCount(programs: number): void {
  if (programs > MOST_PROGRAMS)
    throw new Error(`it names more than the ${MOST_PROGRAMS} programs that one cronmon can run`);
}

export const notCarriedOver = (settings: readonly string[]): string[] =>
  settings.length > 0 ? [`not carried over: ${settings.join(", ")}`] : [];

export const logsMoved = (settings: readonly string[]): string[] =>
  settings.length > 0
    ? [`its output goes to "cronmon logs", and these settings are ignored: ${settings.join(", ")}`]
    : [];

/** The longest that a directive can say, which stands in for no limit. */
export const NO_LIMIT = 3650 * 86_400_000;

/** Unlike `formatDuration`, it loses nothing. */
export function exactDuration(milliseconds: number): string {
  const time = Math.min(NO_LIMIT, Math.round(milliseconds));
  const units = [
    [86_400_000, "d"],
    [3_600_000, "h"],
    [60_000, "m"],
    [1000, "s"],
  ] as const;
  const [size, unit] = time === 0 ? [1, "s"] : (units.find(([one]) => time % one === 0) ?? [1, "ms"]);
  return `${time / size}${unit}`;
}

/** The mark in front of a note that says that a program is less confined than it was. */
export const PROTECTION_LOST = "PROTECTION LOST";
