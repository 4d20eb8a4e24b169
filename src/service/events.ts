/** What goes into `step`, and what comes out of it. */

import type { Signal } from "../base/signals";
import type { JournalEvent } from "../journal/events";
import type { ExitStatus, Usage } from "../process/exit";
import type { Scope } from "../process/stop-selection";
import type { Reading } from "../script/prepare";
import type { Reload } from "../script/settings";
import type { Reason } from "./reasons";
import type { Blocker, Failure, ForcedStop, Replica, ServiceFile } from "./record";
import type { RunNote } from "./run-notes";

/** What a run's processes and probes report. */
export type RunEvent =
  | { readonly type: "ready" }
  | { readonly type: "unready"; readonly reason: string }
  /** The port of the readiness check was already answering before the run started. */
  | { readonly type: "port-taken" }
  /** The readiness check has passed, but the port that answered may belong to another program. */
  | { readonly type: "port-doubted"; readonly port: number }
  | { readonly type: "status"; readonly text: string }
  | { readonly type: "reloading" }
  /** The service asks for this much more time to start, run or stop. */
  | { readonly type: "extend"; readonly by: number }
  /** A watchdog message. With `interval`, the service promises to send one that often; 0 cancels the promise. */
  | { readonly type: "watchdog"; readonly interval?: number }
  | { readonly type: "watchdog-triggered" }
  | { readonly type: "reloaded"; readonly failure: string | undefined }
  /** `wasStalled` says that the machine or its file server stood still meanwhile, which is not the service's fault. */
  | { readonly type: "health-checked"; readonly failure: string | undefined; readonly wasStalled: boolean }
  /** Of several samples in a row that are within `max-memory`, only the first is sent. */
  | { readonly type: "memory-sampled"; readonly used: number }
  /**
   * CPU use over the last `interval`, in percent of a core. Of several samples in a row within `max-cpu`, only the
   * first is sent.
   */
  | { readonly type: "cpu-sampled"; readonly percent: number; readonly interval: number }
  /** The main process has ended or, for a daemon, its last process has. */
  | {
      readonly type: "exited";
      readonly exit: ExitStatus;
      readonly leftProcesses: boolean;
      /** Set if the kernel killed the process for reaching this limit on CPU time. */
      readonly cpuLimit?: number;
    }
  | { readonly type: "stop-command-done" }
  | { readonly type: "stop-command-failed"; readonly reason: string }
  /** Every process that the stop had to end has ended. */
  | { readonly type: "gone"; readonly saidAddressInUse?: boolean; readonly usage?: Partial<Usage> }
  | { readonly type: "warning"; readonly message: string };

export interface ScriptEvent extends Pick<Reading, "configuration"> {
  readonly type: "script";
  readonly problem?: Reason;
  readonly file: ServiceFile | undefined;
  readonly replica?: Replica | undefined;
  /** For a replica that is no longer wanted, how many replicas its script asks for now. */
  readonly replicasLeft?: number | undefined;
  /** For a replica that is no longer wanted, whether its script is still there but not executable. */
  readonly isScriptDisabled?: boolean;
  /** Whether the file was there when cronmon started. */
  readonly isOriginal?: boolean;
}

export interface CommandEvent {
  readonly type: "start" | "restart" | "stop";
  /** Set for `--all`, which must not start a job outside its schedule or interrupt a job's run. */
  readonly addsNoRun?: boolean;
  /** Marks the stop with which an import begins. */
  readonly isImport?: boolean;
}

export type ServiceEvent =
  | RunEvent
  | ScriptEvent
  | CommandEvent
  | { readonly type: "predecessors"; readonly names: readonly string[] }
  | { readonly type: "moved"; readonly to: string }
  /** The last supervisor died during a job's run. */
  | { readonly type: "interrupted" }
  | { readonly type: "reload" }
  /** Watched files have changed. `time` is that of the last change, on the wall clock. */
  | { readonly type: "files-changed"; readonly file: string; readonly others: number; readonly time: number }
  /** Sent to each replica that was waiting for its turn to restart, and then to the script's own record. */
  | { readonly type: "roll-halted"; readonly by: string; readonly old: number; readonly all: number }
  /** The result of checking `wait-for`. `reason` is set if a condition is not met. */
  | { readonly type: "conditions"; readonly reason: Reason | undefined }
  | { readonly type: "shutdown" }
  /** Nothing blocks the service's pending start or stop, so it may go ahead. */
  | { readonly type: "cleared" }
  | { readonly type: "blocked"; readonly blocker: Blocker | undefined }
  | { readonly type: "spawned"; readonly pid: number; readonly runId: number }
  | { readonly type: "spawn-failed"; readonly reason: Reason }
  | { readonly type: "followed"; readonly pid: number }
  /** The record's deadline has come. */
  | { readonly type: "timer" }
  /** The wall clock has reached a job's time, or has stepped back. */
  | { readonly type: "clock" }
  /** The local time zone has changed. */
  | { readonly type: "zone" }
  /** Processes that the service had left behind were ended by SIGKILL. */
  | { readonly type: "leftovers-killed"; readonly stop: ForcedStop };

export type AlertEvent = Failure["kind"] | "recovered" | "roll-halted";

export type Effect =
  | { readonly type: "journal"; readonly event: JournalEvent }
  | { readonly type: "note-run"; readonly note: RunNote }
  | {
      readonly type: "alert";
      readonly event: AlertEvent;
      readonly reason: Reason | undefined;
      readonly outputOf?: string;
    }
  /** Answered with `spawned` or `spawn-failed` before any other event. */
  | { readonly type: "spawn" }
  /** Answered with `followed`, and with `exited` again when the last process has ended. */
  | { readonly type: "follow" }
  /** Answered with `conditions`. */
  | { readonly type: "check-conditions" }
  /** Answered with `reloaded`. */
  | { readonly type: "reload"; readonly how: Reload }
  | { readonly type: "type-line"; readonly text: string }
  | { readonly type: "end-probes" }
  | { readonly type: "signal"; readonly scope: Scope; readonly signal: Signal }
  | { readonly type: "stop-command"; readonly command: string; readonly timeout: number }
  | { readonly type: "kill"; readonly scope: Scope }
  /** Answered with `gone`. */
  | { readonly type: "await-end"; readonly scope: Scope };
