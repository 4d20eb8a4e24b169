/** Reads processes from /proc, and signals them. */
import { closeSync, existsSync, lstatSync, openSync, readdirSync, readFileSync, readlinkSync } from "node:fs";
import { sessionAndGroupOf } from "../../native";
import { attempt, errorCode } from "../base/errors";
import { mountOptions } from "../base/mounts";
import type { Signal } from "../base/signals";

export interface ProcessInfo {
  readonly pid: number;
  readonly parent: number;
  readonly group: number;
  readonly session: number;
  /** Its controlling terminal's device number, or 0. */
  readonly terminal: number;
  /** Whether the process has forked and not yet called exec, so that it still runs its parent's program. */
  readonly isFork: boolean;
  /** A process that has been killed stays in /proc while the kernel closes its descriptors. */
  readonly isExiting: boolean;
  readonly threads: number;
  /** The start time, in clock ticks since boot. Together with the PID, it identifies a process uniquely. */
  readonly started: number;
  /** The CPU time of the process and of the children that it has reaped. */
  readonly cpuTicks: number;
  readonly residentPages?: number;
  /** Set if /proc hides it. Only its session and its group are then known, and it may be a zombie. */
  readonly isHidden?: true;
}

const PF_EXITING = 0x4;
const PF_FORKNOEXEC = 0x40;

let spareDescriptor: number | undefined;

/** Sets a descriptor aside, so that processes can still be found and stopped when the others have run out. */
export function reserveDescriptor(): void {
  spareDescriptor ??= attempt(() => openSync("/dev/null", "r"));
}

/** Returns undefined if the process is gone or hidden. Throws if the read fails for any other reason. */
function fromProc<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    const code = errorCode(error);
    if (code === "ENOENT" || code === "ESRCH" || code === "EACCES" || code === "EPERM") return undefined;
    if (spareDescriptor === undefined) throw error;
    closeSync(spareDescriptor);
    spareDescriptor = undefined;
    try {
      return fromProc(read);
    } finally {
      reserveDescriptor();
    }
  }
}

export function readProcFile(pid: number, name: string): string | undefined {
  return fromProc(() => readFileSync(`/proc/${pid}/${name}`, "latin1"));
}

/** Splits /proc/PID/stat after the last ")", since the process's name in brackets may contain any character. */
const fieldsAfterName = (stat: string): string[] => stat.slice(stat.lastIndexOf(")") + 2).split(" ");

let isHiding: boolean | undefined;

/** Whether /proc shows this user only what they could trace, which leaves out some of their own processes. */
export function hidesProcesses(): boolean {
  isHiding ??=
    process.getuid?.() !== 0 &&
    (!attempt(() => readFileSync("/proc/1/stat")) ||
      mountOptions("/proc").some((option) => /^hidepid=(?!0|off)/.test(option)));
  return isHiding;
}

function readHiddenProcess(pid: number): ProcessInfo | undefined {
  const place = hidesProcesses() && sendSignal(pid, 0) ? attempt(() => sessionAndGroupOf(pid)) : undefined;
  return (
    place && {
      pid,
      ...place,
      parent: 0,
      terminal: 0,
      isFork: false,
      isExiting: false,
      threads: 0,
      started: 0,
      cpuTicks: 0,
      isHidden: true,
    }
  );
}

/** The state's letter, as in proc(5). It is empty for a process that is gone or hidden. */
export const stateLetterOf = (pid: number): string =>
  fieldsAfterName(attempt(() => readProcFile(pid, "stat")) ?? "")[0] ?? "";

export const isWaitingForDisk = (pid: number): boolean => stateLetterOf(pid) === "D";

/** Undefined for a process that has ended, reaped or not. */
export function readProcess(pid: number): ProcessInfo | undefined {
  const stat = readProcFile(pid, "stat");
  if (!stat) return readHiddenProcess(pid);
  const fields = fieldsAfterName(stat);
  // Numbered as in proc(5).
  const field = (number: number): number => Number(fields[number - 3]);
  const threads = field(20);
  // A main thread that has ended shows as a zombie while the others run on.
  if ((fields[0] === "Z" || fields[0] === "X") && threads <= 1) return undefined;
  return {
    pid,
    parent: field(4),
    group: field(5),
    session: field(6),
    terminal: field(7),
    isFork: (field(9) & PF_FORKNOEXEC) !== 0,
    isExiting: (field(9) & PF_EXITING) !== 0,
    threads,
    started: field(22),
    cpuTicks: field(14) + field(15) + field(16) + field(17),
    residentPages: field(24),
  };
}

