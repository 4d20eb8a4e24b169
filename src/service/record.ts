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

/** What a file is known by under another name. */
export interface FileIdentity {
  readonly path?: string;
  readonly fileId: string;
  readonly revision: string;
  readonly words: readonly number[];
}

export interface ServiceFile extends Script {
  readonly fingerprint: Fingerprint;
  /** The directives that stand below code. Release 1.1.0 hands over no such list, so its scripts are read again. */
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

/** How a start, or the run that came of it, ended. */
export interface Outcome {
  readonly attempt: number;
  readonly result: (typeof RESULTS)[number];
  readonly reason: Reason;
}

/** Why a start, or the stop that makes way for one, has to wait. */
export interface Blocker {
  readonly reason: Reason;
  /** What removes it: time, something else's start, such as a stopped service's or a disk's, or a repair. */
  readonly needs: "time" | "start" | "repair";
}

/** Its time is on the wall clock. */
export type ForcedStop = AttemptedStop & { readonly time: number };

export type StopSettings = Pick<
  Settings,
  "stopSignal" | "stopTimeout" | "stopCommand" | "signalFollows" | "stopInput" | "kill"
>;

export interface RunInfo {
  /** As they were at the start, but for the stop settings, which an edit may change. */
  readonly settings: Settings;
  readonly code: Fingerprint["code"];
  /** The PID that the journal knows it by. */
  readonly pid: number;
  /** The number in its processes' mark. */
  readonly runId: number;
  readonly since: number;
  /** On the wall clock. */
  readonly startedAt: number;
  readonly isDaemon: boolean;
  /** Whether the port of its readiness check answered before it started. */
  readonly wasPortTaken?: boolean;
  /** That port, once a check has passed on it and it could not be shown to be the run's own. */
  readonly doubtedPort?: number;
  /** How many of its health checks in a row have failed. */
  readonly failedChecks?: number;
  /** How many samples of its memory in a row have been above `max-memory`. */
  readonly samplesOverLimit?: number;
  /** For how long it has been above `max-cpu`. */
  readonly timeOverCpuLimit?: number;
  /** Whether other settings, or another revision, have been accepted since. */
  readonly isOutdated: boolean;
  readonly isRestartAsked: boolean;
  /** Its next time by `restart-schedule`, on the wall clock. */
  readonly restartAt?: number;
  /** What it has last said of itself, by sd_notify. */
  readonly statusText?: string;
  readonly reload?: { readonly isOver: boolean; readonly isAskedAgain?: boolean; readonly failure?: string };
  /** Set for the first second of a replica's run, if no check can tell that this very run is ready. */
  readonly isYoung?: boolean;
  /** The replica whose failure has halted the roll that was to replace this run. It stays until the next restart or edit. */
  readonly haltedBy?: string;
  /** Whether it has said by sd_notify that it is reloading, and not yet that it is ready again. */
  readonly isReloading?: boolean;
  /** It has asked, by sd_notify, that no timeout of its present phase come before this time. */
  readonly extendedUntil?: number;
  /** It has promised, by sd_notify, to send WATCHDOG=1 once in every `interval`. */
  readonly watchdog?: { readonly interval: number; readonly until: number };
  /** Why the last restart that was asked for is not going to happen. */
  readonly keptBecause?: Reason;
  /** The name that its file has now, after a rename. */
  readonly movedTo?: string;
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
  /** What began the stop, unless the signal did or has taken its place. */
  readonly opener?: AttemptedStop["opener"];
  /** When the signal follows a line that was typed, or a command that has not ended. */
  readonly signalAt?: number;
  /** Whether the main process has ended, or the last of a daemon's. */
  readonly hasExited: boolean;
}

export interface WaitingPhase {
  readonly name: "waiting";
  readonly blocker?: Blocker;
  /** What is known of its `wait-for`, and when that is looked at again. */
  readonly conditions?: { readonly areMet: boolean; readonly reason?: Reason; readonly until: number };
}

export type Phase =
  | { readonly name: "idle" }
  /** Without a reason, it only keeps two starts apart. */
  | { readonly name: "backoff"; readonly until: number; readonly reason?: Reason; readonly isUnusable?: boolean }
  | WaitingPhase
  | { readonly name: "spawning" }
  | LivePhase
  | StoppingPhase;

export interface Replica {
  /** The name of the script. That has a record of its own too, which runs nothing while there are replicas. */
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
  /** What the latest run was started from. */
  readonly ranFile?: FileIdentity;
  /** The names under which this file may still be running. */
  readonly predecessors: readonly string[];
  /** The last good settings. */
  readonly accepted?: Accepted;
  /** Why the file as it stands is not accepted. */
  readonly problem?: Reason;
  /** What has been said of this revision, so that it is said once. */
  readonly warnings: readonly string[];

  /** What the user's latest command asked for. */
  readonly wanted: "up" | "down";
  /** Set from an import until its first start, since its old manager may still run it. It is wanted down meanwhile. */
  readonly isImported?: boolean;
  readonly isShuttingDown: boolean;
  /** Whether it is to be started once it may be. */
  readonly isStartOwed: boolean;
  /** What has asked for its next run. Unset, it is the start of cronmon. */
  readonly startCause?: RunCause;
  readonly phase: Phase;
  readonly schedule?: Schedule;

  /** How many starts have been tried. */
  readonly attempts: number;
  readonly lastAttempt?: number;
  /** How many of those gave a process. */
  readonly runs: number;
  readonly backoffStep: number;
  /** How many restarts in a row there have been with no good run. */
  readonly retries?: number;
  readonly outcome?: Outcome;
  /** The last failure, until the service has recovered from it. */
  readonly failure?: Failure;
  /** Its time is on the wall clock. */
  readonly lastExit?: ExitStatus & { readonly time: number };
  /** Set if its last stop ended in SIGKILL. */
  readonly forcedStop?: ForcedStop;
  readonly hasDaemonized: boolean;
  /** Whether its last run failed within a second, and none has lasted since. */
  readonly diedYoung: boolean;
  /**
   * The ID of a run that was ended so young that what it disowned may be the daemon that it was about to leave. The
   * next run then answers for those processes too, rather than start beside one that nobody follows.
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
