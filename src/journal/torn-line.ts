/** Mends a journal whose last write was cut off. */
import { fstatSync, ftruncateSync, openSync, writeFileSync, writeSync } from "node:fs";
import { join } from "node:path";
import { attempt } from "../base/errors";
import { readAt } from "../base/files";
import { startOfLastLine } from "../base/lines";
import { syncAndClose } from "../base/sync";
import { makeStateFolder, stateFolderOf } from "../instance/instance";

/** A longer run of bytes with no newline is no event of ours, so it stays where it is. */
const LONGEST_TORN_LINE = 1024 * 1024;

/** Makes the journal end with a newline. Returns the reason for `log truncated` if it had to cut something off. */
export function mendLastLine(fd: number, journal: string): string | undefined {
  const { size } = fstatSync(fd);
  const start = startOfLastLine({ read: (position, length) => readAt(fd, position, length) }, size);
  if (start === size) return undefined;

  const line = size - start <= LONGEST_TORN_LINE ? readAt(fd, start, size - start) : undefined;
  const isWhole = line && attempt(() => JSON.parse(line.toString().trim()) as unknown) !== undefined;
  const kept = line && !isWhole ? attempt(() => setAside(line, stateFolderOf(journal))) : undefined;
  if (kept === undefined) {
    writeSync(fd, "\n");
    return undefined;
  }
  ftruncateSync(fd, start);
  return `a torn last line of ${size - start} bytes was moved to ${kept}`;
}

function setAside(line: Buffer, folder: string): string {
  const path = join(folder, "torn-lines");
  makeStateFolder(folder);
  writeFileSync(path, Buffer.concat([line, Buffer.from("\n")]), { flag: "a", mode: 0o600 });
  void syncAndClose(openSync(path, "a"));
  return path;
}
