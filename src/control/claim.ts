/**
 * A second lock, for when the journal has been deleted and its flock went with it: a name in the abstract socket
 * namespace, which no file operation can take away and which is free the moment its holder dies.
 */
import { socketListener } from "../../native";
import { sleep } from "../base/clock";
import { attempt, errorCode } from "../base/errors";
import { exchange } from "../base/exchange";
import { canonicalPath } from "../base/files";
import { formerPaths, inodeOf, pathHash } from "../instance/identity";
import { type Instance, userId } from "../instance/instance";

const REPAIR_TIMEOUT = 2000;

const addressOf = (journal: string): string => `\0cronmon-${pathHash(journal).toString("hex", 0, 16)}`;

/** The PID of the supervisor that claimed this journal path. Anyone can take the name, so other users are ignored. */
export function holderOf(journal: string): number | undefined {
  const listener = attempt(() => socketListener(addressOf(journal)));
  return listener?.uid === userId() ? listener.pid : undefined;
}

export interface Holder {
  readonly pid: number;
  /** The journal's path when that supervisor started. */
  readonly journal: string;
  /** Whether that path no longer leads to the journal. */
  readonly isLeftBehind: boolean;
}

/** This instance's supervisor, if it started before the journal was moved. */
export function formerHolder(instance: Instance): Holder | undefined {
  for (const { journal, pid: recordedPid, inode } of formerPaths(instance)) {
    const pid = holderOf(journal);
    if (pid === undefined) continue;
    const isLeftBehind = canonicalPath(journal) !== instance.journal;
    if (!isLeftBehind || (pid === recordedPid && inode === inodeOf(instance))) return { pid, journal, isLeftBehind };
  }
  return undefined;
}

/** This instance's supervisor on this host. */
export function claimHolder(instance: Instance): Holder | undefined {
  const pid = holderOf(instance.journal);
  return pid === undefined ? formerHolder(instance) : { pid, journal: instance.journal, isLeftBehind: false };
}

export const describeLeftBehind = ({ journal }: Holder): string =>
  `its files were moved while it ran, and it still looks for ${journal}; to fix that, run "cronmon down" and then "cronmon up"`;

export interface Claim {
  readonly fd: number | undefined;
  release(): void;
}

/**
 * Returns undefined if another supervisor has the claim. If taking it fails for any other reason, the flock is the only
 * lock. A client that connects receives the result of `onRepairRequest`.
 */
export async function takeClaim({ journal }: Instance, onRepairRequest: () => string): Promise<Claim | undefined> {
  for (let tries = 0; tries < 5; tries++) {
    try {
      const listener = Bun.listen({
        unix: addressOf(journal),
        socket: { open: (socket) => void socket.end(onRepairRequest()), data() {}, error() {} },
      });
      return { fd: (listener as { fd?: number }).fd, release: () => listener.stop(true) };
    } catch (error) {
      if (errorCode(error) !== "EADDRINUSE") break;
      if (holderOf(journal) !== undefined) return undefined;
      // The name's holder is just starting or just exiting, so try again.
      await sleep(10);
    }
  }
  return { fd: undefined, release() {} };
}

/** Asks the supervisor to repair its socket. Resolves with why it cannot, or with "" if it can or does not answer. */
export function requestRepair({ journal }: Holder): Promise<string> {
  return exchange({ unix: addressOf(journal) }, { signal: AbortSignal.timeout(REPAIR_TIMEOUT) }).then(String, () => "");
}
