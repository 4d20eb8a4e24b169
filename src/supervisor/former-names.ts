/** Tells which name a script had before a rename, whether or not it was running then. */

import { isSimilar } from "../script/fingerprint";
import type { FileIdentity, ServiceRecord } from "../service/record";

const MOST_REMEMBERED = 200;

export class FormerNames {
  /** By name, the last files of scripts that have gone. */
  readonly #gone = new Map<string, FileIdentity>();

  note({ name, file, lastFile, replica }: ServiceRecord): void {
    if (file || !lastFile || replica) this.#gone.delete(name);
    else this.#gone.set(name, lastFile);
    const [oldest] = this.#gone.keys();
    if (oldest !== undefined && this.#gone.size > MOST_REMEMBERED) this.#gone.delete(oldest);
  }

  /** Returns the file's former name, and forgets that name. An exact copy of a deleted script also matches. */
  take({ fileId, revision, words }: FileIdentity): string | undefined {
    const gone = [...this.#gone];
    // On a file system with no birth times, a new file may reuse the inode number of one that was just deleted.
    const isSameFile = (file: FileIdentity): boolean =>
      file.fileId === fileId && (!fileId.endsWith(":0") || isSimilar(file.words, words));
    const [name] =
      gone.find(([, file]) => isSameFile(file)) ?? gone.find(([, file]) => file.revision === revision) ?? [];
    if (name !== undefined) this.#gone.delete(name);
    return name;
  }
}
