/** Finds out who supervises an instance, and sends that supervisor requests, even while it is being upgraded. */

import { accessSync, constants, existsSync, statSync } from "node:fs";
import { hostname } from "node:os";
import { socketListener } from "../../native";
import { sleep } from "../base/clock";
import { attempt, describeError, unlessMissing } from "../base/errors";
import { socketAddress } from "../base/socket-address";
import type { Instance } from "../instance/instance";
import { isLocked } from "../journal/lock";
import { type PreviousState, readPreviousState } from "../journal/previous-state";
import { bootId } from "../process/proc";
import { claimHolder, describeLeftBehind, requestRepair } from "./claim";
import { NoAnswer, request } from "./client";
import { isUnknownRoute, needsUpgrade } from "./older-releases";
import { describeOtherHost } from "./other-host";
import { type Ping, RequestError } from "./protocol";

/** Who, if anyone, supervises an instance. */
export type Presence =
  | ({ readonly kind: "answering" } & Ping)
  /** The supervisor listens on its socket, but has not answered. */
  | { readonly kind: "hung"; readonly pid: number | undefined }
  | { readonly kind: "socketless"; readonly pid: number; readonly reason: string; readonly isSilent?: true }
  /** The lock is held from another host, or by another program, such as the Go cronmon. */
  | { readonly kind: "foreign"; readonly previous: PreviousState | undefined }
  | { readonly kind: "absent" };

const ANSWER_TIMEOUT = 5000;
/** How long to wait for a supervisor that holds its claim but has no socket, as while it starts or stops. */
const TRANSITION_TIME = 2000;

/** The PID of the process that listens on the control socket, as the kernel reports it. */
export function listenerPid(instance: Instance): number | undefined {
  return attempt(() => {
    using address = socketAddress(instance.socket);
    return socketListener(address.path).pid || undefined;
  });
}

/** Throws if the journal or the state folder is there and cannot be read, since that is no sign that nothing runs. */
export function requireReadable({ journal, state }: Instance): void {
  unlessMissing(journal, (path) => accessSync(path, constants.R_OK));
  unlessMissing(state, (path) => statSync(path).isDirectory() && accessSync(path, constants.R_OK | constants.X_OK));
}

/** Whether the supervisor's PID is valid here. It is not if the supervisor is in a container and we are on the host. */
export const isInThisNamespace = (instance: Instance, pid: number): boolean => (listenerPid(instance) ?? 0) === pid;

export async function findSupervisor(instance: Instance, timeout = ANSWER_TIMEOUT): Promise<Presence> {
  let wasForeign = false;
  for (const giveUp = performance.now() + TRANSITION_TIME; ; await sleep(10)) {
    try {
      return { kind: "answering", ...(await request<Ping>(instance, "/ping", { timeout })) };
    } catch (error) {
      if (!(error instanceof NoAnswer)) throw error;
      if (error.timedOut) return { kind: "hung", pid: listenerPid(instance) };
    }
    // Check the lock first: a supervisor holds its claim for the whole time that it holds the lock.
    const wasLocked = isLocked(instance.journal);
    const holder = claimHolder(instance);
    if (!holder) {
      requireReadable(instance);
      if (!wasLocked || !isLocked(instance.journal)) return { kind: "absent" };
      const previous = wasForeign ? attempt(() => readPreviousState(instance.journal)) : undefined;
      // A supervisor in another PID namespace shows no claim here, and has no socket during an upgrade.
      const mayReturn = previous?.bootId === bootId() && !previous?.quitCleanly && performance.now() < giveUp;
      if (wasForeign && !mayReturn) return { kind: "foreign", previous };
      // An upgrade releases the claim for an instant, so look once more before calling the holder foreign.
      wasForeign = true;
      continue;
    }
    const { pid, isLeftBehind } = holder;
    const reason = isLeftBehind ? describeLeftBehind(holder) : await requestRepair(holder);
    if (reason) return { kind: "socketless", pid, reason };
    if (performance.now() > giveUp) return { kind: "socketless", pid, reason: "it does not respond", isSilent: true };
  }
}

/** Why commands cannot reach the supervisor, and what to do about it. */
export function explainPresence(instance: Instance, presence: Exclude<Presence, { kind: "answering" }>): string {
  switch (presence.kind) {
    case "absent":
      return existsSync(instance.downMarker)
        ? 'cronmon is not running: "cronmon down" stopped it, and "cronmon up" starts it'
        : 'cronmon is not running; "cronmon up" starts it';
    case "hung":
      return `cronmon (pid ${presence.pid ?? "unknown"}) is not answering; "cronmon tick" replaces it after 30 s of silence`;
    case "socketless":
      return `cronmon is running (pid ${presence.pid}), but has no socket at ${instance.socket}: ${presence.reason}`;
    case "foreign": {
      const { host, pid, quitCleanly } = presence.previous ?? {};
      if (host === undefined || quitCleanly) {
        return `another program, such as the Go cronmon, holds ${instance.journal} and does not accept commands; stop that program before you use this cronmon`;
      }
      if (presence.previous && host !== hostname()) return describeOtherHost(instance, presence.previous);
      return `cronmon is running (pid ${pid}), but its socket cannot be reached from here`;
    }
  }
}

/** Makes a request, and retries or resumes it after an upgrade. Throws with the reason if no supervisor answers. */
export async function ask<T>(instance: Instance, route: string, body?: object): Promise<T> {
  const before = await findSupervisor(instance);
  if (before.kind !== "answering") throw new Error(explainPresence(instance, before));
  try {
    return await request<T>(instance, route, body ? { body } : {});
  } catch (error) {
    if (isUnknownRoute(error)) throw needsUpgrade(before);
    const isRefused = error instanceof RequestError && error.status === 503;
    if (!isRefused && !(error instanceof NoAnswer)) throw error;
    const after = await findSupervisor(instance);
    if (after.kind !== "answering" || after.pid !== before.pid || after.stopping) {
      throw isRefused ? error : new Error('cronmon ended before it answered; "cronmon events" may say why');
    }
    if (isRefused && error.resume) return ask(instance, "/wait", { resume: error.resume });
    // A supervisor answers all that it has acted on before it hands over, so this request had no effect.
    if (isRefused || after.upgrading || after.upgrades !== before.upgrades) return ask(instance, route, body);
    throw new Error(`the connection to cronmon broke: ${describeError(error)}`);
  }
}
