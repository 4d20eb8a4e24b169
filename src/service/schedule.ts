import { isRecord } from "../base/state-file";

/** Times here are wall-clock milliseconds. */
export interface Appointment {
  readonly schedule: string;
  readonly timezone?: string;
  /** Every scheduled time up to this one has been dealt with. */
  readonly settled: number;
}

export function isAppointment(value: unknown): value is Appointment {
  if (!isRecord(value) || typeof value.schedule !== "string" || typeof value.settled !== "number") return false;
  return Number.isInteger(value.settled) && value.settled >= 0 && value.settled < Date.UTC(9000, 0);
}

/** As in cron: a step back of more than this corrects a wrong clock, and what it undoes never counted. */
const CLOCK_CORRECTION = 3 * 60 * 60_000;
const CLOCK_JITTER = 60_000;
/** Timers are monotonic, so the wall clock is looked at this often in case it has stepped. */
const GLANCE = 5000;

function nextTime({ schedule, timezone, settled }: Appointment): number {
  return Bun.cron.parse(schedule, settled, timezone ? { tz: timezone } : {})?.getTime() ?? Infinity;
}

/** However many times were missed, they come to one run. */
export function settle(
  appointment: Appointment,
  now: number,
  next = nextTime(appointment),
): [Appointment, isDue: boolean] {
  if (now >= next) return [{ ...appointment, settled: now }, true];
  // After a small step back, a job at a fixed time must not run twice, while a frequent one must not fall silent.
  const isFrequent = /^(\*|\S+ \*|@hourly)/.test(appointment.schedule);
  const hasSteppedBack = appointment.settled - now > (isFrequent ? CLOCK_JITTER : CLOCK_CORRECTION);
  return [hasSteppedBack ? { ...appointment, settled: now } : appointment, false];
}

interface JobEvents {
  remember(appointment: Appointment): void;
  due(scheduledFor: number): void;
}

/** Tells a job when its time has come. */
export class JobTimer {
  next: number;
  readonly #events: JobEvents;
  #appointment: Appointment;
  #timer: Timer;

  constructor(schedule: string, timezone: string | undefined, remembered: Appointment | undefined, events: JobEvents) {
    const isSame = remembered?.schedule === schedule && remembered.timezone === timezone;
    this.#appointment = isSame ? remembered : { schedule, ...(timezone && { timezone }), settled: Date.now() };
    this.#events = events;
    this.next = nextTime(this.#appointment);
    events.remember(this.#appointment);
    this.#timer = setTimeout(() => this.#glance(), 0);
  }

  /** Records that the times so far are dealt with. Until then, a run that is due stays owed through a restart. */
  confirm(): void {
    this.#events.remember(this.#appointment);
  }

  cancel(): void {
    clearTimeout(this.#timer);
  }

  #glance(): void {
    const scheduledFor = this.next;
    const [appointment, isDue] = settle(this.#appointment, Date.now(), scheduledFor);
    if (appointment !== this.#appointment) {
      this.#appointment = appointment;
      this.next = nextTime(appointment);
      if (!isDue) this.confirm();
    }
    this.#timer = setTimeout(() => this.#glance(), Math.min(GLANCE, Math.max(1, this.next - Date.now())));
    if (isDue) this.#events.due(scheduledFor);
  }
}
