/** cronmon's own version, and how it runs itself again. */
import { existsSync, statSync } from "node:fs";
import { join } from "node:path";
import { version } from "../../package.json";
import { attempt } from "../base/errors";

export const VERSION: string = version;

/** Whether this code runs from inside a compiled binary, cronmon's or a library user's. */
export const isCompiled = (): boolean => import.meta.dir.startsWith("/$bunfs/");

export const sourceEntry = (): string => join(import.meta.dir, "..", "main.ts");

/** Under cron the working directory is $HOME, whose .env and bunfig.toml are not meant for cronmon. */
const ISOLATION_FLAGS = ["--no-env-file", "--config=/dev/null"];

/** Where the running executable was started from; another version may stand there by now. */
export const executablePath = (): string => process.execPath.replace(/ \(deleted\)$/, "");

/** The command line that runs cronmon by way of `executable`, which is its binary or else Bun. */
export function selfCommand(executable = executablePath()): string[] {
  return isCompiled() ? [executable] : [executable, ...ISOLATION_FLAGS, sourceEntry()];
}

/** False once the library is bundled into another program, which has no cronmon command to call back. */
export const hasSourceEntry = (): boolean =>
  !isCompiled() && import.meta.file === "self.ts" && existsSync(sourceEntry());

/** Changes when cronmon is upgraded on disk; undefined while it is missing. */
export function installedRevision(): string | undefined {
  const stats = attempt(() => statSync(isCompiled() ? executablePath() : sourceEntry()));
  return stats && `${stats.ino}:${stats.size}:${stats.mtimeMs}`;
}

/** The commands by which cronmon runs itself. */
export const BACKGROUND_COMMAND = "__background";
export const GUARD_COMMAND = "__guard";
export const LAUNCH_COMMAND = "__launch";
export const RESTART_COMMAND = "__restart";
/** Every later version must support this command, since the running version calls it before an upgrade. */
export const CHECK_COMMAND = "__check-handover";
