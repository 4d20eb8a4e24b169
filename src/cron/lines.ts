/** Writes cronmon's own lines for a crontab. */
import { shellQuote } from "../base/shell";

export const HASH = String.raw`"$(printf '\043')"`;
export const BOOT_COMMENT = "# Start cronmon when the machine boots.";
export const TICK_COMMENT = "# Start cronmon again if it is not running.";

/**
 * One word of a crontab command. Cron ends the command at a bare %, and crons differ on backslashes. So each % stands
 * outside the quotes as \%, which a shell reads as % too, and no backslash is followed by another or by a %.
 * BusyBox takes a # anywhere for the start of a comment, so the shell has to make that.
 */
function cronQuote(word: string): string {
  if (/[\n\r\0]/.test(word)) throw new Error(`a crontab cannot contain a path with a line break: ${word}`);
  return word
    .split(/(%|#|[^%#\\]*\\)/)
    .map((part) => (part === "%" ? "\\%" : part === "#" ? HASH : part && shellQuote(part)))
    .join("");
}

/** The time fields for a run every so many minutes. */
export function everyMinutes(minutes: number): string {
  if (minutes === 1) return "* * * * *";
  if (minutes > 1 && minutes < 60 && Number.isInteger(minutes)) return `*/${minutes} * * * *`;
  if (minutes === 60) return "0 * * * *";
  if (minutes === 24 * 60) return "0 0 * * *";
  if (minutes > 60 && minutes < 24 * 60 && minutes % 60 === 0) return `0 */${minutes / 60} * * *`;
  throw new Error("it takes a number of minutes: 1 to 59, or a multiple of 60 up to 1440");
}

export function describeTimes(times = everyMinutes(1)): string {
  if (times === everyMinutes(1)) return "every minute";
  const minutes = /^\*\/(\d+) \* \* \* \*$/.exec(times)?.[1];
  return minutes ? `every ${minutes} minutes` : `on the schedule "${times}"`;
}

export function cronLines(command: readonly string[], times = everyMinutes(1), atBoot = true): string[] {
  const text = command.map(cronQuote).join(" ");
  return [...(atBoot ? [BOOT_COMMENT, `@reboot ${text}`] : []), TICK_COMMENT, `${times} ${text}`];
}
