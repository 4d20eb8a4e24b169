/** Starts a child and learns of its end, also for children from before an upgrade. */
import { reap, withSignalsBlocked } from "../../native";
import { requireDescriptors } from "../base/files";
import { signalName } from "../base/signals";
import type { ExitStatus } from "./exit";
import { UNKNOWN_EXIT } from "./exit";

export function decodeWaitStatus(status: number): ExitStatus {
  const signal = status & 0x7f;
  return signal === 0 ? { code: (status >> 8) & 0xff, signal: null } : { code: null, signal: signalName(signal) };
}

/** The children that Bun waits for. Reaping one of them would take the exit status that it is owed. */
const children = new Set<number>();

/** The children from before an upgrade, of which Bun knows nothing. */
const adopted = new Map<number, (exit: ExitStatus) => void>();

export const isOwnChild = (pid: number): boolean => children.has(pid) || adopted.has(pid);

export const hasAdoptedChildren = (): boolean => adopted.size > 0;

/** `onExit` is called from `reapAdoptedChildren`. */
export function adoptChild(pid: number, onExit: (exit: ExitStatus) => void): void {
  adopted.set(pid, onExit);
}

function exitOf(pid: number): ExitStatus | undefined {
  try {
    const status = reap(pid);
    return status === undefined ? undefined : decodeWaitStatus(status);
  } catch {
    // Where Bun waits on a thread, that may have collected it in the last instant before the exec.
    return UNKNOWN_EXIT;
  }
}

export function reapAdoptedChildren(): void {
  for (const [pid, onExit] of adopted) {
    const exit = exitOf(pid);
    if (!exit) continue;
    adopted.delete(pid);
    onExit(exit);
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
export function spawnSession(
  command: string[],
  { umask, ...options }: SpawnOptions,
  onExit: (exit: ExitStatus) => void,
): number {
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
        onExit({ code: name === null ? code : null, signal: name });
      },
    }),
  );
  if (!hasExited) children.add(pid);
  return pid;
}
