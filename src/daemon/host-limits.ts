/** Where this host keeps cronmon from giving one of its guarantees in full. */
import { dirname } from "node:path";
import { networkFileSystem } from "../base/files";
import { mountOptions } from "../base/mounts";
import type { Instance } from "../instance/instance";
import { marksFitLimit, OUTER } from "../process/mark";
import { hidesProcesses } from "../process/proc";
import type { Conflict } from "./rivals";

const LOCAL_LOCKS = /^(nolock|local_lock=(all|flock)|nobrl|localflock|noflock)$/;

export function* hostLimits({ journal }: Instance): Generator<Conflict> {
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
