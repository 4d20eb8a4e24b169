/** Sees to it that cron is never pointed at a cache or a temp folder. */
import { mkdirSync, readFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, relative } from "node:path";
import { attempt, explained } from "../base/errors";
import { canonicalPath, replaceFile } from "../base/files";
import { homeFolder, xdgFolder } from "../instance/instance";
import { executablePath, isCompiled, selfCommand, sourceEntry } from "../instance/self";

const isWithin = (folder: string, path: string): boolean => !`${relative(folder, path)}/`.startsWith("../");

export const isRunnerCache = (path: string): boolean =>
  /\/(\.?bunx-\d+[^/]*|bun-node[^/]*|_npx|\.bun\/install\/cache)(\/|$)/.test(path);

/** Whether a package runner's clean-up or a reboot may take this path away. */
export function mayVanish(path: string): boolean {
  if (isRunnerCache(path) || isWithin(xdgFolder("XDG_CACHE_HOME", ".cache"), path)) return true;
  // A home that is itself in the temp folder lasts exactly as long as the services in it.
  if (homeFolder() !== "/" && isWithin(canonicalPath(homeFolder()), path)) return false;
  return [tmpdir(), "/tmp", "/var/tmp", "/dev/shm", "/run"].some((folder) => isWithin(folder, path));
}

export const runsFromPassingPlace = (): boolean =>
  mayVanish(executablePath()) || (!isCompiled() && mayVanish(sourceEntry()));

export const lastingCopyPath = (): string => join(xdgFolder("XDG_DATA_HOME", ".local/share"), "cronmon", "cronmon");

/** The command for cron to run. If this cronmon may vanish, a binary is first put where it will not, at `copy`. */
export function lastingCommand(): { command: string[]; copy?: string } {
  if (!runsFromPassingPlace()) return { command: selfCommand() };
  const copy = lastingCopyPath();
  explained(`cannot put a lasting copy of cronmon at ${copy}`, () => {
    mkdirSync(dirname(copy), { recursive: true });
    if (isCompiled()) {
      const binary = readFileSync("/proc/self/exe");
      if (!attempt(() => readFileSync(copy).equals(binary))) replaceFile(copy, binary, { mode: 0o755 });
      return;
    }
    const [bun = "", ...flags] = selfCommand().slice(0, -1);
    const build = Bun.spawnSync([bun, ...flags, join(dirname(sourceEntry()), "build.ts"), copy]);
    if (!build.success) throw new Error(build.stderr.toString().trim().split("\n").at(-1));
  });
  return { command: [copy], copy };
}
