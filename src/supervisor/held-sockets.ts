/** Decides when the sockets of `listen` are open. They belong to a script, and all of its replicas share them. */
import { Alarm, type Clock } from "../base/clock";
import { serviceKey } from "../process/mark";
import { addressesOf, hostAndPort } from "../script/addresses";
import type { Settings } from "../script/settings";
import { mayRun, runOf } from "../service/queries";
import type { Blocker, ServiceRecord } from "../service/record";

const RETRY = 2000;

export interface ListenFailure {
  /** The cause and the cure. */
  readonly text: string;
  /** The key of the service whose process has the address, if one of this supervisor's has. */
  readonly service?: number | undefined;
}

/** The operations on the real sockets. */
export interface Listeners {
  /** The addresses that are open, by script. */
  readonly held: ReadonlyMap<string, ReadonlyMap<string, unknown>>;
  /** Makes sure that the address has a working socket, or returns why it cannot have one. */
  open(script: string, address: string, settings: Settings): ListenFailure | undefined;
  close(script: string, address: string): void;
}

/** The addresses that current runs use or coming runs need. A service that is stopped, done or failed needs none. */
export function neededAddresses(family: readonly ServiceRecord[]): Set<string> {
  const inUse = family.flatMap((record) => [
    runOf(record)?.settings,
    record.phase.name !== "idle" && mayRun(record) ? record.accepted?.settings : undefined,
  ]);
  return new Set(inUse.flatMap((settings) => (settings ? addressesOf(settings) : [])));
}

const isSamePlace = (a: string, b: string): boolean => a === b || hostAndPort(a)?.port === (hostAndPort(b)?.port ?? 0);

export class HeldSockets {
  readonly #listeners: Listeners;
  readonly #clock: Clock;
  readonly #alarm: Alarm;

  constructor(listeners: Listeners, clock: Clock, tryAgain: () => void) {
    this.#listeners = listeners;
    this.#clock = clock;
    this.#alarm = new Alarm(clock, tryAgain);
  }

  hasAny(script: string): boolean {
    return this.#listeners.held.has(script);
  }

  /** Opens the next run's sockets. If the script's own old runs hold an address, the start only has to wait. */
  open(script: string, settings: Settings, family: readonly ServiceRecord[]): Blocker | undefined {
    const addresses = addressesOf(settings);
    for (const address of addresses) {
      const failure = this.#listeners.open(script, address, settings);
      if (!failure) continue;
      if (!this.#alarm.isSet) this.#alarm.set(this.#clock.now() + RETRY);
      const old = [...(this.#listeners.held.get(script)?.keys() ?? [])].filter((one) => !addresses.includes(one));
      const isOwn =
        old.some((one) => isSamePlace(one, address)) ||
        family.some((record) => runOf(record) && serviceKey(record.name) === failure.service);
      return { reason: { code: "cannot-listen", text: failure.text }, needs: isOwn ? "time" : "repair" };
    }
    return undefined;
  }

  closeUnneeded(script: string, family: readonly ServiceRecord[]): void {
    const needed = neededAddresses(family);
    for (const address of [...(this.#listeners.held.get(script)?.keys() ?? [])]) {
      if (!needed.has(address)) this.#listeners.close(script, address);
    }
  }

  cancelRetry(): void {
    this.#alarm.set(undefined);
  }
}
