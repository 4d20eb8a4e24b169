/** The flock on the journal, which keeps out a second supervisor. */
import { closeSync, constants, fstatSync, openSync, type Stats } from "node:fs";
import { dirname } from "node:path";
import { flock, withDirectAccess } from "../../native";
import { errorCode } from "../base/errors";
import { isSameFile, makePrivateFolder, readAt, statIfExists, withFile } from "../base/files";

/** Another process holds the journal's lock. */
export class JournalLockedError extends Error {
  override readonly name = "JournalLockedError";
  readonly path: string;

  constructor(path: string) {
    super(`${path} is locked by another process`);
    this.path = path;
  }
}

export interface Lock {
  readonly fd: number;
  readonly stats: Stats;
}

function openForLocking(path: string): number {
  try {
    makePrivateFolder(dirname(path));
    return openSync(path, constants.O_RDWR | constants.O_CREAT | constants.O_APPEND, 0o600);
  } catch (error) {
    // A local file system locks a file that is open for reading, too.
    if (errorCode(error) === "EROFS" && statIfExists(path)) return openSync(path, "r");
    throw error;
  }
}

function lockAsFarAsPossible(fd: number): void {
  try {
    flock(fd, "exclusive");
  } catch (error) {
    // On NFS, an exclusive lock needs a writable descriptor. A shared one still finds a holder and blocks a later one.
    if (errorCode(error) !== "EBADF") throw error;
    flock(fd, "shared");
  }
}

/** False if an NFS server has let the lock go, as it does when a client is out of reach for longer than its lease. */
export function isLockAlive({ fd }: Lock): boolean {
  try {
    withDirectAccess(fd, () => readAt(fd, 0, 1));
    return true;
  } catch (error) {
    return errorCode(error) !== "EIO" && errorCode(error) !== "ESTALE";
  }
}

/** Takes flock(2) on the file itself, as the Go cronmon does, and makes the file if it is missing. */
export function lockFile(path: string): Lock {
  for (;;) {
    const fd = openForLocking(path);
    try {
      const stats = fstatSync(fd);
      if (!stats.isFile()) throw new Error("it is not a regular file");
      lockAsFarAsPossible(fd);
      // The holder may have rotated the file between the open and the lock.
      if (isSameFile(stats, statIfExists(path))) return { fd, stats };
    } catch (error) {
      closeSync(fd);
      throw errorCode(error) === "EAGAIN" ? new JournalLockedError(path) : error;
    }
    closeSync(fd);
  }
}

/** This takes the lock for an instant, so code that wants to keep the lock must try more than once. */
export function isLocked(path: string): boolean {
  try {
    withFile(path, "r", (fd) => flock(fd, "shared"));
    return false;
  } catch (error) {
    return errorCode(error) === "EAGAIN";
  }
}
