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

/** The children that Bun waits for. If cronmon reaped one, Bun would never get its exit status. */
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
    // If Bun waits on a thread, that thread may have reaped the child just before the upgrade's exec.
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

/** Runs `action` with the child's umask and no signals blocked. Bun resets a child's handlers, but not its mask. */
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
  // Check first: Bun needs a descriptor for the child at a point where it can no longer undo the spawn.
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
