/** Feeds a service's events to `step`, and carries out the effects. */

import { Alarm, type Clock } from "../../base/clock";
import { describeError } from "../../base/errors";
import type { Signal } from "../../base/signals";
import type { Zone } from "../../base/zone-rules";
import type { Journaler } from "../../journal/events";
import type { StartUp } from "../../process/start-up";
import type { Scope } from "../../process/stop-selection";
import type { Reload } from "../../script/settings";
import type { AlertEvent, Effect, RunEvent, ServiceEvent } from "../events";
import { deadline, runOf } from "../queries";
import type { Reason } from "../reasons";
import type { ServiceRecord } from "../record";
import type { RunNote } from "../run-notes";
import { sentenceOf } from "../sentences";
import { step } from "../step/step";

/** One run's processes. Each call returns at once, and its result arrives later as an event. */
export interface Run {
  readonly pid: number | undefined;
  readonly runId: number;
  startUp?(): StartUp;
  follow(): void;
  reload(how: Reload): void;
  typeLine(text: string): void;
  endProbes(): void;
  signal(scope: Scope, signal: Signal): void;
  runStopCommand(command: string, timeout: number): void;
  kill(scope: Scope): void;
  awaitEnd(scope: Scope): void;
}

export type Send = (event: RunEvent) => void;

/** A start has failed because of the script or what it needs, and not because of the machine. */
export class UnusableScript extends Error {}

export interface Host {
  readonly clock: Clock;
  readonly zone: Zone;
  readonly journal: Journaler;
  /** Throws if the process cannot be created. */
  spawn(record: ServiceRecord, send: Send): Run;
  /** Resolves with the reason if a `wait-for` condition is not met. */
  checkConditions(record: ServiceRecord): Promise<Reason | undefined>;
  alert(record: ServiceRecord, event: AlertEvent, reason: string, outputOf?: string): void;
  noteRun(record: ServiceRecord, note: RunNote): void;
  /** Called after each step, before its effects. */
  changed(record: ServiceRecord, before: ServiceRecord): void;
}

/** Keeps a service's record, its timer and its processes, and carries out what `step` decides. It decides nothing. */
export class Driver {
  #record: ServiceRecord;
  #run: Run | undefined;
  readonly #host: Host;
  readonly #alarm: Alarm;
  readonly #inbox: ServiceEvent[] = [];
  #isBusy = false;
  #checking: Promise<void> | undefined;
  #nextChange: PromiseWithResolvers<void> | undefined;

  constructor(record: ServiceRecord, host: Host) {
    this.#record = record;
    this.#host = host;
    this.#alarm = new Alarm(host.clock, () => this.send({ type: "timer" }));
    this.#alarm.set(deadline(record));
  }

  /** After an upgrade, takes over the processes of the record's run. Their first events wait until it has them. */
  adoptRun(adopt: (record: ServiceRecord, send: Send) => Run): void {
    if (!runOf(this.#record)) return;
    this.#isBusy = true;
    this.#run = adopt(this.#record, this.#sender());
    this.#handleInbox();
  }

  get record(): ServiceRecord {
    return this.#record;
  }

  get pid(): number | undefined {
    return this.#run?.pid;
  }

  startUp(): StartUp | undefined {
    return this.#run?.startUp?.();
  }

  /** An event that an effect causes waits until the current one is done. */
  send(event: ServiceEvent): void {
    this.#inbox.push(event);
    if (!this.#isBusy) this.#handleInbox();
  }

  #handleInbox(): void {
    this.#isBusy = true;
    try {
      for (let next = this.#inbox.shift(); next; next = this.#inbox.shift()) this.#handle(next);
    } finally {
      this.#isBusy = false;
    }
    this.#alarm.set(deadline(this.#record));
    this.#nextChange?.resolve();
    this.#nextChange = undefined;
  }

  nextChange(): Promise<void> {
    this.#nextChange ??= Promise.withResolvers();
    return this.#nextChange.promise;
  }

  #handle(event: ServiceEvent): void {
    const { clock, zone } = this.#host;
    const before = this.#record;
    const { record, effects } = step(before, event, { now: clock.now(), wall: clock.wall(), zone });
    this.#record = record;
    if (!runOf(record)) this.#run = undefined;
    this.#host.changed(record, before);
    for (const effect of effects) this.#perform(effect);
  }

  #perform(effect: Effect): void {
    const run = this.#run;
    switch (effect.type) {
      case "journal":
        this.#host.journal.write(effect.event);
        return;
      case "note-run":
        this.#host.noteRun(this.#record, effect.note);
        return;
      case "alert":
        this.#host.alert(this.#record, effect.event, effect.reason ? sentenceOf(effect.reason) : "", effect.outputOf);
        return;
      case "spawn":
        this.#inbox.unshift(this.#spawn());
        return;
      case "follow":
        run?.follow();
        this.#inbox.unshift({ type: "followed", pid: run?.pid ?? runOf(this.#record)?.pid ?? 0 });
        return;
      case "check-conditions":
        this.#checkConditions();
        return;
      case "reload":
        run?.reload(effect.how);
        return;
      case "type-line":
        run?.typeLine(effect.text);
        return;
      case "end-probes":
        run?.endProbes();
        return;
      case "signal":
        run?.signal(effect.scope, effect.signal);
        return;
      case "stop-command":
        run?.runStopCommand(effect.command, effect.timeout);
        return;
      case "kill":
        run?.kill(effect.scope);
        return;
      case "await-end":
        run?.awaitEnd(effect.scope);
        return;
    }
  }

  /** If the settings change during the check, its result is dropped, and the record's timer starts another check. */
  #checkConditions(): void {
    const { accepted } = this.#record;
    this.#checking ??= this.#host.checkConditions(this.#record).then((reason) => {
      this.#checking = undefined;
      if (this.#record.accepted?.settings === accepted?.settings) this.send({ type: "conditions", reason });
    });
  }

  /** Drops a run's events after `gone`, so that a late one is not taken for an event of the next run. */
  #sender(): Send {
    let isOver = false;
    return (event) => {
      if (isOver) return;
      isOver = event.type === "gone";
      this.send(event);
    };
  }

  #spawn(): ServiceEvent {
    try {
      this.#run = this.#host.spawn(this.#record, this.#sender());
      return { type: "spawned", pid: this.#run.pid ?? 0, runId: this.#run.runId };
    } catch (error) {
      const code = error instanceof UnusableScript ? "unusable-script" : "spawn-failed";
      return { type: "spawn-failed", reason: { code, text: describeError(error) } };
    }
  }
}
