/** Finds the directives in a script's opening comments. */

import { attempt, BadValue, describeError } from "../base/errors";
import { closest } from "../base/text";
import { usesOwnPort } from "./addresses";
import { DIRECTIVES } from "./directive-table";
import { unquote } from "./directive-values";
import { DEFAULT_SETTINGS, type Settings } from "./settings";

export interface LineProblem {
  readonly line: number;
  /** May quote the line, so show it only to the user who is looking at the script. */
  readonly message: string;
  /** The same with no value that could be a secret. */
  readonly publicMessage: string;
  /** Set if the mistake is that an earlier line gives this directive another value. */
  readonly repeatedKey?: string;
}

const COMMENT = /^\s*(?:#+|\/{2,}|-{2,}|;+)\s*(.*)$/s;
const PREFIX = /^cronmon\s*(:?)\s*(.*)$/is;
const PAIR = /^([\w\s-]*?)\s*[=:]\s*(.*)$/s;

const squeeze = (key: string): string => key.toLowerCase().replace(/[\s_-]/g, "");
const KEYS = new Map([...DIRECTIVES.keys()].map((key) => [squeeze(key), key]));

function suggestKey(typed: string): string {
  const synonym = [...DIRECTIVES].find(([, { knownAs }]) => knownAs?.some((name) => squeeze(name) === squeeze(typed)));
  const match = synonym?.[0] ?? closest(typed.replaceAll("_", "-"), DIRECTIVES.keys());
  return match === undefined ? '"cronmon help directives" lists them' : `did you mean "${match}"?`;
}

/** The text behind `cronmon:`, if the line is meant as a directive. */
function directiveIn(line: string): string | undefined {
  const [, colon, rest = ""] = PREFIX.exec(COMMENT.exec(line)?.[1]?.trimEnd() ?? "") ?? [];
  // Without a colon the line is an ordinary comment, unless it continues with a known directive and "=".
  return colon || (/^[^:]*=/.test(rest) && KEYS.has(squeeze(PAIR.exec(rest)?.[1] ?? ""))) ? rest : undefined;
}

/** Cuts off a ` # remark` that stands outside quotes. */
function withoutRemark(text: string): string {
  const remark = [...text.matchAll(/\\.|"(?:[^"\\]|\\.)*"|'[^']*'|(\s#(?:\s|$))/g)].find((match) => match[1]);
  return text.slice(0, remark?.index).trim();
}

/** A few short words, such as a duration or cron fields, with nothing in them that looks like a token or an assignment. */
const isHarmless = (value: string): boolean => /^[\w@*/,.+ -]{0,32}$/.test(value);

class DirectiveError extends Error {
  readonly publicMessage: string;

  constructor(message: string, publicMessage = message) {
    super(message);
    this.publicMessage = publicMessage;
  }
}

function unknownDirective(text: string, typed: string | undefined): DirectiveError {
  const [first = "", ...rest] = text.split(/\s+/);
  const meant = KEYS.get(squeeze(first));
  const directive = DIRECTIVES.get(meant ?? "");
  if (directive) {
    const value = rest.join(" ") || directive.value;
    const advice = (shown: string): string => `the "=" is missing; write "${meant} = ${shown}"`;
    return new DirectiveError(
      advice(value),
      advice(directive.isPrivate || !isHarmless(value) ? directive.value : value),
    );
  }
  const word = typed ?? first;
  const complaint = `is not a directive; ${suggestKey(word)}`;
  const looksLikeKey = /^[a-z_-]{1,24}( [a-z]{1,12})?$/i.test(word);
  return new DirectiveError(`"${word}" ${complaint}`, `${looksLikeKey ? `"${word}"` : "this"} ${complaint}`);
}

function readDirective(text: string, settings: Settings): { key: string; change: Partial<Settings> } {
  const [, typed, rawValue] = PAIR.exec(text) ?? [];
  const key = KEYS.get(squeeze(typed ?? ""));
  const directive = DIRECTIVES.get(key ?? "");
  if (key === undefined || !directive || rawValue === undefined) throw unknownDirective(text, typed);
  const bare = withoutRemark(rawValue);
  const value = directive.keepsQuotes ? bare : unquote(bare);
  try {
    if (value.trim() === "") throw new Error(`it has no value; write "${key} = ${directive.value}"`);
    if (/[\0\ufffd]/.test(value)) throw new Error("its value is not UTF-8 text; save the script as UTF-8");
    return { key, change: directive.apply(value, settings) };
  } catch (error) {
    const mustHide = error instanceof BadValue && (directive.isPrivate || !isHarmless(error.value));
    throw new DirectiveError(
      `${key}: ${describeError(error)}`,
      mustHide ? `${key}: its value ${error.complaint}` : undefined,
    );
  }
}

/** The directive that a line names, or what its author typed for one. Never its value. */
function keyOfLine(line: string): string {
  const text = directiveIn(line) ?? "";
  return KEYS.get(squeeze(PAIR.exec(text)?.[1] ?? "")) ?? /^[a-z_-]{1,24}/i.exec(text)?.[0] ?? "?";
}

/** A directive's line, with `...` for what could be a secret. A variable keeps its name. */
export function withoutSecret(line: string): string {
  const key = keyOfLine(line);
  if (DIRECTIVES.has(key) && !DIRECTIVES.get(key)?.isPrivate) return line;
  const [, , value = ""] = PAIR.exec(directiveIn(line) ?? "") ?? [];
  return `# cronmon: ${key} = ${(key === "env" && /^\w+=/.exec(value)?.[0]) || ""}...`;
}

/** The numbers of the lines in the opening comments that give this directive. */
export function linesOfDirective(head: string, key: string): number[] {
  const { opening } = splitOpening(head);
  return opening.flatMap((line, index) =>
    directiveIn(line) !== undefined && keyOfLine(line) === key ? index + 1 : [],
  );
}

function* conflicts(settings: Settings): Generator<[key: string, message: string]> {
  const { restart, ready, schedule, timezone, restartSchedule, jitter, stdin, stopInput, stopCommand } = settings;
  if (timezone && !schedule && !restartSchedule)
    yield ["timezone", 'it needs a schedule; to set the time zone of the program itself, write "env = TZ=..."'];
  const { listen, replicas, port, watch, waitFor } = settings;
  if (replicas && schedule) yield ["replicas", "a job cannot have replicas; remove this directive or the schedule"];
  if (listen && schedule)
    yield [
      "listen",
      "a job runs only at its scheduled times, so nothing would answer on this address; remove this directive or the schedule",
    ];
  if (watch && schedule)
    yield [
      "watch",
      'a job runs only on its schedule; to run the script each time a file changes, replace the schedule with "restart = never"',
    ];
  if (listen && port)
    yield ["port", 'with "listen", all replicas share one socket, and PORT is set from that; keep one of the two'];
  if ((port ?? 0) + (replicas ?? 1) > 65536)
    yield ["port", "the last replica's port would be above 65535; choose a lower one"];
  if (waitFor?.some(usesOwnPort))
    yield [
      "wait-for",
      "$PORT is the service's own port, so the service would wait for itself; write the port of the other program",
    ];
  if (jitter !== undefined && !schedule)
    yield ["jitter", 'it needs a schedule; add one, such as "schedule = @daily", or remove this directive'];
  if (restartSchedule && schedule)
    yield [
      "restart-schedule",
      "a job is started by its schedule, and is never restarted; remove this directive or the schedule",
    ];
  if (stopInput !== undefined && !stdin) yield ["stop-input", 'it needs "stdin = open" or "stdin = terminal"'];
  if (stopInput !== undefined && stopCommand !== undefined)
    yield [
      "stop-input",
      `you cannot use it together with ${settings.signalFollows ? "before-stop" : "stop-command"}; keep one of the two`,
    ];
  if (ready && schedule)
    yield [
      "ready",
      'a job with a schedule cannot have a "ready" check; to limit how long a run may take, use "timeout"',
    ];
  if (restart === "always" && (schedule || ready?.kind === "exit")) {
    yield ["restart", `"always" would run this ${schedule ? "job" : "step"} again and again; use on-failure or never`];
  }
}

/** How many lines at the top are blank, comments or a language's opening tag. */
function openingLength(lines: readonly string[]): number {
  const firstCode = lines.findIndex((line) => !/^\s*(<\?php\s*)?$/.test(line) && !COMMENT.test(line));
  return firstCode < 0 ? lines.length : firstCode;
}

export function splitOpening(text: string): { opening: string[]; code: string[] } {
  const lines = text.split("\n");
  const code = lines.splice(openingLength(lines));
  return { opening: lines, code };
}

/** The directive lines in the opening comments. Parsed by themselves, they give the same settings. */
export function directiveLines(head: string): string[] {
  return splitOpening(head).opening.filter((line) => directiveIn(line) !== undefined);
}

/** The old script's directives that the new one has not got, however either spells them. */
export function droppedDirectives(oldHead: string, newHead: string): string[] {
  const meaningOf = (line: string): unknown => attempt(() => readDirective(directiveIn(line) ?? "", DEFAULT_SETTINGS));
  const kept = directiveLines(newHead).map(meaningOf);
  return directiveLines(oldHead)
    .filter((line) => !kept.some((meaning) => Bun.deepEquals(meaning, meaningOf(line))))
    .map((line) => line.trim());
}

/** Reads the directives in a script's opening comments. Never throws. */
export function parseDirectives(head: string): { settings: Settings; problems: LineProblem[] } {
  const settings: Settings = { ...DEFAULT_SETTINGS };
  const problems: LineProblem[] = [];
  const seen = new Map<string, { line: number; change: Partial<Settings> }>();

  for (const [index, content] of splitOpening(head).opening.entries()) {
    const text = directiveIn(content);
    if (text === undefined) continue;
    const line = index + 1;
    try {
      const { key, change } = readDirective(text, settings);
      const earlier = seen.get(key);
      if (earlier && !DIRECTIVES.get(key)?.repeats && !Bun.deepEquals(earlier.change, change)) {
        const message = `${key}: line ${earlier.line} gives it another value; keep one of the two`;
        problems.push({ line, message, publicMessage: message, repeatedKey: key });
        continue;
      }
      seen.set(key, { line, change });
      Object.assign(settings, change);
    } catch (error) {
      const message = describeError(error);
      problems.push({ line, message, publicMessage: error instanceof DirectiveError ? error.publicMessage : message });
    }
  }
  if (problems.length > 0) return { settings, problems };
  for (const [key, conflict] of conflicts(settings)) {
    const message = `${key}: ${conflict}`;
    problems.push({ line: seen.get(key)?.line ?? 1, message, publicMessage: message });
  }
  return { settings, problems };
}

export interface IgnoredDirective {
  readonly line: number;
  readonly name: string;
}

/** The lines that look like directives, but stand below code or beyond `head`. */
export function ignoredDirectives(whole: string, head: string): IgnoredDirective[] {
  const counted = openingLength(head.split("\n"));
  const isIgnored = (line: string, index: number): boolean => index >= counted && directiveIn(line) !== undefined;
  return whole
    .split("\n")
    .flatMap((line, index) => (isIgnored(line, index) ? { line: index + 1, name: keyOfLine(line) } : []));
}
