/** Starts a child and learns of its end, also for children from before an upgrade. */

import { reap, withSignalsBlocked } from "../../native";
import { requireDescriptors } from "../base/files";
import { signalName } from "../base/signals";
import type { ExitStatus, Usage } from "./exit";
import { UNKNOWN_EXIT } from "./exit";

export type OnChildExit = (exit: ExitStatus, usage: Usage | undefined) => void;

/** Collects a child that Bun does not wait for, if it has ended. Throws if it is no child. */
export function collectChild(pid: number): { exit: ExitStatus; usage: Usage } | undefined {
  const found = reap(pid);
  if (!found) return undefined;
  const { status, ...usage } = found;
  const signal = status & 0x7f;
  return {
    exit: signal === 0 ? { code: (status >> 8) & 0xff, signal: null } : { code: null, signal: signalName(signal) },
    usage,
  };
}

/** The children that Bun waits for. Reaping one of them would take the exit status that it is owed. */
const children = new Set<number>();

/** The children from before an upgrade, of which Bun knows nothing. */
const adopted = new Map<number, OnChildExit>();

export const isOwnChild = (pid: number): boolean => children.has(pid) || adopted.has(pid);

export const hasAdoptedChildren = (): boolean => adopted.size > 0;

/** `onExit` is called from `reapAdoptedChildren`. */
export function adoptChild(pid: number, onExit: OnChildExit): void {
  adopted.set(pid, onExit);
}

function endOf(pid: number): { exit: ExitStatus; usage?: Usage } | undefined {
  try {
    return collectChild(pid);
  } catch {
    // Where Bun waits on a thread, that may have collected it in the last instant before the exec.
    return { exit: UNKNOWN_EXIT };
  }
}

export function reapAdoptedChildren(): void {
  for (const [pid, onExit] of adopted) {
    const end = endOf(pid);
    if (!end) continue;
    adopted.delete(pid);
    onExit(end.exit, end.usage);
  }
}

interface SpawnOptions {
  readonly cwd: string;
  readonly env: Record<string, string | undefined>;
  readonly umask?: number | undefined;
  readonly stdio: [stdin: Bun.Spawn.Writable, stdout: Bun.Spawn.Readable, stderr: Bun.Spawn.Readable, ...number[]];
}

/** Bun gives a child default actions, but hands on the signals that are blocked in this thread. */
function withInheritance<T>(umask: number | undefined, action: () => T): T {
  const own = umask === undefined ? undefined : process.umask(umask);
  try {
    return withSignalsBlocked([], action);
  } finally {
    if (own !== undefined) process.umask(own);
  }
}

/** Starts a process in a session of its own. `onExit` may run before this returns. */
export function spawnSession(command: string[], { umask, ...options }: SpawnOptions, onExit: OnChildExit): number {
  // Bun needs a descriptor for the child when it is too late to back out.
  requireDescriptors();
  let hasExited = false;
  const { pid } = withInheritance(umask, () =>
    Bun.spawn(command, {
      ...options,
      detached: true,
      onExit(child, code, signal) {
        hasExited = true;
        children.delete(child.pid);
        const name = typeof signal === "number" ? signalName(signal) : ((signal ?? null) as string | null);
        const used = child.resourceUsage();
        const usage = used && { cpuTime: Number(used.cpuTime.total) / 1000, peakMemory: used.maxRSS };
        onExit({ code: name === null ? code : null, signal: name }, usage);
      },
    }),
  );
  if (!hasExited) children.add(pid);
  return pid;
}
