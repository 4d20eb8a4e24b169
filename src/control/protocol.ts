/** What travels over the control socket. `status --json` prints a `Status` as it is. */

import { isPattern, matchNames } from "../base/patterns";
import { didYouMean } from "../base/text";
import type { RunRow } from "../history/row";
import type { IgnoredDirective } from "../script/directives";
import type { ServiceState } from "../service/queries";
import type { ReasonCode } from "../service/reasons";

export interface Ping {
  readonly pid: number;
  readonly stopping: boolean;
  /** Older releases lack some of the rest; see `older-releases.ts`. */
  readonly upgrading?: boolean;
  /** How many upgrades this process has been through. */
  readonly upgrades?: number;
  readonly scripts?: string;
  /** When cron last ran `tick`, and since when ticks are expected: the supervisor's start or a later crontab change. */
  readonly last_tick?: string | null;
  readonly ticks_expected_since?: string;
  readonly disk_full?: boolean;
}

export interface UpgradeBegun extends Ping {
  readonly from: string;
  readonly version: string;
  /** The path of the binary, or of the package's entry. */
  readonly program: string;
}

export interface SupervisorStatus {
  readonly running: boolean;
  readonly pid: number | null;
  readonly host: string | null;
  readonly version: string | null;
  readonly started_at: string | null;
  readonly journal: string;
  readonly scripts: string;
  /** False when this report was put together from files, since no supervisor answered. */
  readonly reachable: boolean;
  /** Why it is not running, or cannot be reached. */
  readonly reason: string | null;
  /** Whether the cronmon on disk is no longer the one that runs. */
  readonly upgrade_pending: boolean;
  /** Why it cannot read the scripts folder, if it cannot. */
  readonly problem: string | null;
  /** Set if the alert hook failed when it was last run. */
  readonly alert_failure: { readonly time: string; readonly reason: string } | null;
  /** Whether logs or state cannot be written, for lack of room. */
  readonly disk_full: boolean;
}

export interface ServiceStatus {
  readonly name: string;
  readonly state: ServiceState;
  readonly pid: number | null;
  readonly restarts: number;
  readonly reason: string | null;
  /** What kind of reason that is. Unlike the wording, it does not change. */
  readonly reason_code: ReasonCode | null;
  /** For a replica, its script's name and its own number. */
  readonly replica_of: string | null;
  readonly replica: number | null;
  /** Whether it is a replica that a rolling restart has yet to replace. */
  readonly old_code: boolean;
  /** The addresses that cronmon holds open for it now. */
  readonly listen: readonly string[];
  /** Why the script on disk is not the one in use. */
  readonly problem: string | null;
  /**
   * True if it has passed its check or lasted a second, if it is done, or if it is a job whose last run did not fail.
   */
  readonly ready: boolean;
  /** Why it needs attention, if it does. */
  readonly trouble: string | null;
  readonly ignored_directives: readonly IgnoredDirective[];
  readonly log: string;
  readonly started_at: string | null;
  readonly uptime_seconds: number | null;
  readonly memory_bytes: number | null;
  readonly cpu_percent: number | null;
  readonly processes: number;
  readonly disowned: readonly number[];
  readonly last_exit: { readonly time: string; readonly exit_code: number; readonly signal: string | null } | null;
  readonly next_run: string | null;
  /** The zone that its `timezone` directive names. */
  readonly timezone: string | null;
  /** The last STATUS= text that the service sent, with `ready = notify`. */
  readonly status_text: string | null;
  /** Why a job's last run failed, until one succeeds. */
  readonly last_failure: string | null;
  /** Set if its last stop ended in SIGKILL. */
  readonly forced_stop: { readonly time: string; readonly reason: string } | null;
  /** The CPU time that its present run has used. */
  readonly cpu_seconds: number | null;
  /** The last run that has ended, and when the last good one did. */
  readonly last_run: RunRow | null;
  readonly last_success: string | null;
  /** Set while its pings do not arrive. */
  readonly ping_failure: { readonly time: string; readonly reason: string } | null;
}

export interface Status {
  readonly supervisor: SupervisorStatus;
  readonly services: readonly ServiceStatus[];
}

export type Action = "start" | "stop" | "restart" | "reload";

export type Targets =
  | { readonly names: readonly string[]; readonly on_schedule?: boolean; readonly imported?: boolean }
  | { readonly all: true; readonly except?: readonly string[] };

export interface Outcome {
  readonly name: string;
  readonly ok: boolean;
  readonly state: ServiceState;
  readonly pid: number | null;
  readonly message: string;
  /** The last lines that a failed start printed. */
  readonly output: readonly string[];
  /** A warning that the stop ended in SIGKILL, or that the service's port may be another program's. */
  readonly warning: string | null;
}

/** A command that has been given, and whose outcome is still to come. A ticket stays valid through an upgrade. */
export interface Ticket {
  readonly name: string;
  readonly action: Action;
  readonly since: number;
  /** How many starts had been tried before it. */
  readonly attempts: number;
  readonly last_forced_stop: number | null;
  /** Set if the service was already running, and the command only waits for it to last its first second. */
  readonly was_running?: boolean;
}

export interface TerminalOutput {
  readonly run: number;
  /** The position to send with the next request. */
  readonly position: number;
  /** In base64. Null for a viewer that has fallen too far behind, and has to attach anew. */
  readonly data: string | null;
}

export interface Runs {
  readonly runs: readonly RunRow[];
}

export interface AlertTest {
  readonly ok: boolean;
  /** Why the hook failed. */
  readonly reason: string | null;
  readonly output: readonly string[];
}

export interface Outcomes {
  readonly results: readonly Outcome[];
}

/** A request that cannot be met, with the HTTP status that says so. */
export class RequestError extends Error {
  readonly status: number;
  /** If an upgrade cut the wait for an outcome short, what to send to `/wait`. */
  readonly resume: readonly (Outcome | Ticket)[] | undefined;

  constructor(status: number, message: string, resume?: readonly (Outcome | Ticket)[]) {
    super(message);
    this.status = status;
    this.resume = resume;
  }
}

/** Expands patterns into unique names. Throws if a pattern matches nothing; plain names are passed on unchecked. */
export function expandPatterns(words: readonly string[], known: readonly string[]): string[] {
  const expand = (word: string): string[] => {
    const names = isPattern(word) ? matchNames(word, known) : [word];
    if (names.length === 0) throw new RequestError(404, `no service matches "${word}"; "cronmon status" lists them`);
    return names;
  };
  return [...new Set(words.flatMap(expand))];
}

export function unknownService(name: string, known: Iterable<string>): RequestError {
  return new RequestError(
    404,
    `there is no service named "${name}"${didYouMean(name, known, '; "cronmon status" lists them')}`,
  );
}
