import { join } from "node:path";
import { canonicalPath } from "../base/files";
import { stateFolderOf } from "../base/instance";
import { RotatingReader } from "../base/lines";
import { decodeEvent, type JournalEntry } from "./events";

/** A source of past events, newest first. */
export interface JournalReader {
  readBackward(): Iterable<JournalEntry>;
}

export const olderJournalOf = (journal: string): string => join(stateFolderOf(journal), "journal.1.json");

export function openJournalLines(path: string, following = false): RotatingReader {
  const paths = [path, olderJournalOf(canonicalPath(path))];
  return new RotatingReader(() => paths, following);
}

/** A journal's entries, newest first, on into its rotated file. Takes no lock; a missing journal is empty. */
export function* readJournalBackward(path: string): Generator<JournalEntry> {
  using lines = openJournalLines(path);
  for (const line of lines.backward()) {
    const entry = decodeEvent(line.toString());
    if (entry) yield entry;
  }
}
