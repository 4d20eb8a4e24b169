/**
 * Reads a page of lines from a service's logs. The server keeps nothing between two pages, and always reads back from
 * the end, so a flood costs no more than one page however far a tab has fallen behind.
 */
import type { RotatingReader } from "../../base/lines";
import { newestFrame } from "../../logs/frames";
import { logPath } from "../../logs/paths";
import { type LogLine, openLog, parseLogLine } from "../../logs/tail";
import type { Line, LogPage, LogQuery, Place } from "../protocol";

const PAGE_LINES = 500;
const LONGEST_LINE = 4000;
/** A search that has looked at this many lines answers, and the page asks for the rest. */
const MOST_SEARCHED = 20_000;
const MOST_SEARCHED_BYTES = 16 * 1024 * 1024;
/** More than one read of a service's pipe can hold. Only a log with no stamps has more. */
const MOST_WITH_ONE_STAMP = 150_000;
const STAMP_LENGTH = "2000-01-01T00:00:00.000Z".length;

interface Placed {
  readonly place: Place;
  readonly text: Buffer;
}

function compare([stamp, service, index]: Place, other: Place): number {
  if (stamp !== other[0]) return stamp < other[0] ? -1 : 1;
  if (service !== other[1]) return service < other[1] ? -1 : 1;
  return index - other[2];
}

/** A line as it is shown: of a progress bar the newest frame, and of a long line the start. */
export function shownText(text: LogLine["text"]): string {
  const frame = newestFrame(text);
  return `${frame.toString("utf8", 0, LONGEST_LINE)}${frame.length > LONGEST_LINE ? "…" : ""}`;
}

const shown = ({ place, text }: Placed): Line => ({ place, text: shownText(text) });

/** Newest first. A line's index is known only once the first line with its stamp has been seen. */
function* placedBackward(service: string, reader: RotatingReader): Generator<Placed, undefined> {
  let group: Buffer[] = [];
  function* numbered(): Generator<Placed> {
    for (const [age, line] of group.entries()) {
      const { stamp, text } = parseLogLine(service, line);
      yield { place: [stamp, service, group.length - 1 - age], text };
    }
    group = [];
  }
  let current = "";
  for (const line of reader.backward()) {
    const start = line.toString("latin1", 0, STAMP_LENGTH);
    const stamp = start === current ? current : parseLogLine(service, line).stamp;
    if (stamp !== current || group.length >= MOST_WITH_ONE_STAMP) yield* numbered();
    current = stamp;
    group.push(line);
  }
  yield* numbered();
}

/** Case counts only if the text has a capital, as in `logs --grep`. It is no pattern, so no search can take long. */
function matcherOf(search: string): (text: Buffer) => boolean {
  if (search === "") return () => true;
  const isExact = search !== search.toLowerCase();
  return (text) => {
    const plain = Bun.stripANSI(text.toString());
    return (isExact ? plain : plain.toLowerCase()).includes(search);
  };
}

/** One log, as it is being read backwards. */
class Source implements Disposable {
  readonly service: string;
  head: Placed | undefined;
  readonly #reader: RotatingReader;
  readonly #lines: Generator<Placed, undefined>;

  constructor(folder: string, service: string, before: Place | undefined) {
    this.service = service;
    this.#reader = openLog(logPath(folder, service), true);
    if (before) this.#reader.seek((start) => parseLogLine(service, start).stamp <= before[0]);
    this.#lines = placedBackward(service, this.#reader);
  }

  advance(): void {
    this.head = this.#lines.next().value;
  }

  /** This moves the reader, so it comes last. */
  unfinished(): Placed[] {
    const hasGrown = this.#reader.onward().length > 0;
    if (hasGrown || this.#reader.unfinished.length === 0) return [];
    const { stamp, text } = parseLogLine(this.service, this.#reader.unfinished);
    return [{ place: [stamp, this.service, -1], text }];
  }

  [Symbol.dispose](): void {
    this.#lines.return(undefined);
    this.#reader[Symbol.dispose]();
  }
}

export function readLogPage(folder: string, services: readonly string[], query: Omit<LogQuery, "name">): LogPage {
  const { search, before, after } = query;
  using open = new DisposableStack();
  const sources = services.map((service) => open.use(new Source(folder, service, before)));
  for (const source of sources) {
    do source.advance();
    while (before && source.head && compare(source.head.place, before) >= 0);
  }
  const ends = sources.flatMap(({ head }) => (head ? [head.place] : []));
  // A log that ends earlier than it did has been cleared, or the clock has been set back.
  const isStillThere = (old: Place): boolean => ends.some((end) => end[1] === old[1] && compare(end, old) >= 0);
  const known = after?.every(isStillThere) ? new Map(after.map((place) => [place[1], place])) : undefined;

  const newest = (): Source | undefined => {
    let best: Source | undefined;
    for (const source of sources) {
      const [place, seen] = [source.head?.place, known?.get(source.service)];
      if (!place || (seen && compare(place, seen) <= 0)) continue;
      if (!best?.head || compare(place, best.head.place) > 0) best = source;
    }
    return best;
  };
  const matches = matcherOf(search);
  const lines: Line[] = [];
  let [searched, bytes, last]: [number, number, Place | null] = [0, 0, null];
  let source = newest();
  for (
    ;
    source?.head && lines.length < PAGE_LINES && searched < MOST_SEARCHED && bytes < MOST_SEARCHED_BYTES;
    searched++
  ) {
    if (matches(source.head.text)) lines.push(shown(source.head));
    last = source.head.place;
    bytes += source.head.text.length;
    source.advance();
    source = newest();
  }
  const unfinished = before ? [] : sources.flatMap((one) => one.unfinished()).filter(({ text }) => matches(text));
  return {
    lines: lines.reverse(),
    continues: known !== undefined && source === undefined,
    older: source ? last : null,
    ends,
    unfinished: unfinished.map(shown),
  };
}
