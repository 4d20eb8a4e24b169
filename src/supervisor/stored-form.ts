/** How the lasting part of a record is stored in the state files. */

import { attempt } from "../base/errors";
import { hasShape, isRecord } from "../base/shape";
import type { Zone } from "../base/zone-rules";
import { UTC } from "../base/zone-rules";
import { DEFAULT_STOP_RULE, STOP_OPENERS } from "../process/stop-progress";
import { isStopRule } from "../process/stored-stop-rule";
import { parseDirectives } from "../script/directives";
import { reasonOfOldSentence } from "../service/older-releases";
import { isJob, runOf } from "../service/queries";
import type { Reason } from "../service/reasons";
import { REASON_CODES } from "../service/reasons";
import {
  type Accepted,
  FAILURE_KINDS,
  type Failure,
  type FileIdentity,
  newRecord,
  RESULTS,
  type ServiceRecord,
} from "../service/record";
import { type Schedule, scheduleFrom } from "../service/schedule";
import { sentenceOf } from "../service/sentences";
import { step } from "../service/step/step";

/** The first three files have the format of 1.0.0, and each is the authority for the facts that it holds. */
export const STATE_FILES = ["stopped.json", "jobs.json", "stop-rules.json", "services.json"] as const;

export type StateFile = (typeof STATE_FILES)[number];

/** A smaller file is hashed anew at each start. */
const LARGE_FILE = 1024 * 1024;

/** Stores a stopping job as if it had ended, so that a crash of cronmon does not report the run as interrupted. */
function withKnownEnd(record: ServiceRecord): ServiceRecord {
  const { phase } = record;
  if (phase.name !== "stopping" || phase.failure || !isJob(phase.run.settings)) return record;
  return { ...step(record, { type: "gone" }, { now: 0, wall: 0, zone: UTC }).record, forcedStop: record.forcedStop };
}

export const storedIdentity = (file: FileIdentity | undefined) =>
  file && { path: file.path, id: file.fileId, revision: file.revision, words: file.words };

const storedReason = (reason: Reason) => ({ reason: sentenceOf(reason), reason_code: reason.code });

function serviceEntry(record: ServiceRecord): object {
  const { accepted, file, lastFile, ranFile, predecessors, phase, outcome, failure, lastExit } = record;
  const isJobNow = isJob(accepted?.settings);
  const hasGivenUp = failure?.kind === "gave-up" && phase.name === "idle" && !record.isStartOwed;
  const isJobRunning = phase.name === "spawning" ? isJobNow : isJobNow && isJob(runOf(record)?.settings);
  return {
    accepted: accepted && { revision: accepted.revision, directives: accepted.directives },
    replica: record.replica,
    is_imported: record.isImported,
    file: storedIdentity(lastFile),
    stamp: file?.isExecutable && file.size > LARGE_FILE ? file.stamp : undefined,
    ran_file: Bun.deepEquals(ranFile, lastFile) ? undefined : storedIdentity(ranFile),
    predecessors: predecessors.length > 0 ? predecessors : undefined,
    is_running: isJobRunning || undefined,
    is_owed: (record.schedule && record.isStartOwed && phase.name !== "spawning") || undefined,
    outcome:
      (isJobNow || hasGivenUp) && outcome ? { result: outcome.result, ...storedReason(outcome.reason) } : undefined,
    // Store a running service as already recovered, so that its recovery needs no write that would wake the disk.
    failure:
      phase.name === "running" && !isJobNow
        ? undefined
        : failure && { kind: failure.kind, ...storedReason(failure.reason) },
    last_exit: lastExit,
    forced_stop: record.forcedStop,
    has_daemonized: record.hasDaemonized || undefined,
    died_young: record.diedYoung || undefined,
  };
}

/** A record's entry in each file; undefined where it has none. */
export function entriesOf(record: ServiceRecord): Partial<Record<StateFile, unknown>> {
  const { wanted, schedule, phase, accepted } = record;
  const settled = (phase.name === "spawning" ? undefined : schedule?.owedSince) ?? schedule?.settled;
  const settings = runOf(record)?.settings ?? accepted?.settings;
  const rule = settings && { signal: settings.stopSignal, timeout: settings.stopTimeout };
  return {
    "stopped.json": wanted === "down" || undefined,
    "jobs.json": schedule && { schedule: schedule.expression, timezone: schedule.timezone, settled },
    // If there are no settings, keep the stored rule, which may still be needed to stop leftovers.
    ...(rule && { "stop-rules.json": Bun.deepEquals(rule, DEFAULT_STOP_RULE) ? undefined : rule }),
    "services.json": serviceEntry(withKnownEnd(record)),
  };
}

