import { attempt } from "../base/errors";
import { RotatingReader } from "../base/lines";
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

/** A service's last words for a message: no stamps, long lines cut short, and none from before `since`. */
export function excerpt(path: string | undefined, count: number, since?: Date): string[] {
  const read = (log: string): string[] => {
    using reader = openLog(log);
    const oldest = since?.toISOString() ?? "";
    return lastLines(new Map([["", reader]]), count)
      .filter(({ stamp }) => stamp >= oldest)
      .map(({ text }) => `${text.toString("utf8", 0, LONGEST_EXCERPT)}${text.length > LONGEST_EXCERPT ? "…" : ""}`);
  };
  return (path !== undefined && attempt(() => read(path))) || [];
}
