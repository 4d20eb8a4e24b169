/** What can be said of a supervisor that holds the journal from another host. */
import { attempt } from "../base/errors";
import { refreshFolder } from "../base/files";
import { shellQuote } from "../base/shell";
import { formatDuration } from "../base/units";
import { formatZonedTime } from "../base/zone";
import type { Instance } from "../instance/instance";
import type { PreviousState } from "../journal/previous-state";
import { readJournalBackward } from "../journal/reader";
import { HEARTBEAT_INTERVAL, type Heartbeat, readHeartbeat } from "./heartbeat";

/** Allows for hosts' clocks that differ, and for network file systems that cache reads for up to a minute. */
const SILENCE = 3 * HEARTBEAT_INTERVAL;

/** Undefined for a supervisor of 1.0.0, which writes none. */
export function heartbeatOf(instance: Instance, { host, pid }: PreviousState): Heartbeat | undefined {
  refreshFolder(instance.state);
  return [readHeartbeat(instance)].find((one) => one?.host === host && one?.pid === pid);
}

export const isSilent = (heartbeat: Heartbeat | undefined): boolean =>
  heartbeat !== undefined && Date.now() - heartbeat.time > SILENCE;

export function describeOtherHost(instance: Instance, holder: PreviousState): string {
  const { host, pid, startedAt } = holder;
  const heartbeat = heartbeatOf(instance, holder);
  const lastEvent = (): Date | undefined =>
    attempt(() => readJournalBackward(instance.journal).take(1).toArray()[0]?.time);
  const time = heartbeat ? new Date(heartbeat.time) : (lastEvent() ?? startedAt);
  const ago = formatDuration(Math.max(1000, Date.now() - time.getTime()));
  const last = `its last ${heartbeat ? "tick" : "event"} was at ${formatZonedTime(time)}, ${ago} ago`;
  const journal = shellQuote(instance.journal);
  const cure = `its lock on the journal may stay until it boots again, as on NFSv3; to run cronmon here without waiting for that, run: mv ${journal} ${journal}.old && cronmon up`;
  return isSilent(heartbeat)
    ? `${host} (pid ${pid}) holds the journal, but has fallen silent: ${last}. If ${host} is down, ${cure}`
    : `cronmon is running on ${host} (pid ${pid}); run commands there. If ${host} has gone down (${last}), ${cure}`;
}
