/** Saves the last output of services whose supervisor has died. */
import { constants, readFileSync, readlinkSync } from "node:fs";
import { attempt } from "../base/errors";
import { reopenPipe } from "./capture";

const ACCESS_MODE = 0o3;

/** Opens the log pipe of a process whose supervisor is dead, if it still has that as its stdout or stderr. */
export function openLogPipeOf(pid: number): number | undefined {
  for (const fd of [1, 2]) {
    const opened = attempt(() => {
      if (!readlinkSync(`/proc/${pid}/fd/${fd}`).startsWith("pipe:")) return undefined;
      const flags = /^flags:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/fdinfo/${fd}`, "latin1"))?.[1] ?? "0";
      // A pipe of the service's own making is write-only, and reading from it would steal from the service.
      const isLogPipe = (Number.parseInt(flags, 8) & ACCESS_MODE) === constants.O_RDWR;
      return isLogPipe ? reopenPipe(pid, fd, constants.O_NONBLOCK) : undefined;
    });
    if (opened !== undefined) return opened;
  }
  return undefined;
}
