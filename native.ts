/** The system calls that Bun does not offer. Each throws an error shaped like those of `node:fs`. */
import { CString, dlopen, type Pointer, read } from "bun:ffi";
import { closeSync } from "node:fs";
import { constants } from "node:os";

// These numbers are the same on x64 and arm64, with glibc and with musl.
const LOCK_SH = 1;
const LOCK_EX = 2;
const LOCK_NB = 4;
const PR_SET_PDEATHSIG = 1;
const PR_SET_CHILD_SUBREAPER = 36;
const RLIMIT_LOCKS = 10;
const O_NONBLOCK = 0o4000;
const O_CLOEXEC = 0o2000000;
const POLLIN = 1;
const POLLOUT = 4;
const WNOHANG = 1;
const SIG_SETMASK = 2;
const MADV_DONTNEED = 4;
const F_SETSIG = 10;
const F_SETLEASE = 1024;
const F_RDLCK = 0;
const F_UNLCK = 2;
const AF_UNIX = 1;
const SOCK_STREAM = 1;
const SOL_SOCKET = 1;
const SO_PEERCRED = 17;
const ST_NOEXEC = 8n;

const SIGNATURES = {
  __errno_location: { args: [], returns: "ptr" },
  strerror: { args: ["i32"], returns: "ptr" },
  flock: { args: ["i32", "i32"], returns: "i32" },
  prctl: { args: ["i32", "u64", "u64", "u64", "u64"], returns: "i32" },
  prlimit: { args: ["i32", "i32", "ptr", "ptr"], returns: "i32" },
  pipe2: { args: ["ptr", "i32"], returns: "i32" },
  inotify_init1: { args: ["i32"], returns: "i32" },
  poll: { args: ["ptr", "u64", "i32"], returns: "i32" },
  waitpid: { args: ["i32", "ptr", "i32"], returns: "i32" },
  pthread_sigmask: { args: ["i32", "ptr", "ptr"], returns: "i32" },
  signal: { args: ["i32", "u64"], returns: "u64" },
  madvise: { args: ["u64", "u64", "i32"], returns: "i32" },
  fcntl: { args: ["i32", "i32", "i64"], returns: "i32" },
  statvfs: { args: ["ptr", "ptr"], returns: "i32" },
  socket: { args: ["i32", "i32", "i32"], returns: "i32" },
  connect: { args: ["i32", "ptr", "u32"], returns: "i32" },
  getsockopt: { args: ["i32", "i32", "i32", "ptr", "ptr"], returns: "i32" },
} as const;

type Libc = ReturnType<typeof dlopen<typeof SIGNATURES>>["symbols"];

let loaded: { libc: Libc; errno: Pointer } | undefined;

function load(): { libc: Libc; errno: Pointer } {
  if (!loaded) {
    // musl's loader answers to this name too.
    const libc = dlopen("libc.so.6", SIGNATURES).symbols;
    loaded = { libc, errno: libc.__errno_location() as Pointer };
  }
  return loaded;
}

const libc = (): Libc => load().libc;

function checked(syscall: string, result: number): number {
  if (result >= 0) return result;
  const errno = read.i32(load().errno);
  const code = errno === constants.errno.EAGAIN ? "EAGAIN" : nameOfErrno(errno);
  const text = String(new CString(libc().strerror(errno) as Pointer)).toLowerCase();
  throw Object.assign(new Error(`${code}: ${text}, ${syscall}`), { code, errno: -errno, syscall });
}

function nameOfErrno(errno: number): string {
  return Object.entries(constants.errno).find(([, value]) => value === errno)?.[0] ?? `E${errno}`;
}

const cString = (text: string): Buffer => Buffer.from(`${text}\0`);

/** Takes flock(2) without waiting; EAGAIN means that it is held. */
export function flock(fd: number, mode: "exclusive" | "shared"): void {
  checked("flock", libc().flock(fd, (mode === "exclusive" ? LOCK_EX : LOCK_SH) | LOCK_NB));
}

export function becomeSubreaper(): void {
  checked("prctl", libc().prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0));
}

export function setParentDeathSignal(signal: number): void {
  checked("prctl", libc().prctl(PR_SET_PDEATHSIG, signal, 0, 0, 0));
}

