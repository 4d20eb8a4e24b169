/**
 * All that is known of a service. Only `step` makes a new record from an old one. It is plain JSON, so it passes whole
 * through an upgrade. Times are in milliseconds on the monotonic clock, unless they say otherwise.
 */

import type { Script } from "../folder/scan";
import type { ExitStatus } from "../process/exit";
import type { AttemptedStop, StopProgress } from "../process/stop-progress";
import type { Scope } from "../process/stop-selection";
import type { IgnoredDirective } from "../script/directives";
import type { Fingerprint } from "../script/fingerprint";
import type { Configuration } from "../script/prepare";
import type { Settings } from "../script/settings";
import type { Reason } from "./reasons";
import type { RunCause } from "./run-notes";
import type { Schedule } from "./schedule";

/** What cronmon uses to recognise a file after a rename. */
export interface FileIdentity {
  readonly path?: string;
  readonly fileId: string;
  readonly revision: string;
  readonly words: readonly number[];
}

export interface ServiceFile extends Script {
  readonly fingerprint: Fingerprint;
  /**
   * Directives that are ignored because they come after code. Release 1.1.0 does not hand this list over, so its
   * scripts are read again.
   */
  readonly ignored?: readonly IgnoredDirective[];
}

export interface Accepted extends Configuration {
  /** The revision that has been acted on. */
  readonly revision: string;
}

export const FAILURE_KINDS = [
  "crash",
  "start-failed",
  "job-failed",
  "unhealthy",
  "memory",
  "cpu",
  "stuck",
  "gave-up",
] as const;

export interface Failure {
  readonly kind: (typeof FAILURE_KINDS)[number];
  readonly reason: Reason;
}

export const RESULTS = ["success", "failure", "cut-short"] as const;

/** How an attempt to start ended, or how the resulting run did. */
export interface Outcome {
  readonly attempt: number;
  readonly result: (typeof RESULTS)[number];
  readonly reason: Reason;
}

/** Why a start, or the stop that makes way for one, has to wait. */
export interface Blocker {
  readonly reason: Reason;
  /** What ends the wait: time, the start of something else (a stopped service, a disk), or a repair. */
  readonly needs: "time" | "start" | "repair";
}

/** A stop that needed SIGKILL. `time` is on the wall clock. */
export type ForcedStop = AttemptedStop & { readonly time: number };

export type StopSettings = Pick<
  Settings,
  "stopSignal" | "stopTimeout" | "stopCommand" | "signalFollows" | "stopInput" | "kill"
>;

export interface RunInfo {
  /** The settings that the run started with. An edit may change only the stop settings. */
  readonly settings: Settings;
  readonly code: Fingerprint["code"];
  /** The PID under which the journal records this run. */
  readonly pid: number;
  /** The ID in the mark that the run's processes carry. */
  readonly runId: number;
  readonly since: number;
  /** On the wall clock. */
  readonly startedAt: number;
  readonly isDaemon: boolean;
  /** Whether the port of the readiness check was already answering before the run started. */
  readonly wasPortTaken?: boolean;
  /** The readiness port, if a check has passed on it but cronmon could not prove that the run owns it. */
  readonly doubtedPort?: number;
  /** How many of its health checks in a row have failed. */
  readonly failedChecks?: number;
  /** How many samples of its memory in a row have been above `max-memory`. */
  readonly samplesOverLimit?: number;
  /** How long the run's CPU use has been above `max-cpu`. */
  readonly timeOverCpuLimit?: number;
  /** Whether other settings, or another revision, have been accepted since the run started. */
  readonly isOutdated: boolean;
  readonly isRestartAsked: boolean;
  /** When `restart-schedule` next restarts the run, on the wall clock. */
  readonly restartAt?: number;
  /** The last STATUS= text that the service sent by sd_notify. */
  readonly statusText?: string;
  readonly reload?: { readonly isOver: boolean; readonly isAskedAgain?: boolean; readonly failure?: string };
  /** Set for the first second of a replica's run, if no check can tell that this very run is ready. */
  readonly isYoung?: boolean;
  /**
   * The replica whose failure halted the rolling restart before this run was replaced. A restart or an edit clears it.
   */
  readonly haltedBy?: string;
  /** Whether the service has sent RELOADING=1 by sd_notify, and no READY=1 since. */
  readonly isReloading?: boolean;
  /** The service has asked, by sd_notify, that its current phase not time out before this time. */
  readonly extendedUntil?: number;
  /** The service has promised, by sd_notify, to send WATCHDOG=1 once in every `interval`. */
  readonly watchdog?: { readonly interval: number; readonly until: number };
  /** Why the last requested restart was refused. */
  readonly keptBecause?: Reason;
  /** The name that its file has now, after a rename. */
  readonly movedTo?: string;
  /** For a replica, whose own file is gone either way: its script was made non-executable, and not removed. */
  readonly isScriptDisabled?: boolean;
}

