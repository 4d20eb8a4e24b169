/** The system calls that Bun does not offer. Each throws an error shaped like those of `node:fs`. */
import { CString, dlopen, type Pointer, ptr, read } from "bun:ffi";
import { closeSync } from "node:fs";
import { constants } from "node:os";

// These numbers are the same on x64 and arm64, with glibc and with musl.
const LOCK_SH = 1;
const LOCK_EX = 2;
const LOCK_NB = 4;
const LOCK_UN = 8;
const PR_SET_PDEATHSIG = 1;
const PR_SET_CHILD_SUBREAPER = 36;
const RESOURCES = { cpu: 0, fileSize: 1, rss: 5, openFiles: 7, locks: 10 } as const;
const O_NONBLOCK = 0o4000;
const O_CLOEXEC = 0o2000000;
const IN_MODIFY = 2;
const IN_ATTRIB = 4;
const IN_CLOSE_WRITE = 8;
const POLLIN = 1;
const POLLOUT = 4;
const POLLNVAL = 32;
const WNOHANG = 1;
const WEXITED = 4;
const WNOWAIT = 0x1000000;
const P_PID = 1;
const SIG_UNBLOCK = 1;
const SIG_SETMASK = 2;
const MADV_DONTNEED = 4;
const F_SETFD = 2;
const F_GETFL = 3;
const F_SETFL = 4;
const FD_CLOEXEC = 1;
const F_DUPFD_CLOEXEC = 1030;
const F_SETPIPE_SZ = 1031;
const F_GETPIPE_SZ = 1032;
const F_SETSIG = 10;
const F_SETLEASE = 1024;
const F_RDLCK = 0;
const F_UNLCK = 2;
const AF_UNIX = 1;
const AF_INET = 2;
const AF_INET6 = 10;
const IPPROTO_IPV6 = 41;
const IPV6_V6ONLY = 26;
const SO_REUSEADDR = 2;
const SO_ACCEPTCONN = 30;
/** The kernel lowers the backlog to `somaxconn`. */
const BACKLOG = 4096;
const SOCK_STREAM = 1;
const SOCK_DGRAM = 2;
const SO_PASSCRED = 16;
const O_ASYNC = 0o20000;
const F_SETOWN = 8;
const TIOCSPTLCK = 0x40045431;
const TIOCGPTN = 0x80045430;
const TIOCSWINSZ = 0x5414;
const FIONREAD = 0x541b;
const TCIFLUSH = 0;
const TCSANOW = 0;
const IXON = 0o2000;
const IUTF8 = 0o40000;
const SOL_SOCKET = 1;
const SO_PEERCRED = 17;
const SYS_PIDFD_OPEN = 434;
const ST_NOEXEC = 8n;
const O_APPEND = 0o2000;
// Unlike the numbers above, O_DIRECT differs between x64 and arm64.
const O_DIRECT = process.arch === "arm64" ? 0o200000 : 0o40000;

