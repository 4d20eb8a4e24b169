/** For hosts on which /proc hides a user's own daemons. */
import { Alarm, type Clock } from "../base/clock";
import { LAUNCH_TIME } from "../process/tree";
import { isLive } from "../service/queries";
import type { ServiceRecord } from "../service/record";
import type { Driver } from "../service/run/driver";

const KNOWN_LAUNCH = 1000;
const POSSIBLE_LAUNCH = 50;
const LOOK_INTERVAL = 25;

interface Launch {
  readonly driver: Driver;
  readonly began: number;
  readonly time: number;
  /** When to look whether it needs longer. */
  until: number;
}

/** How long the main process gets to launch a daemon. A service that has never exited may turn out to launch one. */
function launchTime({ hasDaemonized, accepted, lastExit }: ServiceRecord): number {
  const daemon = accepted?.settings.daemon;
  if (hasDaemonized || daemon === "yes") return KNOWN_LAUNCH;
  return daemon === "auto" && !lastExit ? POSSIBLE_LAUNCH : 0;
}

function needsLonger({ driver, began, time }: Launch, now: number): boolean {
  if (now - began >= LAUNCH_TIME) return false;
  const startUp = driver.startUp();
  if (startUp?.activity === "hidden") return now - began < KNOWN_LAUNCH;
  // On a busy machine, or just after a boot, it may have spent its time waiting for a core or for the disk.
  return startUp?.activity === "working" && startUp.cpuTime < time;
}

/** Starts possible daemons one at a time, for hosts where cronmon cannot read the mark that tells whose a daemon is. */
export class LaunchSpacing {
  readonly #clock: Clock;
  readonly #alarm: Alarm;
  #latest: Launch | undefined;

  constructor(clock: Clock, onFree: () => void) {
    this.#clock = clock;
    this.#alarm = new Alarm(clock, onFree);
  }

  /** If this returns false, it assumes that the caller starts the service now. */
  mustWait(driver: Driver): boolean {
    const time = launchTime(driver.record);
    if (time === 0) return false;
    const now = this.#clock.now();
    const latest = this.#latest;
    const phase = latest?.driver.record.phase;
    if (latest && phase && isLive(phase) && !phase.run.isDaemon) {
      if (now >= latest.until && needsLonger(latest, now)) latest.until = now + LOOK_INTERVAL;
      if (now < latest.until) {
        this.#alarm.set(latest.until);
        return true;
      }
    }
    this.#latest = { driver, began: now, time, until: now + time };
    this.#alarm.set(undefined);
    return false;
  }
}
