/** Time that passes only when a test says so. */
export class FakeClock {
  time = 0;
  timers = new Set();

  now() {
    return this.time;
  }

  after(delay, callback) {
    const timer = { at: this.time + Math.max(0, delay), callback };
    this.timers.add(timer);
    return () => this.timers.delete(timer);
  }

  advance(duration) {
    const end = this.time + duration;
    for (;;) {
      const [next] = [...this.timers].filter(({ at }) => at <= end).sort((a, b) => a.at - b.at);
      if (!next) break;
      this.timers.delete(next);
      this.time = next.at;
      next.callback();
    }
    this.time = end;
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
