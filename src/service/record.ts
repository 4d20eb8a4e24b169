import type { ExitStatus } from "../process/spawn";

/** The part of a service's settings that decides its lifecycle. Durations are in milliseconds. */
export interface Policy {
  readonly restart: "always" | "on-failure" | "never";
  readonly backoff: readonly number[];
  readonly stopTimeout: number;
  readonly daemon: "auto" | "yes" | "no";
  readonly ready: "at-once" | "check" | "exit";
  readonly readyTimeout: number;
  readonly timeout: number | undefined;
  readonly hasHealthCheck: boolean;
  readonly isJob: boolean;
}

export type FailureKind = "crash" | "start-failed" | "job-failed" | "unhealthy" | "memory" | "stuck";

export interface Failure {
  readonly kind: FailureKind;
  readonly reason: string;
}

export interface RunInfo {
  /** As it was at the start; an edit applies to the next run. */
  readonly policy: Policy;
  readonly since: number;
  readonly isDaemon: boolean;
}

/** What follows a run, once its processes are gone. */
export type Sequel =
  | { readonly kind: "rest" }
  | { readonly kind: "restart" }
  | { readonly kind: "judge"; readonly failure: Failure | undefined };

export type Phase =
  | { readonly name: "stopped" }
  | { readonly name: "done" }
  | { readonly name: "failed"; readonly reason: string }
  | { readonly name: "scheduled" }
  | { readonly name: "backoff"; readonly until: number; readonly reason: string | undefined }
  | { readonly name: "waiting" }
  | { readonly name: "spawning" }
  | { readonly name: "starting"; readonly run: RunInfo; readonly unreadyReason?: string }
  | { readonly name: "running"; readonly run: RunInfo }
  | {
      readonly name: "stopping";
      readonly run: RunInfo;
      readonly stage: "asked" | "killed" | "stuck";
      readonly until: number;
      readonly wholeTree: boolean;
      readonly reason: string;
      readonly sequel: Sequel;
    };

export interface State {
  readonly wanted: "up" | "down";
  readonly phase: Phase;
  readonly policy: Policy;
  /** The next step of the backoff ladder. */
  readonly rung: number;
  readonly lastStart: number;
  /** The last failure, until the service has recovered from it. */
  readonly trouble: Failure | undefined;
  readonly hasDaemonized: boolean;
}

export type LifecycleEvent =
  /** It should be up: a service starts, and a job waits for its time. */
  | { readonly type: "enable" }
  /** It should run now. */
  | { readonly type: "start" }
  | { readonly type: "restart"; readonly reason: string }
  | { readonly type: "stop"; readonly reason: string }
  | { readonly type: "edit"; readonly policy: Policy }
  | { readonly type: "due" }
  /** Nothing holds its start back any longer. */
  | { readonly type: "cleared" }
  | { readonly type: "spawned" }
  | { readonly type: "spawn-failed"; readonly reason: string }
  | { readonly type: "ready" }
  | { readonly type: "unready"; readonly reason: string }
  | { readonly type: "healthy" }
  | { readonly type: "fault"; readonly failure: Failure }
  /** The main process has ended, or the last of a daemon's. */
  | { readonly type: "exited"; readonly exit: ExitStatus; readonly leftProcesses: boolean }
  /** All that a stop must end has ended. */
  | { readonly type: "gone" }
  | { readonly type: "timer" };

export type Effect =
  | { readonly type: "queue" }
  | { readonly type: "spawn" }
  | { readonly type: "follow" }
  | { readonly type: "ask-to-stop"; readonly wholeTree: boolean; readonly reason: string }
  | { readonly type: "clear-up"; readonly wholeTree: boolean }
  | { readonly type: "kill"; readonly wholeTree: boolean; readonly reason: string | undefined }
  | { readonly type: "report"; readonly state: string; readonly reason: string }
  | { readonly type: "failed"; readonly failure: Failure }
  | { readonly type: "recovered" };
