/** Finds out what this machine's cron can take. */
import { readFileSync, realpathSync, statSync } from "node:fs";
import { attempt } from "../base/errors";

const LARGEST_BUSYBOX = 8 * 1024 * 1024;

const find = (name: string): string | null =>
  Bun.which(name, { PATH: `${process.env.PATH}:/usr/sbin:/sbin:/usr/bin:/bin` });

/** The BusyBox that a command is, or that it is a script for. */
function busyBoxBehind(name: string): string | undefined {
  const path = attempt(() => realpathSync(find(name) ?? ""));
  const content = path && attempt(() => (statSync(path).size < LARGEST_BUSYBOX ? readFileSync(path, "latin1") : ""));
  if (!content) return undefined;
  if (!content.startsWith("#!")) return content.includes("BusyBox v") ? path : undefined;
  const named = /[^\s"'=]*busybox[\w.-]*/.exec(content)?.[0];
  return named && (find(named) ?? named);
}

/**
 * A BusyBox whose crond was built without `-d`, as Debian's is, dies of a line that begins with `@`, and with it all of
 * the machine's jobs.
 */
export function cronTakesReboot(): boolean {
  const busyBox = busyBoxBehind("crontab") ?? (find("cron") ? undefined : busyBoxBehind("crond"));
  if (busyBox === undefined) return true;
  const help = attempt(() =>
    Bun.spawnSync([busyBox, "crond", "--help"], { argv0: "busybox", stdin: "ignore", timeout: 2000 }),
  );
  return /^\s+-d N\b/m.test(`${help?.stdout}${help?.stderr}`);
}
