/** Writes the state files as the records change, and reads them for the next supervisor. */

import { join } from "node:path";
import { Alarm, type Clock } from "../base/clock";
import { attempt } from "../base/errors";
import { isRecord } from "../base/shape";
import { localZone } from "../base/zone";
import type { Zone } from "../base/zone-rules";
import { UTC } from "../base/zone-rules";
import { readStateFile, type StateFiles, writeStateFile } from "../instance/state-folder";
import { DEFAULT_STOP_RULE, type StopRule } from "../process/stop-progress";
import { isStopRule } from "../process/stored-stop-rule";
import type { SweepRule } from "../process/sweep";
import { splitReplicaName } from "../script/addresses";
import type { FileIdentity, Replica, ServiceRecord } from "../service/record";
import { entriesOf, type Restored, restore, STATE_FILES, type StateFile, storedIdentity } from "./stored-form";

/** Purely informative changes, such as a last exit, are written at most this often. */
const LAZY_INTERVAL = 50;
/** Such a write waits this long, so that a crash and its restart share one write and neither is delayed. */
const LAZY_DELAY = 20;

function textOf(entries: Iterable<readonly [name: string, json: string]>): string {
  const lines = [...entries].map(([name, json]) => `\n${JSON.stringify(name)}:${json}`);
  return `{"version":1,"services":{${lines.join(",")}\n}}\n`;
}

/** Keeps the lasting part of each record in the state files. A failure to write causes only a warning. */
export class Store {
  readonly #files: StateFiles | undefined;
  readonly #clock: Clock;
  readonly #alarm: Alarm;
  /** For each file, each service's entry as JSON. */
  readonly #entries = new Map<StateFile, Map<string, string>>();
  /** For each file that is behind, the services whose entries have changed; "all" if it has to be written whole. */
  readonly #unwritten = new Map<StateFile, Set<string> | "all">();
  /** The files with changes stored beside them. Older releases do not read those changes, and would see old data. */
  readonly #amended = new Set<StateFile>();
  #isUrgent = false;
  #lastWrite = -Infinity;

  constructor(files: StateFiles | undefined, clock: Clock) {
    this.#files = files;
    this.#clock = clock;
    this.#alarm = new Alarm(clock, () => this.flush());
    for (const file of STATE_FILES) {
      const stored = [...(files?.read(file) ?? [])];
      this.#entries.set(file, new Map(stored.map(([name, value]) => [name, JSON.stringify(value)])));
    }
  }

