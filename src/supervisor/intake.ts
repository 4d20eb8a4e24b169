/** Turns what a scan of the folder has found into events for the services. */

import type { ScriptChange, ScriptFolder } from "../folder/folder";
import type { Script } from "../folder/scan";
import { replicaNames, splitReplicaName } from "../script/addresses";
import { NO_FINGERPRINT } from "../script/fingerprint";
import type { Reading } from "../script/prepare";
import type { ScriptEvent, ServiceEvent } from "../service/events";
import { identityOf, isLive, scriptNameOf } from "../service/queries";
import type { Reason } from "../service/reasons";
import type { FileIdentity, ServiceRecord } from "../service/record";
import { missingDependency, spelledOut } from "./dependencies";
import { isLaterVersion, RenameFinder } from "./renames";

const MOST_SERVICES = 2000;

interface Sources {
  readonly folder: ScriptFolder;
  records(): ServiceRecord[];
  recordOf(name: string): ServiceRecord | undefined;
  hasProcesses(record: ServiceRecord): boolean;
  readScript(path: string): Reading;
}

function scriptEvent(script: Script | undefined, read: (path: string) => Partial<Reading>): ScriptEvent {
  const { fingerprint = NO_FINGERPRINT, ignored = [], ...reading } = script?.isExecutable ? read(script.path) : {};
  return { type: "script", file: script && { ...script, fingerprint, ignored }, ...reading };
}

const identityIn = ({ file }: ScriptEvent): FileIdentity | undefined =>
  file?.isExecutable ? identityOf(file) : undefined;

/** Treats an unknown name in `after` like any bad directive, so that a running service keeps its last good settings. */
function withAfterChecked(
  look: ScriptEvent,
  record: ServiceRecord | undefined,
  names: () => string[],
  recordOf: Sources["recordOf"],
): ScriptEvent {
  const { accepted, phase, lastFile } = record ?? {};
  const added = look.configuration?.settings.after.filter((name) => !accepted?.settings.after.includes(name)) ?? [];
  const isInUse =
    phase &&
    accepted &&
    (isLive(phase) || accepted.settings.replicas !== undefined || lastFile?.revision === look.file?.revision);
  if (look.problem !== undefined || !isInUse || added.length === 0) return look;
  const known = names().flatMap((name) => [name, ...replicaNames(name, recordOf(name)?.accepted?.settings.replicas)]);
  const missing = added.flatMap((name) => spelledOut(name, new Set(known))).find((name) => !known.includes(name));
  return missing === undefined
    ? look
    : {
        ...look,
        problem: missingDependency(
          missing,
          known.filter((name) => name !== record?.name),
        ),
      };
}

/** If a script and a replica have the same name, the script always wins, so that a reboot gives the same result. */
function withNamesChecked(look: ScriptEvent, name: string, names: () => string[]): ScriptEvent {
  const count = look.configuration?.settings.replicas;
  const taken = count === undefined || look.problem ? undefined : new Set(names());
  const clash = taken && replicaNames(name, count).find((one) => taken.has(one));
  return clash ? { ...look, problem: { code: "name-clash", name: clash } } : look;
}

/** Whether this is a different file from the remembered one. If so, it must not run with the remembered settings. */
function isStranger(look: ScriptEvent, record: ServiceRecord | undefined): boolean {
  const file = identityIn(look);
  if (look.problem === undefined || !file || !record?.accepted || record.file) return false;
  return !isLaterVersion(record.lastFile, file);
}

/** What made a script unusable, such as a missing interpreter, can be put right outside the folder. */
export const isWorthRereading = ({ problem, phase, file }: ServiceRecord): boolean =>
  problem !== undefined ||
  (file !== undefined && !file.ignored) ||
  (phase.name === "backoff" && phase.isUnusable === true);

/** The scripts that exceed the limit on services. Those that already have accepted settings keep their places. */
function overTheLimit(scripts: ReadonlyMap<string, Script | undefined>, sources: Sources): Set<string> {
  if (sources.folder.scripts.size + scripts.size <= MOST_SERVICES) return new Set();
  const all = new Map([...sources.folder.scripts, ...scripts]);
  const names = [...all.keys()].filter((name) => all.get(name)?.isExecutable);
  const rank = (name: string): number => (sources.recordOf(name)?.accepted ? 0 : 1);
  return new Set(names.sort((a, b) => rank(a) - rank(b)).slice(MOST_SERVICES));
}

