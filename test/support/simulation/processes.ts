/** One run's processes. They outlive the supervisor that `send` leads to. */
export class FakeProcess {
  isAlive = true;
  isAsked = false;
  isReady = false;
  exitStatus = undefined;
  /** How many of its checks, and of its samples of memory, in a row were bad. */
  badInARow = { unhealthy: 0, memory: 0 };
  #isAwaited = false;
  #isProbed = true;

  /** `stopTime` is how long it takes to obey its stop signal. */
  constructor(clock, fields) {
    Object.assign(this, { clock, runId: fields.pid }, fields);
  }

  becomeReady() {
    this.isReady = true;
    if (this.isAlive && this.settings.ready.kind === "notify") this.send?.({ type: "status", text: "serving" });
    if (this.isAlive) this.send?.({ type: "ready" });
  }

  probeEvery(interval, health, observer) {
    this.clock.after(interval, () => {
      const count = (kind, isBad, event) => {
        if (!this.isAlive || !this.#isProbed || !this.send) return;
        this.badInARow[kind] = isBad ? this.badInARow[kind] + 1 : 0;
        this.send(event);
        observer.require(this.badInARow[kind] < 3 || !this.#isProbed, `${this.name} is left running, though ${kind}`);
      };
      const { isSick, isTooLarge } = health;
      count("unhealthy", isSick, {
        type: "health-checked",
        failure: isSick ? "refused" : undefined,
        wasStalled: false,
      });
      count("memory", isTooLarge, { type: "memory-sampled", used: this.settings.maxMemory + (isTooLarge ? 1 : 0) });
      if (this.isAlive) this.probeEvery(interval, health, observer);
    });
  }

  exit(code, signal = null) {
    if (!this.isAlive) return;
    this.isAlive = false;
    this.exitStatus = { code, signal };
    this.onExit(this);
    this.send?.({ type: "exited", exit: this.exitStatus, leftProcesses: false });
  }

  endProbes() {
    this.#isProbed = false;
  }

  signal() {
    if (!this.isAlive) return;
    this.onSignal(this);
    this.isAsked = true;
    if (this.stopTime < 3000) this.clock.after(this.stopTime, () => this.exit(null, "SIGTERM"));
  }

  /** Those that are slow to stop take no notice of it. */
  typeLine() {
    if (this.stopTime < 1000) this.signal();
    else if (this.isAlive) this.onSignal(this);
    this.isAsked = true;
  }

  reload() {
    this.clock.after(400, () => this.isAlive && this.send?.({ type: "reloaded", failure: undefined }));
  }

  kill() {
    this.clock.soon(() => this.exit(null, "SIGKILL"));
  }

  awaitEnd() {
    if (!this.#isAwaited) this.clock.after(2, () => this.send?.({ type: "gone" }));
    this.#isAwaited = true;
  }

  /** What the guard does once the supervisor is dead. */
  orphan() {
    this.send = undefined;
    this.isAsked = true;
    this.clock.after(Math.min(this.stopTime, 3000), () => this.exit(null, "SIGTERM"));
  }
}
