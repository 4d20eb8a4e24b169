/**
 * Checks a port that cronmon holds. The kernel completes a connection even if no process accepts it, and any replica
 * may accept it. So a check counts only on a connection that the run being checked has accepted.
 */
import { sleep } from "../../base/clock";
import type { ProcessInfo } from "../../process/proc";
import { openLinks, socketsOnPort } from "./ports";

/** The replica that wakes first tends to accept every lone connection, so the check connects in growing bursts. */
const BURSTS = [1, 2, 4, 8, 16, 32];
const LOOKS = 4;

export class NotAccepted extends Error {}

export interface Connection {
  readonly localPort: number;
  close(): void;
}

/** Connects repeatedly, and resolves with the first connection that one of `processes` has accepted. */
export async function connectToRun<T extends Connection>(
  port: number,
  connect: () => Promise<T>,
  processes: () => readonly ProcessInfo[],
  signal: AbortSignal,
): Promise<T> {
  for (let round = 0; !signal.aborted; round++) {
    const attempts = await Promise.allSettled(Array.from({ length: BURSTS[round] ?? BURSTS.at(-1) ?? 1 }, connect));
    const connections = attempts.flatMap((one) => (one.status === "fulfilled" ? [one.value] : []));
    let own: T | undefined;
    try {
      if (attempts[0]?.status === "rejected") throw attempts[0].reason;
      own = await awaitAcceptance(port, connections, processes, signal);
      if (own) return own;
    } finally {
      for (const connection of connections) if (connection !== own) connection.close();
    }
    await sleep(Math.min(200, 10 * round), signal);
  }
  throw new NotAccepted();
}

/** Keeps waiting while no replica has accepted any of the connections, since making more would not help. */
async function awaitAcceptance<T extends Connection>(
  port: number,
  connections: readonly T[],
  processes: () => readonly ProcessInfo[],
  signal: AbortSignal,
): Promise<T | undefined> {
  for (let [pause, looks] = [2, 0]; !signal.aborted && looks < LOOKS; pause = Math.min(100, 2 * pause)) {
    await sleep(pause, signal);
    const sockets = await socketsOnPort(port);
    // If the kernel's tables show no sockets, nothing can be proved, so any connection counts.
    if (sockets.length === 0) return connections[0];
    const open = openLinks(processes().map(({ pid }) => pid));
    const ends = connections.map(({ localPort }) => sockets.find(({ remotePort }) => remotePort === localPort));
    const own = connections.find((_, index) => open.has(ends[index]?.link));
    const unaccepted = ends.filter((end) => end && end.link === undefined).length;
    if (own || unaccepted === 0) return own;
    if (unaccepted < connections.length) looks++;
  }
  return undefined;
}
