import type { Clock } from "../base/clock";
import { describeError } from "../base/errors";
import { type Journaler, warning } from "../journal/events";
import type { ExitStatus } from "../process/spawn";
import type { Effect, Failure, LifecycleEvent, Policy, State } from "./record";
import { deadline, initialState, step } from "./step";

/** One run's processes. Each call returns at once; what comes of it arrives as an event. */
export interface Run {
  readonly pid: number;
  /** Sends `exited` again when the last process has ended. */
  follow(): void;
  askToStop(wholeTree: boolean): void;
  /** Asks whatever the main process left to stop, and sends `gone` when it has. */
  clearUp(wholeTree: boolean): void;
  kill(wholeTree: boolean): void;
}

export type RunEvent = Extract<LifecycleEvent, { type: "ready" | "unready" | "healthy" | "fault" | "exited" | "gone" }>;

export interface Host<R extends Run> {
  /** Throws if there is no process. */
  spawn(send: (event: RunEvent) => void): R;
  /** Sends `cleared` when the service may start. */
  queue(): void;
  changed?(): void;
  failed?(failure: Failure): void;
  recovered?(): void;
}

/** Runs the lifecycle: holds its state, its timer and its run, and journals what it decides. */
export class Driver<R extends Run> {
  state: State;
  run: R | undefined;
  lastExit: (ExitStatus & { readonly time: Date }) | undefined;
  readonly #name: string;
  readonly #host: Host<R>;
  readonly #journal: Journaler;
  readonly #clock: Clock;
  readonly #inbox: LifecycleEvent[] = [];
  #exitBeforeLast: Driver<R>["lastExit"];
  #isBusy = false;
  /** The PID that the journal knows the run by. */
  #pid = 0;
  #timer: { at: number; cancel(): void } | undefined;
  #nextChange: PromiseWithResolvers<void> | undefined;

  constructor(name: string, policy: Policy, host: Host<R>, journal: Journaler, clock: Clock) {
    this.#name = name;
    this.state = initialState(policy);
    this.#host = host;
    this.#journal = journal;
    this.#clock = clock;
  }

  get isStuck(): boolean {
    const { phase } = this.state;
    return phase.name === "stopping" && phase.stage === "stuck";
  }

  /** An event that an effect causes waits until the current one is done. */
  send(event: LifecycleEvent): void {
    this.#inbox.push(event);
    if (this.#isBusy) return;
    this.#isBusy = true;
    try {
      for (let next = this.#inbox.shift(); next; next = this.#inbox.shift()) this.#handle(next);
    } finally {
      this.#isBusy = false;
    }
    this.#setTimer();
    this.announce();
  }

  /** Wakes whoever waits on this service. */
  announce(): void {
    this.#nextChange?.resolve();
    this.#nextChange = undefined;
    this.#host.changed?.();
  }

  nextChange(): Promise<void> {
    this.#nextChange ??= Promise.withResolvers();
    return this.#nextChange.promise;
  }

  /** Resolves when the run that is being stopped is gone, or is stuck. */
  async stopped(): Promise<void> {
    while (this.state.phase.name === "stopping" && !this.isStuck) await this.nextChange();
  }

  #handle(event: LifecycleEvent): void {
    if (event.type === "exited") this.#noteExit(event.exit);
    if (event.type === "gone") this.run = undefined;
    const [state, ...effects] = step(this.state, event, this.#clock.now());
    this.state = state;
    for (const effect of effects) this.#perform(effect);
  }

  #perform(effect: Effect): void {
    const file = this.#name;
    const noteStopping = (reason: string | undefined): void => {
      if (reason) this.#journal.write({ type: "process stopping", data: { file, pid: this.#pid, reason } });
    };
    switch (effect.type) {
      case "queue":
        this.#host.queue();
        break;
      case "spawn":
        this.#inbox.unshift(this.#spawn());
        break;
      case "follow":
        // The script that launched a daemon has ended, but the service has not.
        this.lastExit = this.#exitBeforeLast;
        this.run?.follow();
        this.#pid = this.run?.pid ?? 0;
        this.#journal.write({ type: "daemon followed", data: { file, pid: this.#pid } });
        break;
      case "ask-to-stop":
        noteStopping(effect.reason);
        this.run?.askToStop(effect.wholeTree);
        break;
      case "clear-up":
        this.run?.clearUp(effect.wholeTree);
        break;
      case "kill":
        noteStopping(effect.reason);
        this.run?.kill(effect.wholeTree);
        break;
      case "report":
        this.#journal.write({ type: "service state", data: { file, state: effect.state, reason: effect.reason } });
        break;
      case "failed":
        if (effect.failure.kind === "stuck") this.#journal.write(warning("process", effect.failure.reason, file));
        this.#host.failed?.(effect.failure);
        break;
      case "recovered":
        this.#host.recovered?.();
        break;
    }
  }

  #spawn(): LifecycleEvent {
    const file = this.#name;
    let isOver = false;
    try {
      this.run = this.#host.spawn((event) => {
        // A late word from one run must not land in the next.
        if (isOver) return;
        isOver = event.type === "gone";
        this.send(event);
      });
    } catch (error) {
      const reason = describeError(error);
      this.#journal.write({ type: "process spawn error", data: { file, reason } });
      return { type: "spawn-failed", reason };
    }
    this.#pid = this.run.pid;
    this.#journal.write({ type: "process spawned", data: { file, pid: this.#pid } });
    return { type: "spawned" };
  }

  #noteExit({ code, signal }: ExitStatus): void {
    this.#exitBeforeLast = this.lastExit;
    this.lastExit = { code, signal, time: new Date() };
    const detail = signal !== null ? { signal } : code === null ? { error: "ended, in a way that is unknown" } : {};
    this.#journal.write({
      type: "process exited",
      data: { file: this.#name, pid: this.#pid, exit_code: code ?? -1, ...detail },
    });
  }

  #setTimer(): void {
    const at = deadline(this.state);
    if (at === this.#timer?.at) return;
    this.#timer?.cancel();
    this.#timer = undefined;
    if (at === undefined) return;
    const fire = (): void => {
      this.#timer = undefined;
      this.send({ type: "timer" });
    };
    this.#timer = { at, cancel: this.#clock.after(at - this.#clock.now(), fire) };
  }
}
