/** For hosts on which /proc hides a user's own daemons. */
import { Alarm, type Clock } from "../base/clock";
import { isLive } from "../service/queries";
import type { ServiceRecord } from "../service/record";
import type { Driver } from "../service/run/driver";

const KNOWN_LAUNCH = 1000;
const POSSIBLE_LAUNCH = 50;

/** How long the main process gets to launch a daemon. A service that has never exited may turn out to launch one. */
function launchTime({ hasDaemonized, accepted, lastExit }: ServiceRecord): number {
  const daemon = accepted?.settings.daemon;
  if (hasDaemonized || daemon === "yes") return KNOWN_LAUNCH;
  return daemon === "auto" && !lastExit ? POSSIBLE_LAUNCH : 0;
}

/** Starts possible daemons one at a time, for hosts where cronmon cannot read the mark that tells whose a daemon is. */
export class LaunchSpacing {
  readonly #clock: Clock;
  readonly #alarm: Alarm;
  #latest: { driver: Driver; until: number } | undefined;

  constructor(clock: Clock, onFree: () => void) {
    this.#clock = clock;
    this.#alarm = new Alarm(clock, onFree);
  }

  /** If this returns false, it assumes that the caller starts the service now. */
  mustWait(driver: Driver): boolean {
    const time = launchTime(driver.record);
    if (time === 0) return false;
    const now = this.#clock.now();
    const phase = this.#latest?.driver.record.phase;
    if (this.#latest && now < this.#latest.until && phase && isLive(phase) && !phase.run.isDaemon) {
      this.#alarm.set(this.#latest.until);
      return true;
    }
    this.#latest = { driver, until: now + time };
    this.#alarm.set(undefined);
    return false;
  }
}
