/** Reads and writes the user's table through crontab(1). */
import { explained } from "../base/errors";

export const hasCrontabCommand = (): boolean => Bun.which("crontab") !== null;

function crontab(
  argument: string,
  input?: string,
): { ok: boolean; output: string; complaint: string; isSilent: boolean } {
  const result = explained("cannot run crontab", () =>
    Bun.spawnSync(["crontab", argument], {
      stdin: input === undefined ? "ignore" : Buffer.from(input, "latin1"),
      // Its complaints are read below, so they must be in English.
      env: { ...process.env, LC_ALL: "C", LANGUAGE: "" },
    }),
  );
  const complaint =
    result.stderr
      .toString()
      .trim()
      .replace(/\s*\n\s*/g, "; ") || "it failed and gave no reason";
  return {
    ok: result.success,
    output: result.stdout.toString("latin1"),
    complaint,
    isSilent: result.stderr.length === 0,
  };
}

/** The user's crontab as latin1. Throws unless it was read whole or is known not to exist. */
export function readCrontab(): string {
  const { ok, output, complaint } = crontab("-l");
  if (ok) return output;
  // The second wording is BusyBox's.
  if (output === "" && /no crontab for|can't open '[^']*': No such file/i.test(complaint)) return "";
  throw new Error(`cannot read your crontab, so it is left as it is: ${complaint}`);
}

/** Some crontabs, such as dcron's, exit 0 though they could not write. Others add comments of their own. */
export function writeCrontab(text: string): void {
  const { ok, complaint, isSilent } = crontab("-", text);
  if (!ok) throw new Error(`crontab refused the new table: ${complaint}`);
  const jobs = (table: string): string[] =>
    table
      .split("\n")
      .map((line) => line.trim())
      .filter((line) => /^[^#]/.test(line));
  if (Bun.deepEquals(jobs(readCrontab()), jobs(text))) return;
  throw new Error(
    `crontab reported success, but has not stored the new table${isSilent ? "" : `: ${complaint}`}; ask your host why`,
  );
}
