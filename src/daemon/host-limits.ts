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
      cure: 'Ask your host to remove that limit. Until then, make sure that you have run "cronmon install", so that cronmon comes back after it is killed.',
    };
  }
  const folder = dirname(journal);
  const option = networkFileSystem(folder) && mountOptions(folder).find((one) => LOCAL_LOCKS.test(one));
  if (option) {
    yield {
      text: `two hosts could run the same service at once: ${folder} is mounted with ${option}, so they do not see one another's locks`,
      cure: "Install cronmon on one host only, or give each a journal and scripts of its own with -j and -s.",
    };
  }
  if (hidesProcesses()) {
    yield {
      text: 'the guarantee "nothing left behind" has a gap here: /proc hides programs like screen and ssh-agent, so if cronmon and its guard are both killed, cronmon may not recognize such a program afterwards, and it keeps running',
      cure: 'Its service then waits, and "cronmon status" shows the PID that you may have to kill.',
    };
  }
  if (!marksFitLimit(OUTER)) {
    yield {
      text: 'the guarantee "nothing left behind" has a gap here: the hard limit on file locks (ulimit -Hx) is too low for cronmon to mark its processes, so after a crash cronmon cannot find a daemon that has cleared its environment variables',
      cure: "Ask your host to remove that limit, which Linux does not enforce anyway; or run such programs in the foreground.",
    };
  }
}