const isTime = (time: unknown): time is number =>
  Number.isInteger(time) && Number(time) >= 0 && Number(time) < Date.UTC(9000, 0);

function readSchedule(value: unknown, localZone: Zone): Schedule | undefined {
  if (!hasShape(value, { schedule: "string", timezone: "string?" }) || !isTime(value.settled)) return undefined;
  const { schedule, timezone, settled } = value as { schedule: string; timezone?: string; settled: number };
  return attempt(() => scheduleFrom({ expression: schedule, timezone }, settled, localZone));
}

/** The lines are parsed anew, so that what is stored does not depend on how a version holds its settings. */
function readAccepted(value: unknown): Accepted | undefined {
  if (!hasShape(value, { revision: "string", directives: "string[]" })) return undefined;
  const { revision, directives } = value as { revision: string; directives: string[] };
  const { settings, problems } = parseDirectives(directives.join("\n"));
  return problems.length > 0 ? undefined : { revision, directives, settings };
}

function readIdentity(value: unknown): FileIdentity | undefined {
  if (!hasShape(value, { path: "string?", id: "string", revision: "string", words: "number[]" })) return undefined;
  return {
    path: value.path as string | undefined,
    fileId: value.id as string,
    revision: value.revision as string,
    words: value.words as number[],
  };
}

function readReason({ reason, reason_code }: Record<string, unknown>): Reason {
  const code = REASON_CODES.find((known) => known === reason_code);
  return code ? { code, text: String(reason) } : reasonOfOldSentence(String(reason));
}

function readFailure(value: unknown): Failure | undefined {
  if (!hasShape(value, { reason: "string" })) return undefined;
  const kind = FAILURE_KINDS.find((known) => known === value.kind);
  return kind && { kind, reason: readReason(value) };
}

function readOutcome(value: unknown): ServiceRecord["outcome"] {
  if (!hasShape(value, { reason: "string" })) return undefined;
  const result = RESULTS.find((known) => known === value.result);
  return result && { attempt: 0, result, reason: readReason(value) };
}

function readLastExit(value: unknown): ServiceRecord["lastExit"] {
  if (!isRecord(value) || !isTime(value.time)) return undefined;
  const { code, signal, time } = value;
  return { code: typeof code === "number" ? code : null, signal: typeof signal === "string" ? signal : null, time };
}

function readForcedStop(value: unknown): ServiceRecord["forcedStop"] {
  const { time, opener: stored } = isRecord(value) ? value : {};
  if (!isStopRule(value) || !isTime(time)) return undefined;
  const opener = STOP_OPENERS.find((known) => known === stored);
  return { signal: value.signal, timeout: value.timeout, time, ...(opener && { opener }) };
}

export interface Restored {
  readonly record: ServiceRecord;
  /** Whether it is a job whose run was under way. */
  readonly wasRunning: boolean;
  /** A large file that still has this stamp has the revision of the record's last file. */
  readonly stamp: string | undefined;
}

/** Rebuilds a record from the state files. It skips any value that it does not understand, and keeps the rest. */
export function restore(name: string, entryIn: (file: StateFile) => unknown, localZone: Zone): Restored {
  const stored = entryIn("services.json");
  const entry = isRecord(stored) ? stored : {};
  const accepted = readAccepted(entry.accepted);
  const lastFile = readIdentity(entry.file);
  const failure = readFailure(entry.failure);
  const hasGivenUp = failure?.kind === "gave-up" && entry.outcome !== undefined;
  const record: ServiceRecord = {
    ...newRecord(name),
    replica: hasShape(entry.replica, { of: "string", number: "number" })
      ? { of: String(entry.replica.of), number: Number(entry.replica.number) }
      : undefined,
    wanted: entryIn("stopped.json") === true ? "down" : "up",
    isImported: (entry.is_imported === true && entryIn("stopped.json") === true) || undefined,
    schedule: readSchedule(entryIn("jobs.json"), localZone),
    accepted,
    lastFile,
    ranFile: readIdentity(entry.ran_file) ?? lastFile,
    predecessors: hasShape(entry, { predecessors: "string[]" }) ? (entry.predecessors as string[]) : [],
    // Services and one-offs run at each start of cronmon, unless cronmon gave up on them after `max-restarts`.
    isStartOwed: entry.is_owed === true || (accepted !== undefined && !isJob(accepted.settings) && !hasGivenUp),
    outcome: readOutcome(entry.outcome),
    failure,
    lastExit: readLastExit(entry.last_exit),
    forcedStop: readForcedStop(entry.forced_stop),
    hasDaemonized: entry.has_daemonized === true,
    diedYoung: entry.died_young === true,
  };
  return {
    record,
    wasRunning: entry.is_running === true,
    stamp: typeof entry.stamp === "string" ? entry.stamp : undefined,
  };
}
