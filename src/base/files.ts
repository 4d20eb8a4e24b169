/** Small helpers for reading, replacing and locating files. */
import {
  closeSync,
  fchmodSync,
  fsyncSync,
  lstatSync,
  mkdirSync,
  openSync,
  readlinkSync,
  readSync,
  realpathSync,
  renameSync,
  rmSync,
  type Stats,
  statfsSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { areUnused, softLimit } from "../../native";
import { attempt } from "./errors";

export function withFile<T>(path: string, flags: string | number, use: (fd: number) => T, mode = 0o600): T {
  const fd = openSync(path, flags, mode);
  try {
    return use(fd);
  } finally {
    closeSync(fd);
  }
}

const DESCRIPTOR_HEADROOM = 8;

/** Throws EMFILE if descriptors are about to run out. */
export function requireDescriptors(): void {
  // The kernel hands out the lowest numbers first, so the highest ones are nearly always free.
  if (areUnused(softLimit("openFiles") - DESCRIPTOR_HEADROOM, DESCRIPTOR_HEADROOM)) return;
  const opened: number[] = [];
  try {
    while (opened.length < DESCRIPTOR_HEADROOM) opened.push(openSync("/dev/null", "r"));
  } finally {
    for (const fd of opened) closeSync(fd);
  }
}

/** Up to `length` bytes; fewer where the file ends. */
export function readAt(fd: number, position: number, length: number): Buffer {
  const buffer = Buffer.allocUnsafe(length);
  return buffer.subarray(0, readSync(fd, buffer, 0, length, position));
}

export function statIfExists(path: string): Stats | undefined {
  return statSync(path, { throwIfNoEntry: false });
}

export function isSameFile(a: Stats | undefined, b: Stats | undefined): boolean {
  return a !== undefined && a.ino === b?.ino && a.dev === b.dev;
}

export function makePrivateFolder(path: string): void {
  mkdirSync(path, { recursive: true, mode: 0o700 });
}

interface Replacement {
  readonly mode?: number;
  /** What is done with the written file before it takes the name. Unless given, it is synced. */
  beforePublishing?(fd: number): void;
  publish?(draft: string, path: string): void;
}

/** Skips the sync, for a file that is of no use after a power cut. */
export const UNSYNCED: Replacement = { beforePublishing() {} };

/** Writes a hidden file beside `path` and renames that, so that nobody sees it half written. */
export function replaceFile(
  path: string,
  content: string | Uint8Array,
  { mode = 0o600, beforePublishing = fsyncSync, publish = renameSync }: Replacement = {},
): void {
  const draft = join(dirname(path), `.cronmon-${process.pid}.tmp`);
  const write = (fd: number): void => {
    writeFileSync(fd, content);
    beforePublishing(fd);
  };
  try {
    rmSync(draft, { force: true });
    withFile(draft, "wx", write, mode);
    publish(draft, path);
  } finally {
    attempt(() => rmSync(draft, { force: true }));
  }
}

/** As many as the kernel follows. */
export const MOST_LINKS = 40;

/** The file that a link leads to, which need not exist yet. Any other path is given back as it is. */
export function followLinks(path: string): string {
  let target = path;
  for (let count = 0; lstatSync(target, { throwIfNoEntry: false })?.isSymbolicLink(); count++) {
    if (count === MOST_LINKS) throw new Error("its symbolic links form a loop");
    target = resolve(realpathSync(dirname(target)), readlinkSync(target));
  }
  return target;
}

/** Replaces a file of the user's. If it is a link, as into a dotfiles repository, the link stays and its target changes. */
export function writeUsersFile(path: string, content: string | Uint8Array, mode = 0o600): void {
  const target = followLinks(path);
  const kept = target === path ? undefined : statIfExists(target)?.mode;
  replaceFile(target, content, {
    mode,
    beforePublishing(fd) {
      if (kept !== undefined) attempt(() => fchmodSync(fd, (kept & 0o777) | (mode & 0o100)));
      fsyncSync(fd);
    },
  });
}

/** The path with its symlinks resolved, as far as it exists. */
export function canonicalPath(path: string): string {
  const absolute = resolve(path);
  if (absolute === "/") return absolute;
  return attempt(() => realpathSync(absolute)) ?? join(canonicalPath(dirname(absolute)), basename(absolute));
}

const NETWORK_FILE_SYSTEMS = new Map([
  [0x6969, "NFS"],
  [0xff534d42, "SMB"],
  [0xfe534d42, "SMB"],
  [0x0bd00bd0, "Lustre"],
  [0x47504653, "GPFS"],
  [0x00c36400, "Ceph"],
  [0x5346414f, "AFS"],
  [0x19830326, "BeeGFS"],
]);

/** The name of the network file system that holds `path`, if one does. */
export function networkFileSystem(path: string): string | undefined {
  return attempt(() => NETWORK_FILE_SYSTEMS.get(statfsSync(path).type >>> 0));
}

/** An NFS client remembers for up to a minute that a name was missing, unless its folder is opened. */
export function refreshFolder(path: string): void {
  attempt(() => closeSync(openSync(path, "r")));
}

/** A file name for a service's name, with room left for a suffix. */
export function boundedFileName(name: string): string {
  if (Buffer.byteLength(name) <= 240) return name;
  return `${[...name].slice(0, 50).join("")}-${Bun.hash(name).toString(16)}`;
}
