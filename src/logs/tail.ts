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

/** The last `count` lines of all the logs together, oldest first. Each log keeps its own order if the clock stepped. */
export function lastLines(readers: ReadonlyMap<string, RotatingReader>, count: number): LogLine[] {
  const sources = [...readers].map(([service, reader]) => {
    const lines = reader.backward().map((line) => parseLogLine(service, line));
    return { lines, head: lines.next().value };
  });
  const merged: LogLine[] = [];
  while (merged.length < count) {
    let newest: (typeof sources)[number] | undefined;
    for (const source of sources) {
      if (source.head && source.head.stamp >= (newest?.head?.stamp ?? "")) newest = source;
    }
    if (!newest?.head) break;
    merged.push(newest.head);
    newest.head = newest.lines.next().value;
  }
  for (const { lines } of sources) lines.return?.();
  return merged.reverse();
}

/** A service's last lines as people are shown them: long ones cut short, and of a progress bar the newest frame. */
export function lastWords(path: string, count: number): { stamp: string; text: string }[] {
  const read = (): LogLine[] => {
    using reader = openLog(path);
    return lastLines(new Map([["", reader]]), count);
  };
  return (attempt(read) ?? []).map(({ stamp, text }) => {
    const frame = newestFrame(text);
    return { stamp, text: `${frame.toString("utf8", 0, LONGEST_EXCERPT)}${frame.length > LONGEST_EXCERPT ? "…" : ""}` };
  });
}

/** The same for a message: no stamps, and no line from before `since`. */
export function excerpt(path: string | undefined, count: number, since?: Date): string[] {
  const oldest = since?.toISOString() ?? "";
  return (path === undefined ? [] : lastWords(path, count))
    .filter(({ stamp }) => stamp >= oldest)
    .map(({ text }) => text);
}