export interface Limit {
  readonly soft: bigint;
  readonly hard: bigint;
}

/** RLIMIT_LOCKS of a process; 0 is this one. */
export function getLocksLimit(pid: number): Limit {
  const limit = new BigUint64Array(2);
  checked("prlimit", libc().prlimit(pid, RLIMIT_LOCKS, null, limit));
  return { soft: limit[0] ?? 0n, hard: limit[1] ?? 0n };
}

export function setLocksLimit({ soft, hard }: Limit): void {
  checked("prlimit", libc().prlimit(0, RLIMIT_LOCKS, BigUint64Array.of(soft, hard), null));
}

export function pipe(): { reader: number; writer: number } {
  const ends = new Int32Array(2);
  checked("pipe2", libc().pipe2(ends, O_CLOEXEC));
  return { reader: ends[0] ?? -1, writer: ends[1] ?? -1 };
}

/** Throws if the kernel has no inotify instance to spare. */
export function probeInotify(): void {
  closeSync(checked("inotify_init1", libc().inotify_init1(O_CLOEXEC)));
}

/** Whether a read or write would return at once, be it with data or with an error. */
export function isReady(fd: number, direction: "read" | "write"): boolean {
  return libc().poll(Int32Array.of(fd, direction === "read" ? POLLIN : POLLOUT), 1, 0) > 0;
}

/** Whether the other end of a pipe, socket or terminal has closed. */
export function isHungUp(fd: number): boolean {
  return libc().poll(Int32Array.of(fd, 0), 1, 0) > 0;
}

/** Collects one child if it has ended, and returns its wait status. */
export function reap(pid: number): number | undefined {
  const status = new Int32Array(1);
  return checked("waitpid", libc().waitpid(pid, status, WNOHANG)) === 0 ? undefined : status[0];
}

/** Runs `action` with these signals blocked, so that threads it starts never handle them. */
export function withSignalsBlocked<T>(signals: readonly number[], action: () => T): T {
  const blocked = new BigUint64Array(16);
  const previous = new BigUint64Array(16);
  blocked[0] = signals.reduce((mask, signal) => mask | (1n << BigInt(signal - 1)), 0n);
  libc().pthread_sigmask(SIG_SETMASK, blocked, previous);
  try {
    return action();
  } finally {
    libc().pthread_sigmask(SIG_SETMASK, previous, null);
  }
}

export function restoreDefaultAction(signal: number): void {
  libc().signal(signal, 0);
}

/** Unmaps pages. Those of a file come back from the page cache when touched; any change to them would be lost. */
export function releasePages(start: bigint, end: bigint): void {
  checked("madvise", libc().madvise(start, end - start, MADV_DONTNEED));
}

/** Takes a read lease and gives it back; EAGAIN means that the file is open for writing somewhere. */
export function probeReadLease(fd: number): void {
  // A writer that opens the file meanwhile raises a signal here. The default, SIGIO, would be fatal.
  checked("fcntl", libc().fcntl(fd, F_SETSIG, constants.signals.SIGURG));
  checked("fcntl", libc().fcntl(fd, F_SETLEASE, F_RDLCK));
  libc().fcntl(fd, F_SETLEASE, F_UNLCK);
}

export function isMountedNoexec(path: string): boolean {
  const info = new BigUint64Array(16);
  checked("statvfs", libc().statvfs(cString(path), info));
  return ((info[9] ?? 0n) & ST_NOEXEC) !== 0n;
}

/** Who listens on a Unix socket, by the kernel's word. The PID is 0 if it is in another PID namespace. */
export function socketListener(address: string): { pid: number; uid: number } {
  const fd = checked("socket", libc().socket(AF_UNIX, SOCK_STREAM | O_NONBLOCK | O_CLOEXEC, 0));
  try {
    const target = Buffer.concat([Buffer.of(AF_UNIX, 0), Buffer.from(address)]);
    checked("connect", libc().connect(fd, target, target.length));
    const peer = new Uint32Array(3);
    checked("getsockopt", libc().getsockopt(fd, SOL_SOCKET, SO_PEERCRED, peer, Uint32Array.of(peer.byteLength)));
    return { pid: peer[0] ?? 0, uid: peer[1] ?? 0 };
  } finally {
    closeSync(fd);
  }
}
