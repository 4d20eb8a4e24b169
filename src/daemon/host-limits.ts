/** Where this host keeps cronmon from giving one of its guarantees in full. */

import { dirname } from "node:path";
import { softLimit } from "../../native";
import { attempt } from "../base/errors";
import { networkFileSystem } from "../base/files";
import { mountOptions } from "../base/mounts";
import { formatDuration } from "../base/units";
import type { Instance } from "../instance/instance";
import { marksFitLimit, OUTER } from "../process/mark";
import { hidesProcesses } from "../process/proc";
import type { Conflict } from "./rivals";

const LOCAL_LOCKS = /^(nolock|local_lock=(all|flock)|nobrl|localflock|noflock)$/;

/** `pid` is the supervisor's, where that is another process than this one. */
export function* hostLimits({ journal }: Instance, pid = 0): Generator<Conflict> {
  const cpuTime = attempt(() => softLimit("cpu", pid)) ?? Infinity;
  if (cpuTime < Infinity) {
    yield {
      text: `this host ends each process once it has used ${formatDuration(cpuTime * 1000)} of CPU time (ulimit -t), so one day the kernel will kill the supervisor, and every service will then be stopped and started again; a busy service is killed sooner`,
      cure: 'Ask your host to lift that limit; until then, keep "cronmon install" in place, so that cronmon comes back.',
    };
  }
  const folder = dirname(journal);
  const option = networkFileSystem(folder) && mountOptions(folder).find((one) => LOCAL_LOCKS.test(one));
  if (option) {
    yield {
      text: `"never twice" does not hold between hosts: ${folder} is mounted with ${option}, so they do not see one another's locks`,
      cure: "Install cronmon on one host only, or give each a journal and scripts of its own with -j and -s.",
    };
  }
  if (hidesProcesses()) {
    yield {
      text: '"nothing left behind" has a gap here: /proc hides programs like screen and ssh-agent, so if cronmon and its guard are both killed, such a daemon may be impossible to tell from a stranger',
      cure: "Its service then waits, and names the PID for you to end.",
    };
  }
  if (!marksFitLimit(OUTER)) {
    yield {
      text: '"nothing left behind" has a gap here: the hard limit on file locks (ulimit -Hx) leaves no room for the mark of a process, so a daemon that wipes its environment is not found after a crash of cronmon',
      cure: "Ask your host to lift that limit, which Linux does not enforce anyway; or run such programs in the foreground.",
    };
  }
}