  get names(): Set<string> {
    return new Set(this.#entries.values().flatMap((entries) => entries.keys()));
  }

  get stopRules(): [string, StopRule][] {
    const rules = [...this.names].map((name) => [name, this.#entry("stop-rules.json", name)]);
    return rules.filter((entry): entry is [string, StopRule] => isStopRule(entry[1]));
  }

  restore(name: string, localZone: Zone): Restored {
    return restore(name, (file) => this.#entry(file, name), localZone);
  }

  /** A change that affects whether or how a service runs is written before the current task ends. */
  note(record: ServiceRecord, before?: ServiceRecord): void {
    const decides =
      record.schedule !== undefined ||
      (["accepted", "lastFile", "predecessors", "hasDaemonized"] as const).some(
        (field) => record[field] !== before?.[field],
      );
    for (const [file, value] of Object.entries(entriesOf(record)) as [StateFile, unknown][]) {
      this.#set(file, record.name, value, decides || file !== "services.json");
    }
  }

  forget(name: string): void {
    for (const file of STATE_FILES) this.#set(file, name, undefined, false);
  }

  flushUrgent(): void {
    if (this.#isUrgent) this.flush();
  }

  flush(): void {
    this.#isUrgent = false;
    this.#alarm.set(undefined);
    for (const [file, names] of this.#unwritten) {
      if (this.#write(file, names)) this.#unwritten.delete(file);
      else this.#unwritten.set(file, "all");
      this.#lastWrite = this.#clock.now();
    }
  }

  /** Leaves each file complete by itself, for whichever release comes next. */
  flushWhole(): void {
    for (const file of this.#amended) this.#unwritten.set(file, "all");
    this.repair();
  }

  /** Resolves when what has been noted is safe from a power cut, or cannot be made so. */
  async synced(): Promise<void> {
    this.flush();
    await this.#files?.synced();
  }

  /** Writes anew what has been deleted, or could not be written. */
  repair(): void {
    for (const [file, entries] of this.#entries) {
      if (entries.size > 0 && this.#files?.isMissing(file)) this.#unwritten.set(file, "all");
    }
    this.flush();
  }

  #write(file: StateFile, names: ReadonlySet<string> | "all"): boolean {
    const entries = this.#entries.get(file);
    // Always write `stopped.json` whole, so that an older release sees the user's stops even after a crash.
    const changes =
      names === "all" || file === "stopped.json" ? [] : [...names].map((name) => [name, entries?.get(name)] as const);
    const isAmended = changes.length > 0 && (this.#files?.amend?.(file, changes) ?? false);
    this.#amended[isAmended ? "add" : "delete"](file);
    return isAmended || (this.#files?.write(file, textOf(entries ?? [])) ?? true);
  }

  #entry(file: StateFile, name: string): unknown {
    const json = this.#entries.get(file)?.get(name);
    return json === undefined ? undefined : JSON.parse(json);
  }

  #set(file: StateFile, name: string, value: unknown, isUrgent: boolean): void {
    const entries = this.#entries.get(file);
    const json = value === undefined ? undefined : JSON.stringify(value);
    if (json === entries?.get(name)) return;
    if (json === undefined) entries?.delete(name);
    else entries?.set(name, json);
    const names = this.#unwritten.get(file) ?? new Set();
    if (names !== "all") this.#unwritten.set(file, names.add(name));
    if (isUrgent && !this.#isUrgent) queueMicrotask(() => this.flushUrgent());
    this.#isUrgent ||= isUrgent;
    if (!this.#alarm.isSet) this.#alarm.set(Math.max(this.#clock.now() + LAZY_DELAY, this.#lastWrite + LAZY_INTERVAL));
  }
}

const readOrEmpty = (folder: string, file: StateFile): Map<string, unknown> =>
  attempt(() => readStateFile(join(folder, file))) ?? new Map();

/** Reads the stored records without changing any file, for a process that is not the supervisor. */
export function storedRecords(folder: string): (name: string) => Restored {
  const files = new Map(STATE_FILES.map((file) => [file, readOrEmpty(folder, file)]));
  return (name) => restore(name, (file) => files.get(file)?.get(name), localZone);
}

/** The replicas that the last supervisor had, by name. */
export function storedReplicas(folder: string): Map<string, Replica> {
  const stored = storedRecords(folder);
  const names = [...readOrEmpty(folder, "services.json").keys()].filter(splitReplicaName);
  return new Map(
    names.flatMap((name) => {
      const { replica } = stored(name).record;
      return replica ? [[name, replica]] : [];
    }),
  );
}

/** For a process that holds the journal's lock in place of a supervisor. Throws if it cannot be written. */
export function storeUserStops(folder: string, names: readonly string[], isStopped: boolean): void {
  const before = new Set(readOrEmpty(folder, "stopped.json").keys());
  const replicas = [...storedReplicas(folder)].filter(([, { of }]) => names.includes(of)).map(([name]) => name);
  const meant = new Set([...names, ...replicas]);
  const after = isStopped ? before.union(meant) : before.difference(meant);
  if (after.size === before.size) return;
  writeStateFile(folder, "stopped.json", textOf([...after].map((name) => [name, "true"])));
}

/**
 * Marks services as imported; call it after `storeUserStops`. It stores each file's identity, so that the next
 * supervisor recognises an import after a rename.
 */
export function storeImports(folder: string, files: ReadonlyMap<string, FileIdentity | undefined>): void {
  const entries = readOrEmpty(folder, "services.json");
  const replicas = [...storedReplicas(folder)].filter(([, { of }]) => files.has(of)).map(([name]) => name);
  for (const name of [...files.keys(), ...replicas]) {
    const [entry, file] = [entries.get(name), storedIdentity(files.get(name))];
    entries.set(name, { ...(isRecord(entry) && entry), is_imported: true, ...(file && { file }) });
  }
  writeStateFile(folder, "services.json", textOf([...entries].map(([name, entry]) => [name, JSON.stringify(entry)])));
}

/** Reads how to stop each service, for when no supervisor is running. */
export function readStopRules(folder: string): [string, SweepRule][] {
  const [rules, services] = [readOrEmpty(folder, "stop-rules.json"), readOrEmpty(folder, "services.json")];
  return [...new Set([...rules.keys(), ...services.keys()])].map((name) => {
    const entryIn = (file: StateFile): unknown => (file === "services.json" ? services.get(name) : undefined);
    const { accepted, hasDaemonized } = restore(name, entryIn, UTC).record;
    const rule = rules.get(name);
    return [
      name,
      { ...(isStopRule(rule) ? rule : DEFAULT_STOP_RULE), scope: hasDaemonized ? "tree" : accepted?.settings.kill },
    ];
  });
}
