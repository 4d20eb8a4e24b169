/** The stretch of a log that the page holds: it has no holes, and only so many lines. */
import type { Line, LogPage, LogQuery, Place } from "../../protocol";

const MOST_LINES = 3000;

export interface Feed {
  readonly lines: readonly Line[];
  readonly unfinished: readonly Line[];
  readonly older: Place | null;
  /** Undefined until the first answer, and once the newest lines have been dropped to make room for older ones. */
  readonly ends: LogQuery["after"];
  /** Whether more came since the last look than one answer holds. */
  readonly isFlooded: boolean;
}

export const EMPTY_FEED: Feed = { lines: [], unfinished: [], older: null, ends: undefined, isFlooded: false };

export function withNewer(feed: Feed, { lines, unfinished, older, ends, continues }: LogPage): Feed {
  if (!continues) return { lines, unfinished, older, ends, isFlooded: feed.ends !== undefined && older !== null };
  const all = [...feed.lines, ...lines];
  const kept = all.slice(-MOST_LINES);
  const oldest = kept.length < all.length ? kept[0]?.place : undefined;
  return { lines: kept, unfinished, older: oldest ?? feed.older, ends, isFlooded: false };
}

export function withOlder(feed: Feed, { lines, older }: LogPage): Feed {
  const all = [...lines, ...feed.lines];
  if (all.length <= MOST_LINES) return { ...feed, lines: all, older };
  return { ...EMPTY_FEED, lines: all.slice(0, MOST_LINES), older };
}
