/** What every reader makes of another manager's file. */

export type Directive = readonly [key: string, value: string];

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
  /** The names that it comes after or before, if those turn out to be services; each with the setting to name otherwise. */
  readonly order: { readonly name: string; readonly comesFirst: boolean; readonly setting: string }[];
  /** How to turn it off in the old manager. */
  turnOff: string;
  /** Whether the old manager would not start it either. */
  staysStopped?: boolean;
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
    order: [],
  };
}

export const MOST_PROGRAMS = 2000;

export function checkCount(programs: number): void {
  if (programs > MOST_PROGRAMS)
    throw new Error(`it names more than the ${MOST_PROGRAMS} programs that one cronmon can run`);
}

export const notCarriedOver = (settings: readonly string[]): string[] =>
  settings.length > 0 ? [`not carried over: ${settings.join(", ")}`] : [];

export const otherUser = (setting: string): string =>
  `${PROTECTION_LOST}: ${setting} is dropped, so it runs as you, and can reach all your files`;

export const logsMoved = (settings: readonly string[]): string[] =>
  settings.length > 0 ? [`its output goes to "cronmon logs", whatever these say: ${settings.join(", ")}`] : [];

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
