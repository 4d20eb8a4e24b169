/** Asks the supervisor for its status, once for all tabs, and keeps the samples for the plots. */
import { within } from "../../base/clock";
import { NoAnswer, request } from "../../control/client";
import { offlineStatus } from "../../control/offline-report";
import { completeStatus } from "../../control/older-releases";
import { findSupervisor } from "../../control/presence";
import type { Status } from "../../control/protocol";
import type { Instance } from "../../instance/instance";
import { Samples } from "./samples";

const PATIENCE = 5000;
const PROMPT = 150;
const LEAST_REST = 500;
const LONGEST_REST = 3000;
/** A status serves for this many times as long as it took, so that tabs never keep the supervisor busy. */
const REST_PER_WORK = 5;

export class Observer {
  readonly samples = new Samples();
  #instance: Instance;
  #look: { readonly status: Promise<Status>; goodUntil: number } | undefined;
  #last: Status | undefined;

  constructor(instance: Instance) {
    this.#instance = instance;
  }

  /** With the scripts folder that the supervisor was last seen to use. */
  get instance(): Instance {
    return this.#instance;
  }

  /** The last status, however old. It is enough to tell which services there are. */
  get last(): Status | undefined {
    return this.#last;
  }

  /** From the files, if no supervisor answers. */
  status(): Promise<Status> {
    const began = performance.now();
    if (this.#look && began < this.#look.goodUntil) return this.#look.status;
    const rest = (): void => {
      const now = performance.now();
      look.goodUntil = now + Math.min(LONGEST_REST, Math.max(LEAST_REST, REST_PER_WORK * (now - began)));
    };
    const look = { status: this.#fetch().finally(rest), goodUntil: Infinity };
    this.#look = look;
    return look.status;
  }

  /** Measuring a thousand services takes a while, and a tab that has just opened is better served by the last sample. */
  async promptStatus(): Promise<Status> {
    const status = this.status();
    return (await within(PROMPT, status)) ?? this.#last ?? status;
  }

  /** For after a command, whose effect must show at once. */
  expire(): void {
    this.#look = undefined;
  }

  /** Takes a sample, and reads no file if the supervisor is down. */
  async sample(): Promise<void> {
    await this.#askSupervisor().catch(() => this.samples.add(Date.now(), undefined));
  }

  async #askSupervisor(): Promise<Status> {
    const status = completeStatus(await request<Status>(this.#instance, "/status", { timeout: PATIENCE }));
    this.#instance = { ...this.#instance, scripts: status.supervisor.scripts };
    this.samples.add(Date.now(), status.services);
    this.#last = status;
    return status;
  }

  async #fetch(): Promise<Status> {
    try {
      return await this.#askSupervisor();
    } catch (error) {
      if (!(error instanceof NoAnswer)) throw error;
    }
    // This waits out the moment of an upgrade in which there is no socket.
    const presence = await findSupervisor(this.#instance, PATIENCE / 2);
    if (presence.kind === "answering") return this.#askSupervisor();
    this.samples.add(Date.now(), undefined);
    this.#last = offlineStatus(this.#instance, presence);
    return this.#last;
  }
}
