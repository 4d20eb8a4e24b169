/**
 * Releases 1.0.0 and 1.1.0 give a reason only as a sentence, in state files, handovers and answers. Their wording can
 * no longer change, so this module may parse it. No other code does.
 */
import type { ReasonCode, WordedReason } from "./reasons";

/** The first match wins. A sentence that may quote a path, a name or a command is recognised by its beginning. */
const OLD_SENTENCES: readonly (readonly [RegExp, ReasonCode])[] = [
  [/; given up after \d+ restarts? \(max-restarts\)$/, "gave-up"],
  [/^next run [^;]*; the last one failed/, "last-run-failed"],
  [/^next run [^;]*; the last one was cut short/, "last-run-cut-short"],
  [/^next run /, "scheduled"],
  [/^(exited with code|ended\b)/, "exited"],
  [/^timed out after/, "timed-out"],
  [/^not ready after/, "ready-timeout"],
  [/^not ready yet/, "not-ready"],
  [/^health check failed/, "unhealthy"],
  [/^memory stayed at/, "over-memory"],
  [/^its run was interrupted/, "interrupted"],
  [/^was cut short/, "cut-short"],
  [/^SIGKILL has not ended it/, "stuck"],
  [/^cronmon is shutting down/, "shutting-down"],
  [/^its script was removed/, "removed"],
  [/^its script is no longer executable/, "no-longer-executable"],
  [/^a stop was requested/, "stop-requested"],
  [/^a restart was requested/, "restart-requested"],
  [/^its script was renamed/, "renamed"],
  [/^its script changed/, "script-changed"],
  [/^\/.*:\d+: /s, "bad-directive"],
  [/^its shell cannot parse/, "shell-syntax"],
  [/^cannot read \//, "unreadable-folder"],
  [/^it is past the limit of/, "too-many-services"],
  [/^its script is still (open for writing|being written)/, "script-being-written"],
  [/^its script is still being read/, "script-being-read"],
  [/^it still runs under its old name/, "old-name-running"],
  [/^(pid \d+ may be left|a process|processes) from before cronmon's last end/, "leftover-processes"],
  [/^it waits for /, "condition-unmet"],
  [/^it comes after ".*", which is not a service/s, "dependency-missing"],
  [/^it comes after .*, (which|whose) /s, "dependency-unavailable"],
  [/^it comes after /, "dependency-not-ready"],
  [/^its "after" makes a cycle/, "dependency-cycle"],
  [/ comes after it, and stops first$/, "dependent-stopping"],
  [/^not executable;/, "disabled"],
  [/^stopped by the user/, "stopped-by-user"],
  [/^(its (script|interpreter|cwd)|it is|the file is empty|cannot read it|you may not|env takes)\b/, "unusable-script"],
  [/\(E[A-Z0-9]+\)/, "spawn-failed"],
];

export function reasonOfOldSentence(text: string): WordedReason {
  return { code: OLD_SENTENCES.find(([pattern]) => pattern.test(text))?.[1] ?? "unknown", text };
}