function numberedEntries(folder: string): number[] {
  return (fromProc(() => readdirSync(folder)) ?? []).map(Number).filter(Number.isInteger);
}

/** Visits every process, and then those forked meanwhile, whose parents may have ended before their turn. */
export function visitAllProcesses(visit: (pid: number) => void): void {
  const seen = new Set<number>([process.pid]);
  for (let pass = 0; pass < 5; pass++) {
    const fresh = numberedEntries("/proc").filter((pid) => !seen.has(pid));
    if (fresh.length === 0) return;
    for (const pid of fresh) {
      seen.add(pid);
      visit(pid);
    }
  }
}

let kernelListsChildren: boolean | undefined;
let childrenByParent: Map<number, number[]> | undefined;

export function listsChildren(): boolean {
  kernelListsChildren ??= existsSync(`/proc/self/task/${process.pid}/children`);
  return kernelListsChildren;
}

export const newestPid = (): number =>
  Number(attempt(() => readFileSync("/proc/loadavg", "latin1"))?.split(" ")[4]) || 0;

/**
 * Lists children, zombies included. If `threads` is 1, it lists only the main thread's children. If it is 0, as for a
 * hidden process, it scans /proc, and so finds only the children that are not hidden.
 */
export function childrenOf(pid: number, threads: number): number[] {
  if (!listsChildren() || threads === 0) return scanForChildren().get(pid) ?? [];
  const children: number[] = [];
  for (const thread of threads > 1 ? numberedEntries(`/proc/${pid}/task`) : [pid]) {
    for (const child of (readProcFile(pid, `task/${thread}/children`) ?? "").split(" ")) {
      if (child) children.push(Number(child));
    }
  }
  return children;
}

export function forgetChildren(): void {
  childrenByParent = undefined;
}

/** For kernels built without CONFIG_PROC_CHILDREN. One scan serves until the current task ends. */
function scanForChildren(): Map<number, number[]> {
  if (childrenByParent) return childrenByParent;
  const parents: [child: number, parent: number][] = [];
  visitAllProcesses((pid) => {
    parents.push([pid, Number(fieldsAfterName(readProcFile(pid, "stat") ?? "")[1])]);
  });
  const families = Map.groupBy(parents, ([, parent]) => parent);
  childrenByParent = new Map([...families].map(([parent, family]) => [parent, family.map(([child]) => child)]));
  queueMicrotask(forgetChildren);
  return childrenByParent;
}

/** False if the target, a process or as a negative number a group, is gone or not ours to signal. */
export function sendSignal(target: number, signal: Signal | 0): boolean {
  // To kill(2), 0 is our own group and -1 is everything.
  return Math.abs(target) > 1 && attempt(() => process.kill(target, signal)) !== undefined;
}

/** Signals a process that was seen a while ago, unless its PID has passed to another. */
export function signalIfSame({ pid, started, session, isHidden }: ProcessInfo, ...signals: Signal[]): void {
  const now = attempt(() => readProcess(pid));
  const isSame = isHidden || now?.isHidden ? now?.session === session : now?.started === started;
  if (!isSame) return;
  for (const signal of signals) sendSignal(pid, signal);
}

/** The path that a process was started from; another file may stand there by now. Throws if it is hidden. */
export const executableOf = (pid: number): string => readlinkSync(`/proc/${pid}/exe`).replace(/ \(deleted\)$/, "");

export function bootId(): string | undefined {
  return attempt(() => readFileSync("/proc/sys/kernel/random/boot_id", "latin1").trim());
}

/** The environment that a process was started with. Empty if the process is hidden. */
export function readEnvironment(pid: number): Map<string, string> {
  const text = Buffer.from(attempt(() => readProcFile(pid, "environ")) ?? "", "latin1").toString();
  return new Map(text.matchAll(/([^=\0]+)=([^\0]*)/g).map(([, name = "", value = ""]) => [name, value]));
}

/** Undefined before Linux 4.7. */
export function readUmask(pid: number): number | undefined {
  const digits = /^Umask:\s*(\d+)/m.exec(attempt(() => readProcFile(pid, "status")) ?? "")?.[1];
  return digits === undefined ? undefined : Number.parseInt(digits, 8);
}

/** The files that a process has open for writing. The mode of a descriptor's link is that of the descriptor. */
export function filesWrittenBy(pid: number): string[] {
  const links = (attempt(() => readdirSync(`/proc/${pid}/fd`)) ?? []).map((fd) => `/proc/${pid}/fd/${fd}`);
  return links.flatMap((link) => attempt(() => (lstatSync(link).mode & 0o200 ? readlinkSync(link) : [])) ?? []);
}
