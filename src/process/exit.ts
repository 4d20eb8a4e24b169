/** How a process ended: with a code, or by a signal. Both are null if cronmon could not learn it. */
export interface ExitStatus {
  readonly code: number | null;
  readonly signal: string | null;
}

export const UNKNOWN_EXIT: ExitStatus = { code: null, signal: null };

export function describeExit({ code, signal }: ExitStatus): string {
  if (signal !== null) return `ended by ${signal}`;
  return code === null ? "ended" : `exited with code ${code}`;
}

/** What a process has used, with the children that it has waited for: CPU time in milliseconds, and memory in bytes. */
export interface Usage {
  readonly cpuTime: number;
  readonly peakMemory: number;
}
