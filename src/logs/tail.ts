/** Reads lines from one log or several, merged by time. */
import { attempt } from "../base/errors";
import { RotatingReader } from "../base/lines";
import { newestFrame } from "./frames";
import { logGenerations } from "./paths";

const LONGEST_EXCERPT = 1000;

export interface LogLine {
  readonly service: string;
  /** RFC 3339 in UTC, so it sorts as text. */
  readonly stamp: string;
  readonly text: Buffer;
}

export function parseLogLine(service: string, line: Buffer): LogLine {
  const stamp = /^\d{4}-\d\d-\d\dT[\d:.]+Z(?= )/.exec(line.toString("latin1", 0, 40))?.[0] ?? "";
  return { service, stamp, text: line.subarray(stamp ? stamp.length + 1 : 0) };
}

export const openLog = (path: string, following = false): RotatingReader =>
  new RotatingReader(() => logGenerations(path), following);

/** Which lines count. The times are stamps, and both are included. */
export interface Selection {
  readonly since?: string | undefined;
  readonly until?: string | undefined;
  readonly matches?: ((text: Buffer) => boolean) | undefined;
  /** How many of each log's lines are looked at. */
  readonly mostRead?: number;
}

export function isSelected({ stamp, text }: LogLine, { since = "", until = "~", matches }: Selection): boolean {
  return stamp >= since && stamp <= until && (matches?.(text) ?? true);
}

function* upTo(lines: Iterable<LogLine>, isPast: (line: LogLine) => boolean): Generator<LogLine> {
  for (const line of lines) {
    if (isPast(line)) return;
    yield line;
  }
}

/** Each source keeps its own order, even if the clock stepped. */
function* merge(all: Iterator<LogLine, undefined>[], goesFirst: (a: string, b: string) => boolean): Generator<LogLine> {
  const sources = all.map((lines) => ({ lines, head: lines.next().value }));
  try {
    for (;;) {
      let next: (typeof sources)[number] | undefined;
      for (const source of sources) {
        if (source.head && (!next?.head || goesFirst(source.head.stamp, next.head.stamp))) next = source;
      }
      if (!next?.head) return;
      yield next.head;
      next.head = next.lines.next().value;
    }
  } finally {
    for (const lines of all) lines.return?.();
  }
}

/** The last `count` lines of all the logs together, oldest first. */
export function lastLines(
  readers: ReadonlyMap<string, RotatingReader>,
  count: number,
  selection: Selection = {},
): LogLine[] {
  const { since = "", until, mostRead = Infinity } = selection;
  const sources = [...readers].map(([service, reader]) => {
    if (until) reader.seek((start) => parseLogLine(service, start).stamp <= until);
    const lines = reader
      .backward()
      .take(mostRead)
      .map((line) => parseLogLine(service, line));
    return upTo(lines, ({ stamp }) => stamp !== "" && stamp < since).filter((line) => isSelected(line, selection));
  });
  return merge(sources, (a, b) => a >= b)
    .take(count)
    .toArray()
    .reverse();
}

function* linesOnward(service: string, reader: RotatingReader, isFollowed: boolean): Generator<LogLine> {
  for (let batch = reader.onward(); batch.length > 0; batch = reader.onward())
    for (const line of batch) yield parseLogLine(service, line);
  if (!isFollowed && reader.unfinished.length > 0) yield parseLogLine(service, reader.unfinished);
}

/** All the selected lines, oldest first, without holding them in memory. */
export function allLines(
  readers: ReadonlyMap<string, RotatingReader>,
  selection: Selection,
  isFollowed: boolean,
): Generator<LogLine> {
  const { since = "", until = "~" } = selection;
  const sources = [...readers].map(([service, reader]) => {
    reader.seek((start) => parseLogLine(service, start).stamp < since);
    return upTo(linesOnward(service, reader, isFollowed), ({ stamp }) => stamp > until).filter((line) =>
      isSelected(line, selection),
    );
  });
  return merge(sources, (a, b) => a < b);
}

/** A service's last lines for display: long lines are cut short, and a progress bar shows only its newest frame. */
export function lastWords(path: string, count: number, selection?: Selection): { stamp: string; text: string }[] {
  const read = (): LogLine[] => {
    using reader = openLog(path);
    return lastLines(new Map([["", reader]]), count, selection);
  };
  return (attempt(read) ?? []).map(({ stamp, text }) => {
    const frame = newestFrame(text);
    return { stamp, text: `${frame.toString("utf8", 0, LONGEST_EXCERPT)}${frame.length > LONGEST_EXCERPT ? "…" : ""}` };
  });
}

/** Node, Java and Go name the error first, and then print a stack that may be longer than any excerpt. */
const ERROR_LINE = /^(?:[\w.$]*(?:Error|Exception)\b|Uncaught |panic: |fatal error: |thread '.*' panicked)/;
const LONGEST_STACK = 200;

/** Like `lastWords`, for a message: no stamps, and nothing before `since`. Keeps the error above a long stack. */
export function excerpt(path: string | undefined, count: number, since?: Date): string[] {
  const lines = path === undefined ? [] : lastWords(path, LONGEST_STACK, { since: since?.toISOString() });
  const texts = lines.map(({ text }) => text);
  const error = texts.findLastIndex((text) => ERROR_LINE.test(Bun.stripANSI(text)));
  if (error < 0 || error >= texts.length - count) return texts.slice(-count);
  return [...texts.slice(error, error + 3), "...", ...texts.slice(4 - count)];
}
