/** What the parts of `step` work on. */

import type { Zone } from "../../base/zone-rules";
import { type JournalEvent, warning } from "../../journal/events";
import type { Effect } from "../events";
import type { Failure, LivePhase, ServiceRecord } from "../record";
import type { RunCause, RunNote } from "../run-notes";

export interface Time {
  /** Monotonic. */
  readonly now: number;
  readonly wall: number;
  /** The local zone, for schedules that name none. */
  readonly zone: Zone;
}

/** The result of a step while it is being worked out. Replace the record's fields; never mutate their contents. */
export class Draft implements Time {
  readonly record: { -readonly [Field in keyof ServiceRecord]: ServiceRecord[Field] };
  readonly effects: Effect[] = [];
  readonly now: number;
  readonly wall: number;
  readonly zone: Zone;

  constructor(record: ServiceRecord, { now, wall, zone }: Time) {
    this.zone = zone;
    this.record = { ...record };
    this.now = now;
    this.wall = wall;
  }

  emit(effect: Effect): void {
    this.effects.push(effect);
  }

  journal(event: JournalEvent): void {
    this.emit({ type: "journal", event });
  }

  /** `failed` is for bad news that the state alone does not show. */
  report(state: string, reason: string, failed = false): void {
    this.journal({ type: "service state", data: { file: this.record.name, state, reason, ...(failed && { failed }) } });
  }

  warnOnce(message: string): void {
    const { record } = this;
    if (record.warnings.includes(message)) return;
    record.warnings = [...record.warnings, message];
    this.journal(warning("service", message, record.name));
  }

  alert({ kind, reason }: Failure): void {
    this.emit({ type: "alert", event: kind, reason });
  }

  recover(): void {
    if (this.record.failure) this.emit({ type: "alert", event: "recovered", reason: undefined });
    this.record.failure = undefined;
  }

  noteRun(note: RunNote): void {
    this.emit({ type: "note-run", note });
  }

  /** Makes the service start as soon as it may, with no backoff. */
  startAfresh(cause: RunCause | undefined): void {
    const { record } = this;
    record.startCause = cause;
    record.isStartOwed = true;
    record.backoffStep = record.retries = 0;
    if (record.phase.name === "backoff") record.phase = { name: "idle" };
  }

  /** Asks for the live run to be replaced as soon as nothing blocks that. */
  askForRestart(phase: LivePhase, cause: RunCause): void {
    this.record.startCause = cause;
    this.record.phase = {
      ...phase,
      run: { ...phase.run, isRestartAsked: true, keptBecause: undefined, haltedBy: undefined },
    };
  }

  /** A job's due run has started, or is not wanted any more. */
  clearDueRun(): void {
    const { schedule } = this.record;
    if (schedule?.owedSince !== undefined) this.record.schedule = { ...schedule, owedSince: undefined };
  }
}
