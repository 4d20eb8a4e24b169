/** The format of a service's record in a handover. `storedAs` keeps the stored name of a field that was renamed. */

import {
  among,
  type Fields,
  type Form,
  flag,
  list,
  nullable,
  number,
  object,
  optional,
  storedAs,
  text,
  variants,
} from "../../base/form";
import type { ExitStatus } from "../../process/exit";
import { STOP_OPENERS } from "../../process/stop-progress";
import type { IgnoredDirective } from "../../script/directives";
import type { Fingerprint } from "../../script/fingerprint";
import { reasonOfOldSentence } from "../../service/older-releases";
import { REASON_CODES, type Reason, type WordedReason } from "../../service/reasons";
import type * as record from "../../service/record";
import { FAILURE_KINDS, RESULTS } from "../../service/record";
import { RUN_CAUSES } from "../../service/run-notes";
import type { Schedule } from "../../service/schedule";
import { worded } from "../../service/sentences";
import { scope, settings, signal } from "./settings-form";

const EXIT_FIELDS: Fields<ExitStatus> = { code: nullable(number), signal: nullable(text) };
export const exitStatus = object<ExitStatus>(EXIT_FIELDS);
export const runId = storedAs("owner", number);

const wordedReason = object<WordedReason>({ code: among(...REASON_CODES), text });

/** A reason is handed over as its code and its text, so that its other fields can change between releases. */
const reason: Form<Reason> = {
  read: (json, path) => (typeof json === "string" ? reasonOfOldSentence(json) : wordedReason.read(json, path)),
  write: worded,
};

const failure = object<record.Failure>({ kind: among(...FAILURE_KINDS), reason });
const blocker = object<record.Blocker>({ reason, needs: among("time", "start", "repair") });
const opener = optional(among(...STOP_OPENERS));

const identity = object<record.FileIdentity>({
  path: optional(text),
  fileId: text,
  revision: text,
  words: list(number),
});

const file = object<record.ServiceFile>({
  name: text,
  path: text,
  isExecutable: flag,
  isLink: flag,
  size: number,
  stamp: text,
  fileId: text,
  changedAt: number,
  revision: text,
  fingerprint: object<Fingerprint>({ code: optional(number), words: list(number) }),
  ignored: optional(list(object<IgnoredDirective>({ line: number, name: text }))),
});

const schedule = object<Schedule>({
  expression: text,
  timezone: optional(text),
  jitter: optional(number),
  seed: optional(text),
  settled: number,
  next: optional(number),
  owedSince: optional(number),
});

const run = object<record.RunInfo>({
  settings,
  code: optional(number),
  pid: number,
  runId,
  since: number,
  startedAt: number,
  isDaemon: flag,
  wasPortTaken: optional(flag),
  doubtedPort: optional(number),
  failedChecks: optional(number),
  samplesOverLimit: optional(number),
  timeOverCpuLimit: optional(number),
  isOutdated: flag,
  isRestartAsked: flag,
  restartAt: optional(number),
  statusText: optional(text),
  reload: optional(
    object<NonNullable<record.RunInfo["reload"]>>({
      isOver: flag,
      isAskedAgain: optional(flag),
      failure: optional(text),
    }),
  ),
  isYoung: optional(flag),
  haltedBy: optional(text),
  isReloading: optional(flag),
  extendedUntil: optional(number),
  watchdog: optional(object<NonNullable<record.RunInfo["watchdog"]>>({ interval: number, until: number })),
  keptBecause: optional(reason),
  movedTo: optional(text),
  isScriptDisabled: optional(flag),
});

const livePhase = object<record.LivePhase>({
  name: among("starting", "running"),
  run,
  unreadyReason: optional(text),
  blocker: optional(blocker),
});

const phase = variants<record.Phase>(({ name }) => name, {
  idle: object<{ name: "idle" }>({ name: among("idle") }),
  backoff: object<Extract<record.Phase, { name: "backoff" }>>({
    name: among("backoff"),
    until: number,
    reason: optional(reason),
    isUnusable: optional(flag),
  }),
  waiting: object<record.WaitingPhase>({
    name: among("waiting"),
    blocker: optional(blocker),
    conditions: optional(
      object<NonNullable<record.WaitingPhase["conditions"]>>({
        areMet: storedAs("hold", flag),
        reason: optional(reason),
        until: number,
      }),
    ),
  }),
  starting: livePhase,
  running: livePhase,
  stopping: object<record.StoppingPhase>({
    name: among("stopping"),
    run,
    stage: among("asked", "killed", "stuck"),
    until: number,
    reason,
    cause: among("request", "fault", "exit"),
    failure: optional(failure),
    scope,
    isSignalled: flag,
    opener,
    signalAt: optional(number),
    hasExited: flag,
  }),
});

export const serviceRecord: Form<record.ServiceRecord> = object<record.ServiceRecord>({
  name: text,
  replica: optional(object<record.Replica>({ of: text, number })),
  file: optional(file),
  lastFile: optional(identity),
  ranFile: optional(identity),
  predecessors: list(text),
  accepted: optional(object<record.Accepted>({ revision: text, directives: list(text), settings })),
  problem: optional(reason),
  warnings: list(text),
  wanted: among("up", "down"),
  isImported: optional(flag),
  isShuttingDown: flag,
  isStartOwed: flag,
  startCause: optional(among(...RUN_CAUSES)),
  phase,
  schedule: optional(schedule),
  attempts: number,
  lastAttempt: optional(number),
  runs: number,
  backoffStep: number,
  retries: optional(number),
  outcome: optional(object<record.Outcome>({ attempt: number, result: among(...RESULTS), reason })),
  failure: optional(failure),
  lastExit: optional(object<ExitStatus & { time: number }>({ ...EXIT_FIELDS, time: number })),
  forcedStop: optional(object<record.ForcedStop>({ signal, timeout: number, opener, time: number })),
  hasDaemonized: flag,
  diedYoung: flag,
  cutShortRunId: storedAs("cutShortOwner", optional(number)),
});
