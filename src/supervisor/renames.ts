/** Tells under which other names a file that has just appeared or changed may still be running. */

import { isSimilar } from "../script/fingerprint";
import { scriptNameOf } from "../service/queries";
import type { FileIdentity, ServiceRecord } from "../service/record";

const UNRELATED = 0;
const SIMILAR = 1;
const SAME_CONTENT = 2;
const SAME_FILE = 3;

function likeness(a: FileIdentity | undefined, b: FileIdentity | undefined, least = SIMILAR): number {
  if (!a || !b) return UNRELATED;
  // On a file system with no birth times, a new file may reuse the inode number of one that was just deleted.
  const isSameFile = a.fileId === b.fileId && (!a.fileId.endsWith(":0") || isSimilar(a.words, b.words));
  if (isSameFile) return SAME_FILE;
  if (a.revision === b.revision) return SAME_CONTENT;
  return least <= SIMILAR && isSimilar(a.words, b.words) ? SIMILAR : UNRELATED;
}

/** Whether the latest run was started from the file that now has this name, or from an earlier version of that file. */
export const runsItsOwnFile = ({ ranFile, lastFile }: ServiceRecord): boolean =>
  likeness(ranFile, lastFile) > UNRELATED;

/** Whether `file`, found under the same name at a later start of cronmon, is a version of the remembered file. */
export function isLaterVersion(remembered: FileIdentity | undefined, file: FileIdentity): boolean {
  return likeness(remembered, file) >= (remembered?.path === file.path ? SIMILAR : SAME_CONTENT);
}

interface Candidate {
  readonly record: ServiceRecord;
  readonly file: FileIdentity;
  /** How closely the file that now has the name resembles `file`. A rename needs a closer match than that. */
  readonly staying: number;
}

export interface Ancestry {
  readonly predecessors: string[];
  /** The predecessors whose run was started from this very file. */
  readonly movedFrom: string[];
}

export class RenameFinder {
  readonly #candidates: Candidate[];

  /**
   * @param records those that have processes or predecessors
   * @param fileNow the executable that has a name once the changes are applied, if that is known
   */
  constructor(records: readonly ServiceRecord[], fileNow: (record: ServiceRecord) => FileIdentity | undefined) {
    this.#candidates = records.flatMap((record) =>
      [...new Set([record.ranFile, record.lastFile])].flatMap((file) => {
        const staying = likeness(file, fileNow(record));
        return file && staying < SAME_FILE ? [{ record, file, staying }] : [];
      }),
    );
  }

  ancestryOf(name: string, file: FileIdentity): Ancestry {
    let best = SIMILAR;
    let found: Candidate[] = [];
    for (const candidate of this.#candidates) {
      const least = Math.max(best, candidate.staying + 1);
      const match = [candidate.record.name, scriptNameOf(candidate.record)].includes(name)
        ? UNRELATED
        : likeness(candidate.file, file, least);
      if (match < least) continue;
      if (match > best) [best, found] = [match, []];
      found.push(candidate);
    }
    const names = found.flatMap(({ record }) => [record.name, ...record.predecessors]);
    return {
      predecessors: [...new Set(names)].filter((other) => other !== name),
      movedFrom: best === SAME_FILE ? found.map(({ record }) => record.name) : [],
    };
  }
}
