/** Why a service is in its state. Logic uses `code`, which `status --json` publishes; `sentences.ts` has the words. */
import type { ExitStatus } from "../process/exit";

export const REASON_CODES = [
  // How a run ended, or why it is being ended.
  "exited",
  "timed-out",
  "ready-timeout",
  "unhealthy",
  "over-memory",
  "over-cpu",
  "watchdog",
  "cpu-limit",
  "ignores-socket",
  "gave-up",
  "interrupted",
  "cut-short",
  "spawn-failed",
  "stuck",
  "shutting-down",
  "removed",
  "no-longer-executable",
  "stop-requested",
  "restart-requested",
  "renamed",
  "script-changed",
  // Why a script cannot be used.
  "bad-directive",
  "shell-syntax",
  "unusable-script",
  "unreadable-folder",
  "too-many-services",
  "name-clash",
  // Why a start or a stop waits.
  "script-being-written",
  "script-being-read",
  "old-name-running",
  "leftover-processes",
  "condition-unmet",
  "cannot-listen",
  "roll-waiting",
  "roll-halted",
  "dependent-stopping",
  "dependency-not-ready",
  "dependency-unavailable",
  "dependency-missing",
  "dependency-cycle",
  // Reasons that appear only in a status.
  "not-ready",
  "scheduled",
  "last-run-failed",
  "last-run-cut-short",
  "disabled",
  "stopped-by-user",
  "imported",
  "supervisor-down",
  "from-journal",
  "unknown",
] as const;

export type ReasonCode = (typeof REASON_CODES)[number];

/** The reasons that have no facts besides their code. */
export type PlainCode = Extract<
  ReasonCode,
  | "interrupted"
  | "cut-short"
  | "stuck"
  | "shutting-down"
  | "removed"
  | "no-longer-executable"
  | "stop-requested"
  | "restart-requested"
  | "script-changed"
  | "unusable-script"
  | "script-being-written"
  | "script-being-read"
  | "disabled"
  | "stopped-by-user"
  | "imported"
  | "supervisor-down"
  | "from-journal"
>;

/** What is wrong with a service that another one comes after. */
export type DependencyTrouble =
  "waiting" | "stopped" | "disabled" | "invalid" | "failed" | "keeps-failing" | "last-run-failed" | "edit-not-applied";

/** A reason with ready-made text, which came from the system, from a parser or from a state file. */
export interface WordedReason {
  readonly code: ReasonCode;
  readonly text: string;
}

export type Reason = Readonly<
  | WordedReason
  | { code: PlainCode }
  | { code: "removed"; by: "replicas" }
  | { code: "restart-requested"; by: "watch" | "schedule" }
  | { code: "exited"; exit: ExitStatus; wasUnready: boolean }
  | { code: "timed-out" | "cpu-limit"; limit: number }
  | { code: "watchdog"; interval: number | undefined }
  | { code: "ready-timeout"; limit: number; detail: string | undefined }
  | { code: "not-ready"; detail: string | undefined }
  | { code: "unhealthy"; failures: number; detail: string }
  | { code: "over-memory"; used: number; limit: number }
  | { code: "over-cpu"; percent: number; duration: number }
  | { code: "gave-up"; cause: Reason; restarts: number }
  | {
      code: "renamed" | "old-name-running" | "dependent-stopping" | "name-clash" | "roll-waiting" | "roll-halted";
      name: string;
    }
  | { code: "ignores-socket"; cause: Reason }
  | { code: "too-many-services"; limit: number }
  | { code: "leftover-processes"; isStuck: boolean; unprovenPid?: number }
  | { code: "dependency-not-ready" | "dependency-cycle"; names: readonly string[] }
  | { code: "dependency-unavailable"; name: string; trouble: DependencyTrouble }
  | { code: "dependency-missing"; name: string; suggestion: string | undefined }
>;

export const isScriptProblem = ({ code }: Reason): boolean =>
  ["bad-directive", "shell-syntax", "unusable-script", "unreadable-folder", "too-many-services"].includes(code);
