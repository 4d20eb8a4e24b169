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
  /** Without them, nothing is remembered. */
  readonly files: StateFiles | undefined;
  /** Whether a daemon may be hidden, so that only the time at which it appears tells whose it is. */
  readonly hidesProcesses?: boolean;
  readonly listeners: Listeners;
  /** Watches files for a script until the function that it returns is called. */
  watchFiles(script: string, settings: Settings, watcher: FileWatcher): () => void;
  readScript(path: string): Reading;
  /** Told, before any of them starts, of the services that a look at the folder has found. */
  expect?(services: readonly string[]): void;
  /** Throws if there is no process. */
  spawn(record: ServiceRecord, send: Send): Run;
  /** Takes up the processes of a run from before an upgrade. */
  adopt(record: ServiceRecord, send: Send): Run;
  checkConditions(record: ServiceRecord): Promise<Reason | undefined>;
  /** The alert has the last output of `outputOf`, or else of the service itself. */
  alert(service: string, event: AlertEvent, reason: string, outputOf?: string): void;
  noteRun(record: ServiceRecord, note: RunNote): void;
  /** Told of each record, and of each change to one. */
  noteRecord?(record: ServiceRecord, before: ServiceRecord | undefined): void;
  noteRename?(from: string, to: string): void;
  /** What a service has printed last, and since this time on the wall clock. */
  lastOutput(service: string, since: number): string[];
  /** Lets go of a removed service. False while a process that it disowned may still print to its log. */
  release(service: string): boolean;
  /** Called once the services have had their start, for what the last supervisor has left undone. */
  settleIn?(): void;
  /** Chores for every few seconds. */
  tidy?(): void;
}
