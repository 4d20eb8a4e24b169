import type { Settings } from "../script/settings";
import type { Policy } from "./record";

export function policyOf(settings: Settings): Policy {
  const { backoff, stopTimeout, daemon, readyTimeout, timeout } = settings;
  const isJob = settings.schedule !== undefined;
  const ready = settings.ready === undefined ? "at-once" : settings.ready.kind === "exit" ? "exit" : "check";
  const restart = settings.restart ?? (isJob ? "never" : ready === "exit" ? "on-failure" : "always");
  const hasHealthCheck = settings.health !== undefined;
  return { restart, backoff, stopTimeout, daemon, ready, readyTimeout, timeout, hasHealthCheck, isJob };
}
