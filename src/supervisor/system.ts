/** The boundary between the supervisor and the machine. */

import type { Clock } from "../base/clock";
import type { Zone } from "../base/zone-rules";
import type { FolderSource } from "../folder/source";
import type { FileWatcher } from "../folder/watched-files";
import type { StateFiles } from "../instance/state-folder";
import type { Journaler } from "../journal/events";
import type { Reading } from "../script/prepare";
import type { Settings } from "../script/settings";
import type { AlertEvent } from "../service/events";
import type { Reason } from "../service/reasons";
import type { ServiceRecord } from "../service/record";
import type { Run, Send } from "../service/run/driver";
import type { RunNote } from "../service/run-notes";
import type { Listeners } from "./held-sockets";

/** All that the supervisor asks of the machine. The simulation stands in for it. */
export interface System {
  readonly clock: Clock;
  readonly zone: Zone;
  readonly journal: Journaler;
  readonly folder: FolderSource;
  /** If undefined, no state is stored. */
  readonly files: StateFiles | undefined;
  /** Whether a daemon may be hidden, so that only the time at which it appears tells whose it is. */
  readonly hidesProcesses?: boolean;
  readonly listeners: Listeners;
  /** Watches files for a script until the function that it returns is called. */
  watchFiles(script: string, settings: Settings, watcher: FileWatcher): () => void;
  readScript(path: string): Reading;
  /** Called with the services that a scan of the folder has found, before any of them starts. */
  expect?(services: readonly string[]): void;
  /** Throws if the process cannot be created. */
  spawn(record: ServiceRecord, send: Send): Run;
  /** Takes up the processes of a run from before an upgrade. */
  adopt(record: ServiceRecord, send: Send): Run;
  checkConditions(record: ServiceRecord): Promise<Reason | undefined>;
  /** The alert has the last output of `outputOf`, or else of the service itself. */
  alert(service: string, event: AlertEvent, reason: string, outputOf?: string): void;
  noteRun(record: ServiceRecord, note: RunNote): void;
  /** Called for each new record, and for each change to a record. */
  noteRecord?(record: ServiceRecord, before: ServiceRecord | undefined): void;
  noteRename?(from: string, to: string): void;
  /** The last lines that a service has printed after `since`, which is on the wall clock. */
  lastOutput(service: string, since: number): string[];
  /** Lets go of a removed service. False while a process that it disowned may still print to its log. */
  release(service: string): boolean;
  /** Called after the services have been started, to finish what the last supervisor left undone. */
  settleIn?(): void;
  /** Chores for every few seconds. */
  tidy?(): void;
}
