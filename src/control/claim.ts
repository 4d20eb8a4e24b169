/**
 * A second lock, for when the journal has been deleted and its flock went with it: a name in the abstract socket
 * namespace, which no file operation can take away and which is free the moment its holder dies.
 */
import { socketListener } from "../../native";
import { sleep } from "../base/clock";
import { attempt, errorCode } from "../base/errors";
import { exchange } from "../base/exchange";
import { type Instance, instanceHash, userId } from "../base/instance";

const REPAIR_TIMEOUT = 2000;

const addressOf = (instance: Instance): string => `\0cronmon-${instanceHash(instance).toString("hex", 0, 16)}`;

/** The PID of this instance's supervisor on this host. Any user can take such a name, so only one's own counts. */
export function claimHolder(instance: Instance): number | undefined {
  const listener = attempt(() => socketListener(addressOf(instance)));
  return listener?.uid === userId() ? listener.pid : undefined;
}

interface Claim {
  release(): void;
}

/**
 * Undefined if another supervisor has it. Where the name cannot be had for any other reason, the flock stands alone.
 * Whoever connects is told what `onRepairRequest` returns.
 */
export async function takeClaim(instance: Instance, onRepairRequest: () => string): Promise<Claim | undefined> {
  for (let tries = 0; tries < 5; tries++) {
    try {
      const listener = Bun.listen({
        unix: addressOf(instance),
        socket: { open: (socket) => void socket.end(onRepairRequest()), data() {}, error() {} },
      });
      return { release: () => listener.stop(true) };
    } catch (error) {
      if (errorCode(error) !== "EADDRINUSE") break;
      if (claimHolder(instance) !== undefined) return undefined;
      // Its holder is just arriving or just leaving.
      await sleep(10);
    }
  }
  return { release() {} };
}

/** Has the supervisor mend its socket, and resolves with why it cannot; empty if it can, or does not answer. */
export function requestRepair(instance: Instance): Promise<string> {
  return exchange({ unix: addressOf(instance) }, { signal: AbortSignal.timeout(REPAIR_TIMEOUT) }).then(
    String,
    () => "",
  );
}
