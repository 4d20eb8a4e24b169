import { join } from "node:path";
import { attempt } from "../base/errors";
import { readStateFile, StateFile } from "../base/state-file";
import { isStopRule, type StopRule } from "../process/sweep";
import { type Appointment, isAppointment } from "../service/schedule";

const isTrue = (value: unknown): value is true => value === true;
const HOLDS = "stopped.json";
const STOP_RULES = "stop-rules.json";

/** What the supervisor remembers in its state folder. */
export class Stores {
  /** The services that the user has stopped. */
  readonly holds: StateFile<true>;
  readonly appointments: StateFile<Appointment>;
  /** For the guard, which must stop a service properly with no supervisor to ask. Defaults are left out. */
  readonly stopRules: StateFile<StopRule>;

  constructor(folder: string | undefined, warn: (message: string) => void) {
    this.holds = new StateFile(folder && join(folder, HOLDS), isTrue, warn);
    this.appointments = new StateFile(folder && join(folder, "jobs.json"), isAppointment, warn);
    this.stopRules = new StateFile(folder && join(folder, STOP_RULES), isStopRule, warn);
  }

  save(): void {
    for (const file of [this.holds, this.appointments, this.stopRules]) file.save();
  }
}

export function readHolds(folder: string): Set<string> {
  return new Set(attempt(() => readStateFile(join(folder, HOLDS), isTrue))?.keys());
}

export function readStopRules(folder: string): Map<string, StopRule> {
  return attempt(() => readStateFile(join(folder, STOP_RULES), isStopRule)) ?? new Map();
}
