/** The one timer for all schedules. */
import { Alarm, type Clock } from "../base/clock";
import { nextRound } from "../folder/folder";
import { wallDeadline } from "../service/queries";
import type { Driver } from "../service/run/driver";
import { hasSteppedBack } from "../service/schedule";

/** Tells jobs, and services with a restart-schedule, when their times have come. */
export class JobClock {
  readonly #clock: Clock;
  readonly #services: ReadonlyMap<string, Driver>;
  readonly #alarm: Alarm;

  constructor(clock: Clock, services: ReadonlyMap<string, Driver>) {
    this.#clock = clock;
    this.#services = services;
    this.#alarm = new Alarm(clock, () => this.look());
  }

  lookSoon(): void {
    this.#alarm.set(this.#clock.now());
  }

  look(): void {
    const wall = this.#clock.wall();
    // Timers are monotonic, so check the wall clock every few seconds in case it has jumped.
    const glance = nextRound(this.#clock) - this.#clock.now();
    let wait: number | undefined;
    for (const driver of this.#services.values()) {
      const { schedule, file, isShuttingDown } = driver.record;
      const due = wallDeadline(driver.record);
      if ((!schedule && due === undefined) || !file || isShuttingDown) continue;
      if (wall >= (due ?? Infinity) || (schedule && hasSteppedBack(schedule, wall))) driver.send({ type: "clock" });
      wait = Math.min(wait ?? glance, (wallDeadline(driver.record) ?? Infinity) - this.#clock.wall());
    }
    this.#alarm.set(wait === undefined ? undefined : this.#clock.now() + Math.max(1, wait));
  }
}
