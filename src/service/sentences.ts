/** The words for each reason. No code reads them back, so any of them can be reworded. */
import { plural } from "../base/text";
import { formatDuration, formatSize } from "../base/units";
import { describeExit } from "../process/exit";
import type { DependencyTrouble, PlainCode, Reason, ReasonCode, WordedReason } from "./reasons";

const PLAIN: Record<PlainCode, string> = {
  interrupted: "its run was interrupted, because cronmon was killed or the machine went down",
  "cut-short": "was cut short by a stop",
  stuck:
    "SIGKILL has not ended it, so it may be waiting for a disk, or belong to another user; cronmon does not start it again until that process has ended",
  "shutting-down": "cronmon is shutting down",
  removed: "its script was removed",
  "no-longer-executable": "its script is no longer executable",
  "stop-requested": "a stop was requested",
  "restart-requested": "a restart was requested",
  "script-changed": "its script changed",
  "unusable-script": "its script is invalid",
  "script-being-written": "its script is still being written",
  "script-being-read": "its script is still being read",
  disabled: "not executable; chmod +x starts it",
  "stopped-by-user": "stopped by the user",
  imported: "imported, and not yet started; turn it off in its old manager, and then run: cronmon start NAME",
  "supervisor-down": "cronmon is not running",
  "from-journal": "according to the journal",
};

const BY_DIRECTIVE = {
  replicas: "its script now asks for fewer replicas",
  watch: "a file that it watches has changed",
  schedule: 'it is time for the restart that its "restart-schedule" asks for',
};

const DEPENDENCY_TROUBLES: Record<DependencyTrouble, string> = {
  waiting: "which is waiting",
  stopped: "which is stopped",
  disabled: "which is disabled",
  invalid: "which is invalid",
  failed: "which has failed",
  "keeps-failing": "which keeps failing",
  "last-run-failed": "whose last run failed",
  "edit-not-applied": "whose last edit is not applied",
};

export const describeUnproven = (pid: number): string =>
  `pid ${pid} may be left from before cronmon's last end (a crash or a kill), but /proc hides it, so cronmon cannot tell; if it belongs to this service, run: kill ${pid}`;

export function describePortDoubt(port: number, wait: number): string {
  const doubt = `port ${port} already answered before the service started, so it may be another program's, such as a proxy's or Docker's`;
  return `${doubt}; cronmon trusts the "ready" check only after the service has run for ${formatDuration(wait)}`;
}

export const describePingFailure = ({ reason }: { readonly reason: string }): string =>
  `its pings do not arrive: ${reason}`;

export function sentenceOf(reason: Reason): string {
  if ("text" in reason) return reason.text;
  if ("by" in reason) return BY_DIRECTIVE[reason.by];
  switch (reason.code) {
    case "exited":
      return `${describeExit(reason.exit)}${reason.wasUnready ? " before it was ready" : ""}`;
    case "timed-out":
      return `timed out after ${formatDuration(reason.limit)}`;
    case "cpu-limit":
      return `the kernel ended it for using ${formatDuration(reason.limit)} of CPU time, which is this host's limit (ulimit -t)`;
    case "watchdog":
      return reason.interval === undefined
        ? "it reported that it is unhealthy (WATCHDOG=trigger)"
        : `it sent no WATCHDOG=1 for ${formatDuration(reason.interval)}`;
    case "ready-timeout":
      return `not ready after ${formatDuration(reason.limit)} (${reason.detail ?? "it has not exited"})`;
    case "not-ready":
      return `not ready yet (${reason.detail ?? "it has not exited"})`;
    case "unhealthy":
      return `health check failed ${reason.failures} times (${reason.detail})`;
    case "over-memory":
      return `memory stayed at ${formatSize(reason.used)}, above max-memory = ${formatSize(reason.limit)}`;
    case "over-cpu":
      return `its use of the CPU stayed above ${reason.percent}% of a core for ${formatDuration(reason.duration)} (max-cpu)`;
    case "gave-up":
      return `${sentenceOf(reason.cause)}; given up after ${plural(reason.restarts, "restart")} (max-restarts)`;
    case "renamed":
      return `its script was renamed to ${reason.name}`;
    case "old-name-running":
      return `it still runs under its old name, ${reason.name}`;
    case "dependent-stopping":
      return `${reason.name} comes after it, and stops first`;
    case "name-clash":
      return `one of its replicas would be called ${reason.name}, and a script has that name; rename that script`;
    case "roll-waiting":
      return `it waits for its turn, after ${reason.name}`;
    case "roll-halted":
      return `it still runs the old code, because the rolling restart halted at ${reason.name}`;
    case "ignores-socket":
      return `${sentenceOf(reason.cause)}, since it tried to open the address that cronmon holds for it; write "port" in place of "listen", or start the program with "exec" and make it use the socket on file descriptor 3 (Node does that by itself for one server, unless the script replaces NODE_OPTIONS)`;
    case "too-many-services":
      return `it is past the limit of ${reason.limit} services; to run more, start a second cronmon with its own journal (-j) and scripts folder (-s)`;
    case "leftover-processes":
      if (reason.unprovenPid !== undefined) return describeUnproven(reason.unprovenPid);
      return reason.isStuck
        ? "a process that is left from before cronmon's last end (a crash or a kill) has survived SIGKILL"
        : "processes that are left from before cronmon's last end (a crash or a kill) are being stopped";
    case "dependency-not-ready":
      return `it comes after ${reason.names.join(", ")}`;
    case "dependency-cycle":
      return `services wait for each other, because its "after" makes a cycle: ${reason.names.join(" -> ")}`;
    case "dependency-unavailable":
      return `it comes after ${reason.name}, ${DEPENDENCY_TROUBLES[reason.trouble]}`;
    case "dependency-missing": {
      const hint = reason.suggestion === undefined ? "" : `; did you mean "${reason.suggestion}"?`;
      return `it comes after "${reason.name}", which is not a service${hint}`;
    }
    default:
      return PLAIN[reason.code];
  }
}

/** The form in which a reason is shown, stored and handed over. */
export const worded = (reason: Reason): WordedReason => ({ code: reason.code, text: sentenceOf(reason) });

/** Whether two reasons read the same. It compares sentences, since a stored reason has lost its other fields. */
export const saysTheSame = (a: Reason | undefined, b: Reason | undefined): boolean =>
  (a && sentenceOf(a)) === (b && sentenceOf(b));

/** Describes a job between its runs. The CLI calls this again, to show the time in the user's zone. */
export function describeSchedule(code: ReasonCode, nextRun: string, lastFailure: string | null | undefined): string {
  if (code === "last-run-failed") return `the last run failed: ${lastFailure}; next run ${nextRun}`;
  return `next run ${nextRun}${code === "last-run-cut-short" ? `; the last one ${PLAIN["cut-short"]}` : ""}`;
}
