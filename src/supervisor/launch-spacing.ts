/** For hosts on which /proc hides a user's own daemons. */
import { Alarm, type Clock } from "../base/clock";
import { isLive } from "../service/queries";
import type { ServiceRecord } from "../service/record";
import type { Driver } from "../service/run/driver";

const KNOWN_LAUNCH = 1000;
const POSSIBLE_LAUNCH = 50;

/** How long its main process is given to leave a daemon. One that has never been seen to end may turn out to. */
function launchTime({ hasDaemonized, accepted, lastExit }: ServiceRecord): number {
  const daemon = accepted?.settings.daemon;
  if (hasDaemonized || daemon === "yes") return KNOWN_LAUNCH;
  return daemon === "auto" && !lastExit ? POSSIBLE_LAUNCH : 0;
}

/** Has services that may leave a daemon start one by one, for hosts where such a daemon has no mark to be read. */
export class LaunchSpacing {
  readonly #clock: Clock;
  readonly #alarm: Alarm;
  #latest: { driver: Driver; until: number } | undefined;

  constructor(clock: Clock, onFree: () => void) {
    this.#clock = clock;
    this.#alarm = new Alarm(clock, onFree);
  }

  /** If it says no, the start is taken to be made. */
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
