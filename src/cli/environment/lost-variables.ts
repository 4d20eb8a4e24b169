/** The variables that services have from the login that started the supervisor, and will lack once cron starts it. */

import { attempt } from "../../base/errors";
import { shellQuote } from "../../base/shell";
import { readCrontab } from "../../cron/crontab";
import type { Instance } from "../../instance/instance";
import { readEnvironment } from "../../process/proc";
import { readEnvFile } from "../../script/env-file";
import { sharedVariables } from "../../script/environment";
import { isLoginNoise } from "../../script/login-noise";

/** PAM gives these to cron's jobs too. */
const SYSTEM_FILES = ["/etc/environment", "/etc/default/locale"];

function namesUnderCron(): string[] {
  const own = (attempt(readCrontab) ?? "").matchAll(/^\s*(\w+)\s*=/gm).map(([, name = ""]) => name);
  return [...own, ...SYSTEM_FILES.flatMap((path) => [...(attempt(() => readEnvFile(path).variables.keys()) ?? [])])];
}

/** Names the variables, but never their values. Undefined if there are none, or if they cannot be read. */
export function describeLostVariables(
  instance: Instance,
  pid: number,
  flags: readonly string[],
): { text: string; cure: string } | undefined {
  const kept = new Set([...sharedVariables(instance.scripts).keys(), ...namesUnderCron()]);
  const isLost = ([name, value]: [string, string]): boolean =>
    /^[A-Za-z_]\w*$/.test(name) &&
    !isLoginNoise(name, value) &&
    !kept.has(name) &&
    value !== "" &&
    !(name === "PATH" && value === "/usr/bin:/bin");
  const names = [...readEnvironment(pid)]
    .filter(isLost)
    .map(([name]) => name)
    .sort();
  if (names.length === 0) return undefined;
  return {
    text: `services have ${names.join(", ")} from the shell that started cronmon, but will not have ${names.length > 1 ? "them" : "it"} after a reboot`,
    cure: `To keep ${names.length > 1 ? "them" : "it"}, run: ${["cronmon", "install", ...flags, "--keep", names.join(",")].map(shellQuote).join(" ")}`,
  };
}

/** The flag that another command needs to mean the same instance. */
export function journalFlag(flags: readonly (readonly [string, string])[], { spelledJournal }: Instance): string[] {
  return flags.some(([name]) => name === "journal") ? ["-j", spelledJournal] : [];
}
