/** Saves the last output of services whose supervisor has died. */
import { constants, readFileSync, readlinkSync, statSync } from "node:fs";
import { attempt } from "../base/errors";
import { LOG_PIPE_MODE, READING, reopenPipe } from "./capture";

const ACCESS_MODE = 0o3;

/** Opens the log pipe of a process whose supervisor is dead, if it still has that as its stdout or stderr. */
export function openLogPipeOf(pid: number): number | undefined {
  for (const fd of [1, 2]) {
    const opened = attempt(() => {
      if (!readlinkSync(`/proc/${pid}/fd/${fd}`).startsWith("pipe:")) return undefined;
      const flags = /^flags:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/fdinfo/${fd}`, "latin1"))?.[1] ?? "0";
      // Never read a pipe that the service made: that would steal its data. Up to 1.1.0, log pipes were opened O_RDWR.
      const isMarked = (statSync(`/proc/${pid}/fd/${fd}`).mode & 0o7777) === LOG_PIPE_MODE;
      const isLogPipe = isMarked || (Number.parseInt(flags, 8) & ACCESS_MODE) === constants.O_RDWR;
      return isLogPipe ? reopenPipe(pid, fd, READING) : undefined;
    });
    if (opened !== undefined) return opened;
  }
  return undefined;
}