/** What was imported and never started stays stopped under a new name, since its old manager may still run it. */
function stopsOfRenamedImports(
  looks: ReadonlyMap<string, ScriptEvent>,
  { records, recordOf }: Sources,
  fileNow: (record: ServiceRecord) => FileIdentity | undefined,
): [string, ServiceEvent][] {
  const imports = records().filter(({ isImported, replica }) => isImported && !replica);
  const renames = new RenameFinder(imports, fileNow);
  return [...(imports.length > 0 ? looks : [])].flatMap(([name, look]): [string, ServiceEvent][] => {
    const file = identityIn(look);
    const isNewcomer = file && !isLaterVersion(recordOf(name)?.lastFile, file);
    const isRenamed = isNewcomer && renames.ancestryOf(name, file).predecessors.length > 0;
    return isRenamed ? [[name, { type: "stop", isImport: true }]] : [];
  });
}

/** A generator, which yields at each point where the caller may pause the work. */
export function* eventsFor(
  changes: readonly ScriptChange[],
  sources: Sources,
): Generator<void, [string, ServiceEvent][]> {
  const { folder } = sources;
  const scripts = new Map(changes.map(({ name, after }) => [name, after]));
  const rereads = folder.problem === undefined ? sources.records().filter(isWorthRereading).map(scriptNameOf) : [];
  // A file that has come or gone may have the name of another script's replica.
  const namesakes = changes
    .flatMap(({ name }) => splitReplicaName(name)?.script ?? [])
    .filter((name) => folder.scripts.has(name));
  for (const name of [...rereads, ...namesakes])
    if (!folder.isSettling(name)) scripts.set(name, folder.scripts.get(name));
  const originals = new Set(changes.flatMap(({ name, isOriginal }) => (isOriginal ? name : [])));
  const refused = overTheLimit(scripts, sources);
  const problem: Reason = { code: "too-many-services", limit: MOST_SERVICES };
  const looks = new Map<string, ScriptEvent>();
  const events: [string, ServiceEvent][] = [];
  const names = (): string[] =>
    [...folder.scripts.keys(), ...folder.arriving.map(({ name }) => name)].filter(
      (name) => !scripts.has(name) || scripts.get(name),
    );
  for (const [name, script] of scripts) {
    const record = sources.recordOf(name);
    const look = refused.has(name)
      ? { ...scriptEvent(script, () => ({})), problem }
      : withNamesChecked(
          withAfterChecked(scriptEvent(script, sources.readScript), record, names, sources.recordOf),
          name,
          names,
        );
    if (isStranger(look, record)) events.push([name, { type: "script", file: undefined }]);
    events.push([name, originals.has(name) ? { ...look, isOriginal: true } : look]);
    looks.set(name, look);
    yield;
  }
  if (changes.length === 0) return events;

  const candidates = sources
    .records()
    .filter((record) => record.predecessors.length > 0 || sources.hasProcesses(record));
  const fileNow = (record: ServiceRecord): FileIdentity | undefined => {
    const [name, { file, lastFile }] = [scriptNameOf(record), record];
    const look = looks.get(name);
    if (look) return identityIn(look);
    return file?.isExecutable && !folder.isSettling(name) ? lastFile : undefined;
  };
  const renames = new RenameFinder(candidates, fileNow);
  events.push(...stopsOfRenamedImports(looks, sources, fileNow));
  for (const { name } of candidates.length > 0 ? changes : []) {
    const look = looks.get(name);
    const file = look && identityIn(look);
    const { predecessors = [], movedFrom = [] } = file ? renames.ancestryOf(name, file) : {};
    const earlier = sources.recordOf(name)?.predecessors ?? [];
    if (predecessors.length > 0)
      events.push([name, { type: "predecessors", names: [...new Set([...earlier, ...predecessors])] }]);
    for (const former of movedFrom) events.push([former, { type: "moved", to: name }]);
    yield;
  }
  return events;
}
