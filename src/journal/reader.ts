/** Reads the journal from its end. */
import { join } from "node:path";
import { attempt } from "../base/errors";
import { canonicalPath } from "../base/files";
import { RotatingReader } from "../base/lines";
import { stateFolderOf } from "../instance/instance";
import { decodeEvent, type JournalEntry } from "./events";

/** A source of past events, newest first. */
export interface JournalReader {
  readBackward(): Iterable<JournalEntry>;
}

export const olderJournalOf = (journal: string): string => join(stateFolderOf(journal), "journal.1.json");

export function openJournalLines(path: string, following = false, own?: number): RotatingReader {
  const paths = [path, olderJournalOf(canonicalPath(path))];
  return new RotatingReader(() => paths, following, own);
}

/** A journal's entries, newest first, on into its rotated file. Takes no lock; a missing journal is empty. */
export const readJournalBackward = (path: string): Generator<JournalEntry> => readBackwardThrough(path, undefined);

/** With `own`, the file is read by way of that descriptor, if it still is the one at the path. */
export function* readBackwardThrough(path: string, own: number | undefined): Generator<JournalEntry> {
  using lines = openJournalLines(path, false, own);
  for (const line of lines.backward()) {
    const entry = decodeEvent(line.toString());
    if (entry) yield entry;
  }
}

/** The readable entries from `since` on, newest first. */
export function eventsSince(path: string, since: Date): JournalEntry[] {
  const entries: JournalEntry[] = [];
  attempt(() => {
    for (const entry of readJournalBackward(path)) {
      if (entry.time < since) break;
      entries.push(entry);
    }
  });
  return entries;
}
