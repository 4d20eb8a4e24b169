/** Runs a script that was saved with CRLF, a byte-order mark or UTF-16 from a corrected copy. */
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, dirname, join } from "node:path";
import { attempt, explained } from "../base/errors";
import { makePrivateFolder } from "../base/files";
import { makeStateFolder } from "../instance/instance";
import { cleanedContent, type Inspection } from "./inspect";

/** Where scripts that the kernel cannot run as they were saved get their cleaned copies. */
export class CleanCopies {
  readonly #folder: string | undefined;
  /** The temporary folder that was made for the copies, if one was needed. */
  temporary: string | undefined;

  /** Copies go into the temp folder if there is no state folder, or if that is full. */
  constructor(state: string | undefined, temporary?: string) {
    this.temporary = temporary;
    this.#folder = state && join(state, "clean");
  }

  /** The command that runs the file. A copy is handed to its interpreter, so it works on a noexec mount. */
  commandFor(inspection: Inspection): string[] {
    const { path, interpreter, hasShebang, faults } = inspection;
    if (faults.length > 0) return [...interpreter, this.#copy(inspection)];
    return hasShebang ? [path] : [...interpreter, path];
  }

  forget(name: string): void {
    const folder = this.#folder;
    if (folder) attempt(() => rmSync(join(folder, name), { force: true }));
  }

  close(): void {
    const folder = this.temporary;
    if (folder) attempt(() => rmSync(folder, { recursive: true, force: true }));
  }

  #copy(inspection: Inspection): string {
    return this.store(basename(inspection.path), cleanedContent(inspection));
  }

  /** Returns the path of a private file with this content. Throws if there is nowhere to put it. */
  store(name: string, content: Buffer): string {
    const storeIn = (folder: string): string => {
      const path = join(folder, name);
      if (attempt(() => readFileSync(path).equals(content))) return path;
      if (folder === this.#folder) makeStateFolder(dirname(folder));
      makePrivateFolder(folder);
      // No sync is needed, since each start compares the copy. Delete first, so a running shell keeps the old copy.
      rmSync(path, { force: true });
      writeFileSync(path, content, { mode: 0o700 });
      return path;
    };
    const folder = this.#folder;
    const stored = folder === undefined ? undefined : attempt(() => storeIn(folder));
    return (
      stored ??
      explained("cannot store its cleaned copy", () => {
        this.temporary ??= mkdtempSync(join(tmpdir(), "cronmon-"));
        return storeIn(this.temporary);
      })
    );
  }
}
