/** Time that passes only when a test says so. */
export class FakeClock {
  time = 0;
  wallOffset = Date.UTC(2030, 0, 1, 12);
  timers = new Set();

  now() {
    return this.time;
  }

  wall() {
    return this.time + this.wallOffset;
  }

  after(delay, callback) {
    const timer = { at: this.time + Math.max(0, delay), callback };
    this.timers.add(timer);
    return () => this.timers.delete(timer);
  }

  soon(callback) {
    this.after(0, callback);
  }

  /** Fires the first timer that is due by `end`, and returns whether there was one. */
  fireNext(end) {
    let next: { at: number; callback(): void } | undefined;
    for (const timer of this.timers) if (timer.at <= end && !(next && next.at <= timer.at)) next = timer;
    this.time = Math.max(this.time, next?.at ?? end);
    this.timers.delete(next);
    next?.callback();
    return next !== undefined;
  }

  advance(duration) {
    for (const end = this.time + duration; this.fireNext(end); );
  }
}

export class MemoryJournal {
  id = "memory";
  events = [];

  write(event) {
    this.events.push(event);
  }

  of(type) {
    return this.events.filter((event) => event.type === type).map(({ data }) => data);
  }
}
