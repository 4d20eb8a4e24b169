import { existsSync } from "node:fs";
import { hostname } from "node:os";
import { socketListener } from "../../native";
import { sleep } from "../base/clock";
import { attempt } from "../base/errors";
import type { Instance } from "../base/instance";
import { isLocked } from "../journal/lock";
import { type PreviousState, readPreviousState } from "../journal/previous-state";
import { socketAddress } from "./address";
import { claimHolder, requestRepair } from "./claim";
import { NoAnswer, request } from "./client";
import type { Ping } from "./protocol";

/** Who, if anyone, supervises an instance. */
export type Presence =
  | ({ readonly kind: "answering" } & Ping)
  /** It listens on its socket, and has not answered. */
  | { readonly kind: "hung"; readonly pid: number | undefined }
  | { readonly kind: "socketless"; readonly pid: number; readonly reason: string }
  /** The lock is held from another host, or by another program, such as the Go cronmon. */
  | { readonly kind: "foreign"; readonly previous: PreviousState | undefined }
  | { readonly kind: "absent" };

const ANSWER_TIMEOUT = 5000;
/** For a supervisor that has its claim, and not yet or no longer its socket. */
const TRANSITION_TIME = 2000;

/** The process that listens on the control socket, by the kernel's word. */
export function socketOwner(instance: Instance): number | undefined {
  return attempt(() => {
    using address = socketAddress(instance.socket);
    return socketListener(address.path).pid || undefined;
  });
}

export async function findSupervisor(instance: Instance, timeout = ANSWER_TIMEOUT): Promise<Presence> {
  for (const giveUp = performance.now() + TRANSITION_TIME; ; await sleep(10)) {
    try {
      return { kind: "answering", ...(await request<Ping>(instance, "/ping", { timeout })) };
    } catch (error) {
      if (!(error instanceof NoAnswer)) throw error;
      if (error.timedOut) return { kind: "hung", pid: socketOwner(instance) };
    }
    // In this order, because a supervisor has its claim for all the time that it has the lock.
    const wasLocked = isLocked(instance.journal);
    const pid = claimHolder(instance);
    if (pid === undefined) {
      if (!wasLocked || !isLocked(instance.journal)) return { kind: "absent" };
      return { kind: "foreign", previous: attempt(() => readPreviousState(instance.journal)) };
    }
    const reason = await requestRepair(instance);
    if (reason || performance.now() > giveUp)
      return { kind: "socketless", pid, reason: reason || "it does not respond" };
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
        return `another program, such as the Go cronmon, holds ${instance.journal} and takes no commands; end it to use this one`;
      }
      if (host !== hostname()) return `cronmon is running on ${host} (pid ${pid}); run commands there`;
      return `cronmon is running (pid ${pid}), but its socket cannot be reached from here`;
    }
  }
}

/** Makes a request, and if there is no supervisor to take it, throws an error that says why. */
export async function ask<T>(instance: Instance, route: string, body?: object): Promise<T> {
  const presence = await findSupervisor(instance);
  if (presence.kind !== "answering") throw new Error(explainPresence(instance, presence));
  return request<T>(instance, route, body ? { body } : {}).catch((error: unknown) => {
    throw error instanceof NoAnswer
      ? new Error('cronmon ended before it answered; "cronmon events" may say why')
      : error;
  });
}