const SIGNATURES = {
  __errno_location: { args: [], returns: "ptr" },
  strerror: { args: ["i32"], returns: "ptr" },
  flock: { args: ["i32", "i32"], returns: "i32" },
  prctl: { args: ["i32", "u64", "u64", "u64", "u64"], returns: "i32" },
  prlimit: { args: ["i32", "i32", "ptr", "ptr"], returns: "i32" },
  pipe2: { args: ["ptr", "i32"], returns: "i32" },
  inotify_init1: { args: ["i32"], returns: "i32" },
  inotify_add_watch: { args: ["i32", "ptr", "u32"], returns: "i32" },
  inotify_rm_watch: { args: ["i32", "i32"], returns: "i32" },
  poll: { args: ["ptr", "u64", "i32"], returns: "i32" },
  clock_gettime: { args: ["i32", "ptr"], returns: "i32" },
  wait4: { args: ["i32", "ptr", "i32", "ptr"], returns: "i32" },
  waitid: { args: ["i32", "i32", "ptr", "i32"], returns: "i32" },
  pthread_sigmask: { args: ["i32", "ptr", "ptr"], returns: "i32" },
  execve: { args: ["ptr", "ptr", "ptr"], returns: "i32" },
  syscall: { args: ["i64", "i64", "i64"], returns: "i32" },
  signal: { args: ["i32", "u64"], returns: "u64" },
  madvise: { args: ["u64", "u64", "i32"], returns: "i32" },
  fcntl: { args: ["i32", "i32", "i64"], returns: "i32" },
  ioctl: { args: ["i32", "u64", "ptr"], returns: "i32" },
  tcgetattr: { args: ["i32", "ptr"], returns: "i32" },
  tcsetattr: { args: ["i32", "i32", "ptr"], returns: "i32" },
  cfmakeraw: { args: ["ptr"], returns: "void" },
  tcflush: { args: ["i32", "i32"], returns: "i32" },
  bind: { args: ["i32", "ptr", "u32"], returns: "i32" },
  setsockopt: { args: ["i32", "i32", "i32", "ptr", "u32"], returns: "i32" },
  recvmsg: { args: ["i32", "ptr", "i32"], returns: "i32" },
  getsid: { args: ["i32"], returns: "i32" },
  getpgid: { args: ["i32"], returns: "i32" },
  getpagesize: { args: [], returns: "i32" },
  setenv: { args: ["ptr", "ptr", "i32"], returns: "i32" },
  unsetenv: { args: ["ptr"], returns: "i32" },
  tzset: { args: [], returns: "void" },
  localtime_r: { args: ["ptr", "ptr"], returns: "ptr" },
  statvfs: { args: ["ptr", "ptr"], returns: "i32" },
  socket: { args: ["i32", "i32", "i32"], returns: "i32" },
  listen: { args: ["i32", "i32"], returns: "i32" },
  inet_pton: { args: ["i32", "ptr", "ptr"], returns: "i32" },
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

/** Frees the lock at once, whatever other descriptors share it. */
export function unlock(fd: number): void {
  checked("flock", libc().flock(fd, LOCK_UN));
}

export const isWritable = (fd: number): boolean => (checked("fcntl", libc().fcntl(fd, F_GETFL, 0)) & 3) !== 0;

/** Runs `action` with O_DIRECT set, to bypass the page cache. Throws EINVAL if the file system does not support it. */
export function withDirectAccess<T>(fd: number, action: () => T): T {
  const flags = checked("fcntl", libc().fcntl(fd, F_GETFL, 0));
  checked("fcntl", libc().fcntl(fd, F_SETFL, (flags | O_DIRECT) & ~O_APPEND));
  try {
    return action();
  } finally {
    libc().fcntl(fd, F_SETFL, flags);
  }
}

/** The kernel reports the session and group of any process, even one that /proc hides. */
export function sessionAndGroupOf(pid: number): { session: number; group: number } {
  return { session: checked("getsid", libc().getsid(pid)), group: checked("getpgid", libc().getpgid(pid)) };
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

export type Resource = keyof typeof RESOURCES;

/** A process's limit. PID 0 means this process. */
export function getLimit(pid: number, resource: Resource): Limit {
  const limit = new BigUint64Array(2);
  checked("prlimit", libc().prlimit(pid, RESOURCES[resource], null, limit));
  return { soft: limit[0] ?? 0n, hard: limit[1] ?? 0n };
}

/** The soft limit as a number, which is Infinity if there is none. */
export function softLimit(resource: Resource, pid = 0): number {
  const { soft } = getLimit(pid, resource);
  return soft >= 1n << 62n ? Infinity : Number(soft);
}

export function setLimit(resource: Resource, { soft, hard }: Limit): void {
  checked("prlimit", libc().prlimit(0, RESOURCES[resource], BigUint64Array.of(soft, hard), null));
}

export function setCloseOnExec(fd: number, closes: boolean): void {
  checked("fcntl", libc().fcntl(fd, F_SETFD, closes ? FD_CLOEXEC : 0));
}

export function duplicate(fd: number): number {
  return checked("fcntl", libc().fcntl(fd, F_DUPFD_CLOEXEC, 3));
}

/** Replaces this program, or throws. Unlike `process.execve`, it keeps the descriptors that do not close on exec. */
export function execute(path: string, words: readonly string[], variables: readonly string[]): void {
  const texts = [...words, ...variables].map(cString);
  const all = Buffer.allocUnsafeSlow(texts.reduce((sum, { length }) => sum + length, 0));
  let used = 0;
  const addresses = texts.map((text) => {
    const address = BigInt(ptr(all) + used);
    used += text.copy(all, used);
    return address;
  });
  const list = (part: bigint[]): BigUint64Array => BigUint64Array.from([...part, 0n]);
  const [argv, envp] = [list(addresses.slice(0, words.length)), list(addresses.slice(words.length))];
  try {
    checked("execve", libc().execve(cString(path), argv, envp));
  } finally {
    // This use keeps the texts from being collected while only their addresses are held.
    all.fill(0);
  }
}

/** False before Linux 5.3, and under the seccomp filters of old container runtimes. */
export function hasPidfd(): boolean {
  const fd = libc().syscall(SYS_PIDFD_OPEN, process.pid, 0);
  if (fd >= 0) closeSync(fd);
  return fd >= 0;
}

export function pipe(): { reader: number; writer: number } {
  const ends = new Int32Array(2);
  checked("pipe2", libc().pipe2(ends, O_CLOEXEC));
  return { reader: ends[0] ?? -1, writer: ends[1] ?? -1 };
}

export const pageSize = (): number => libc().getpagesize();

export const pipeSize = (fd: number): number => checked("fcntl", libc().fcntl(fd, F_GETPIPE_SZ, 0));

/** Returns the pipe's new size, which the kernel may have rounded up. */
export const setPipeSize = (fd: number, size: number): number => checked("fcntl", libc().fcntl(fd, F_SETPIPE_SZ, size));

/** Gives the C library this value of TZ, which Bun's `process.env` does not reach. */
export function loadZone(setting: string | undefined): void {
  if (setting === undefined) libc().unsetenv(cString("TZ"));
  else libc().setenv(cString("TZ"), cString(setting), 1);
  libc().tzset();
}

/** The local zone's offset from UTC in milliseconds, and its abbreviation. */
export function zoneAt(time: number): { offset: number; name: string } {
  // In struct tm, nine ints and their padding come before tm_gmtoff and tm_zone.
  const fields = new BigInt64Array(7);
  if (!libc().localtime_r(BigInt64Array.of(BigInt(Math.floor(time / 1000))), fields)) return { offset: 0, name: "" };
  return { offset: Number(fields[5]) * 1000, name: fields[6] ? String(new CString(Number(fields[6]) as Pointer)) : "" };
}

/** Throws if the kernel has no inotify instance to spare. */
export const openInotify = (): number => checked("inotify_init1", libc().inotify_init1(O_CLOEXEC));

/** Returns the watch's number, which is the same for each of a file's names. */
export function watchFile(inotify: number, path: string): number {
  return checked(
    "inotify_add_watch",
    libc().inotify_add_watch(inotify, cString(path), IN_MODIFY | IN_ATTRIB | IN_CLOSE_WRITE),
  );
}

export const unwatchFile = (inotify: number, watch: number): void => void libc().inotify_rm_watch(inotify, watch);

/** Whether a read or write would return at once, be it with data or with an error. */
export function isReady(fd: number, direction: "read" | "write"): boolean {
  return libc().poll(Int32Array.of(fd, direction === "read" ? POLLIN : POLLOUT), 1, 0) > 0;
}

/** Whether none of the `count` descriptor numbers from `first` on is in use. */
export function areUnused(first: number, count: number): boolean {
  // Each struct pollfd is the number, and then the events asked for and the events found in 16 bits each.
  const entries = Int32Array.from({ length: 2 * count }, (_, index) => (index % 2 === 0 ? first + index / 2 : 0));
  libc().poll(entries, count, 0);
  return entries.every((value, index) => index % 2 === 0 || value >> 16 === POLLNVAL);
}

/** Whether the other end of a pipe, socket or terminal has closed. */
export function isHungUp(fd: number): boolean {
  return libc().poll(Int32Array.of(fd, 0), 1, 0) > 0;
}

/** Collects one child if it has ended. Returns its wait status, its CPU time in milliseconds, and its peak memory in bytes. */
export function reap(pid: number): { status: number; cpuTime: number; peakMemory: number } | undefined {
  // struct rusage begins with two timevals and ru_maxrss.
  const [status, usage] = [new Int32Array(1), new BigInt64Array(18)];
  if (checked("wait4", libc().wait4(pid, status, WNOHANG, usage)) === 0) return undefined;
  const field = (index: number): number => Number(usage[index]);
  const cpuTime = (field(0) + field(2)) * 1000 + (field(1) + field(3)) / 1000;
  return { status: status[0] ?? 0, cpuTime, peakMemory: field(4) * 1024 };
}

const timespec = new BigInt64Array(2);

/** The CPU time that all of a process's threads have used, in nanoseconds. Undefined if it cannot be read. */
export function cpuClockOf(pid: number): number | undefined {
  // This is how the kernel numbers the clock of a process.
  const clock = (~pid << 3) | 2;
  return libc().clock_gettime(clock, timespec) === 0 ? Number(timespec[0]) * 1e9 + Number(timespec[1]) : undefined;
}

/** Looks at a process without collecting it. Undefined if it is no child of this one. */
function childState(pid: number): "alive" | "ended" | undefined {
  const info = new Int32Array(32);
  if (libc().waitid(P_PID, pid, info, WEXITED | WNOHANG | WNOWAIT) < 0) return undefined;
  return info[0] === 0 ? "alive" : "ended";
}

export const isChild = (pid: number): boolean => childState(pid) !== undefined;

/** Whether a child has ended. Also true if it has been reaped already, or was never a child. */
export const hasEnded = (pid: number): boolean => childState(pid) !== "alive";

function signalSet(signals: readonly number[]): BigUint64Array {
  const set = new BigUint64Array(16);
  set[0] = signals.reduce((mask, signal) => mask | (1n << BigInt(signal - 1)), 0n);
  return set;
}

export function unblockSignals(signals: readonly number[]): void {
  libc().pthread_sigmask(SIG_UNBLOCK, signalSet(signals), null);
}

/** Runs `action` with these signals blocked and no others, so that threads it starts never handle them. */
export function withSignalsBlocked<T>(signals: readonly number[], action: () => T): T {
  const previous = new BigUint64Array(16);
  libc().pthread_sigmask(SIG_SETMASK, signalSet(signals), previous);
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

const unixAddress = (address: string): Buffer => Buffer.concat([Buffer.of(AF_UNIX, 0), Buffer.from(address)]);

/** A socket that raises SIGURG in this process when a datagram arrives. */
export function datagramSocket(address: string): number {
  const fd = checked("socket", libc().socket(AF_UNIX, SOCK_DGRAM | O_CLOEXEC, 0));
  try {
    const name = unixAddress(address);
    checked("bind", libc().bind(fd, name, name.length));
    checked("setsockopt", libc().setsockopt(fd, SOL_SOCKET, SO_PASSCRED, Int32Array.of(1), 4));
    checked("fcntl", libc().fcntl(fd, F_SETSIG, constants.signals.SIGURG));
    checked("fcntl", libc().fcntl(fd, F_SETOWN, process.pid));
    checked("fcntl", libc().fcntl(fd, F_SETFL, O_NONBLOCK | O_ASYNC));
    return fd;
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}

function inetAddress(host: string, port: number): Buffer {
  const isIpv6 = host.includes(":");
  const address = Buffer.alloc(isIpv6 ? 28 : 16);
  address.writeUInt16LE(isIpv6 ? AF_INET6 : AF_INET, 0);
  address.writeUInt16BE(port, 2);
  if (libc().inet_pton(address.readUInt16LE(0), cString(host), address.subarray(isIpv6 ? 8 : 4)) !== 1)
    throw new Error(`${host} is not an IP address`);
  return address;
}

/** A stream socket that listens at a path, or on an IP address. With `takesIpv4`, one for IPv6 serves both. */
export function listeningSocket(where: { path: string } | { host: string; port: number; takesIpv4?: boolean }): number {
  const address = "path" in where ? unixAddress(where.path) : inetAddress(where.host, where.port);
  const family = address.readUInt16LE(0);
  const fd = checked("socket", libc().socket(family, SOCK_STREAM | O_CLOEXEC, 0));
  const set = (level: number, option: number, value: boolean): number =>
    checked("setsockopt", libc().setsockopt(fd, level, option, Int32Array.of(Number(value)), 4));
  try {
    if ("port" in where) set(SOL_SOCKET, SO_REUSEADDR, true);
    if ("port" in where && family === AF_INET6) set(IPPROTO_IPV6, IPV6_V6ONLY, !where.takesIpv4);
    checked("bind", libc().bind(fd, address, address.length));
    checked("listen", libc().listen(fd, BACKLOG));
    return fd;
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}

/** False once a program that shares the socket has shut it down. */
export function isListening(fd: number): boolean {
  const value = new Int32Array(1);
  checked("getsockopt", libc().getsockopt(fd, SOL_SOCKET, SO_ACCEPTCONN, value, Uint32Array.of(4)));
  return value[0] !== 0;
}

export function setBlocking(fd: number, blocks: boolean): void {
  const flags = checked("fcntl", libc().fcntl(fd, F_GETFL, 0));
  checked("fcntl", libc().fcntl(fd, F_SETFL, blocks ? flags & ~O_NONBLOCK : flags | O_NONBLOCK));
}

/** Throws EAGAIN if no datagram is waiting. Only the sender's credentials fit, so any passed descriptors are closed. */
export function receiveDatagram(fd: number): { text: string; uid: number } {
  // One buffer holds the msghdr at 0, its iovec at 56, the control message at 72, and the data at 104.
  const memory = Buffer.allocUnsafeSlow(104 + 4096).fill(0);
  const at = (offset: number): bigint => BigInt(ptr(memory) + offset);
  for (const [index, value] of [0n, 0n, at(56), 1n, at(72), 32n, 0n, at(104), 4096n].entries())
    memory.writeBigUInt64LE(value, index * 8);
  const length = checked("recvmsg", libc().recvmsg(fd, memory, 0));
  return {
    text: memory.toString("utf8", 104, 104 + length),
    uid: memory.readUInt32LE(72) === 0 ? -1 : memory.readUInt32LE(72 + 20),
  };
}

/** Readies the other end of a new pseudo-terminal, and returns its number. */
export function unlockTerminal(fd: number): number {
  const number = new Int32Array(1);
  checked("ioctl", libc().ioctl(fd, TIOCSPTLCK, number));
  checked("ioctl", libc().ioctl(fd, TIOCGPTN, number));
  return number[0] ?? 0;
}

export function setWindowSize(fd: number, rows: number, columns: number): void {
  checked("ioctl", libc().ioctl(fd, TIOCSWINSZ, Uint16Array.of(rows, columns, 0, 0)));
}

/** Returns a function that restores the terminal. Bun's raw mode still turns LF into CRLF, which garbles the screen. */
export function makeTerminalRaw(fd: number): () => void {
  const before = new Uint32Array(16);
  checked("tcgetattr", libc().tcgetattr(fd, before));
  const raw = before.slice();
  libc().cfmakeraw(raw);
  checked("tcsetattr", libc().tcsetattr(fd, TCSANOW, raw));
  return () => void checked("tcsetattr", libc().tcsetattr(fd, TCSANOW, before));
}

/** Makes Ctrl-S reach the program instead of freezing its output, and Backspace erase a whole UTF-8 character. */
export function setInputModes(fd: number): void {
  const settings = new Uint32Array(16);
  checked("tcgetattr", libc().tcgetattr(fd, settings));
  settings[0] = ((settings[0] ?? 0) & ~IXON) | IUTF8;
  checked("tcsetattr", libc().tcsetattr(fd, TCSANOW, settings));
}

export function unreadBytes(fd: number): number {
  const count = new Int32Array(1);
  checked("ioctl", libc().ioctl(fd, FIONREAD, count));
  return count[0] ?? 0;
}

export function discardInput(fd: number): void {
  checked("tcflush", libc().tcflush(fd, TCIFLUSH));
}

/** Who listens on a Unix socket, as the kernel reports it. The PID is 0 if it is in another PID namespace. */
export function socketListener(address: string): { pid: number; uid: number } {
  const fd = checked("socket", libc().socket(AF_UNIX, SOCK_STREAM | O_NONBLOCK | O_CLOEXEC, 0));
  try {
    const target = unixAddress(address);
    checked("connect", libc().connect(fd, target, target.length));
    const peer = new Uint32Array(3);
    checked("getsockopt", libc().getsockopt(fd, SOL_SOCKET, SO_PEERCRED, peer, Uint32Array.of(peer.byteLength)));
    return { pid: peer[0] ?? 0, uid: peer[1] ?? 0 };
  } finally {
    closeSync(fd);
  }
}
