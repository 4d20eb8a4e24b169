/** What `step` reports about each run, for the history and the pings. */

import type { ExitStatus, Usage } from "../process/exit";
import type { Reason } from "./reasons";

/** Why a run was started. `crash` follows a run that failed, and `exit` one that ended well. */
export const RUN_CAUSES = ["schedule", "user", "crash", "exit", "edit", "boot", "watch"] as const;

export type RunCause = (typeof RUN_CAUSES)[number];

export const RUN_RESULTS = ["running", "success", "failure", "stopped", "interrupted", "skipped"] as const;

export type RunResult = (typeof RUN_RESULTS)[number];

/** Times are on the wall clock. A start that fails to create a process sends `began` and `ended` together. */
export type RunNote = Readonly<
  | { type: "began"; time: number; cause: RunCause }
  | {
      type: "ended";
      time: number;
      duration: number;
      result: Extract<RunResult, "success" | "failure" | "stopped" | "interrupted">;
      reason: Reason;
      exit?: ExitStatus | undefined;
      usage?: Partial<Usage> | undefined;
    }
  | { type: "skipped"; time: number; reason: string }
>;
