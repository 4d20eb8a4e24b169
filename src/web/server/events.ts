/** A service's latest events, from the journal. */
import { explained } from "../../base/errors";
import { decodeEvent, isBadNews, serviceOf } from "../../journal/events";
import { sentence } from "../../journal/human";
import { openJournalLines } from "../../journal/reader";
import type { EventRow } from "../protocol";

const MOST_EVENTS = 50;

/** Those of a name and of the replicas that it stands for, newest first. The journal's rotation bounds the search. */
export function latestEvents(journal: string, name: string, members: readonly string[]): EventRow[] {
  // Most lines are of other services, and need not be parsed.
  const hint = Buffer.from(JSON.stringify(name).slice(0, -1));
  using reader = explained(`cannot read ${journal}`, () => openJournalLines(journal));
  const rows: EventRow[] = [];
  for (const line of reader.backward()) {
    const entry = line.includes(hint) ? decodeEvent(line.toString()) : undefined;
    const service = entry && serviceOf(entry);
    if (!entry || service === undefined || (service !== name && !members.includes(service))) continue;
    rows.push({ time: entry.time.toISOString(), service, text: sentence(entry), is_bad: isBadNews(entry) });
    if (rows.length === MOST_EVENTS) break;
  }
  return rows;
}