export interface LivePhase {
  readonly name: "starting" | "running";
  readonly run: RunInfo;
  readonly unreadyReason?: string;
  readonly blocker?: Blocker;
}

export interface StoppingPhase extends StopProgress {
  readonly name: "stopping";
  readonly run: RunInfo;
  readonly reason: Reason;
  /** Whether it was asked to stop, was stopped for a fault, or ended by itself. */
  readonly cause: "request" | "fault" | "exit";
  readonly failure?: Failure;
  readonly scope: Scope;
  readonly isSignalled: boolean;
  /** The command or typed line that began the stop. Unset if the signal began it, or replaced a failed command. */
  readonly opener?: AttemptedStop["opener"];
  /** When to send the stop signal, if the typed line or the `before-stop` command has not done its work by then. */
  readonly signalAt?: number;
  /** Whether the main process has ended or, for a daemon, its last process has. */
  readonly hasExited: boolean;
}

export interface WaitingPhase {
  readonly name: "waiting";
  readonly blocker?: Blocker;
  /** The latest result of checking `wait-for`, and when to check again. */
  readonly conditions?: { readonly areMet: boolean; readonly reason?: Reason; readonly until: number };
}

export type Phase =
  | { readonly name: "idle" }
  /** A backoff without a `reason` is only the minimum gap between two starts. */
  | { readonly name: "backoff"; readonly until: number; readonly reason?: Reason; readonly isUnusable?: boolean }
  | WaitingPhase
  | { readonly name: "spawning" }
  | LivePhase
  | StoppingPhase;

export interface Replica {
  /** The script's name. The script has its own record too, which runs nothing while there are replicas. */
  readonly of: string;
  /** From 1. */
  readonly number: number;
}

export interface ServiceRecord {
  readonly name: string;
  readonly replica?: Replica;
  readonly file?: ServiceFile;
  /** The last executable that had this name. */
  readonly lastFile?: FileIdentity;
  /** The file that the latest run was started from. */
  readonly ranFile?: FileIdentity;
  /** The names under which this file may still be running. */
  readonly predecessors: readonly string[];
  /** The last good settings. */
  readonly accepted?: Accepted;
  /** Why the file as it stands is not accepted. */
  readonly problem?: Reason;
  /** The warnings already given for this revision, so that none is repeated. */
  readonly warnings: readonly string[];

  /** What the user's latest command asked for. */
  readonly wanted: "up" | "down";
  /** Set from an import until the first start. The service stays stopped, since its old manager may still run it. */
  readonly isImported?: boolean;
  readonly isShuttingDown: boolean;
  /** Whether a start is pending: the service starts as soon as nothing prevents it. */
  readonly isStartOwed: boolean;
  /** What asked for the next run. If unset, the cause is the start of cronmon itself. */
  readonly startCause?: RunCause;
  readonly phase: Phase;
  readonly schedule?: Schedule;

  /** How many starts have been tried. */
  readonly attempts: number;
  readonly lastAttempt?: number;
  /** How many of those attempts created a process. */
  readonly runs: number;
  readonly backoffStep: number;
  /** How many restarts in a row there have been with no good run. */
  readonly retries?: number;
  readonly outcome?: Outcome;
  /** The last failure, until the service has recovered from it. */
  readonly failure?: Failure;
  /** How the last run exited. `time` is on the wall clock. */
  readonly lastExit?: ExitStatus & { readonly time: number };
  /** Set if its last stop ended in SIGKILL. */
  readonly forcedStop?: ForcedStop;
  readonly hasDaemonized: boolean;
  /** Whether the last run failed within a second, and no run has stayed up since. */
  readonly diedYoung: boolean;
  /**
   * The ID of a run that was killed so early that the processes it left may be the daemon it was launching. The next
   * run takes those processes over, so that it does not start beside an unsupervised daemon.
   */
  readonly cutShortRunId?: number;
}

export function newRecord(name: string): ServiceRecord {
  return {
    name,
    predecessors: [],
    warnings: [],
    wanted: "up",
    isShuttingDown: false,
    isStartOwed: false,
    phase: { name: "idle" },
    attempts: 0,
    runs: 0,
    backoffStep: 0,
    hasDaemonized: false,
    diedYoung: false,
  };
}
