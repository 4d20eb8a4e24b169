/** Gives each replica of a script its own record, and passes the script's events on to those records. */
import { replicaNames } from "../script/addresses";
import type { ScriptEvent } from "../service/events";
import { isListed, isReplicated } from "../service/queries";
import type { ServiceRecord } from "../service/record";
import type { Driver } from "../service/run/driver";

interface Services {
  recordOf(name: string): ServiceRecord | undefined;
  driverOf(name: string): Driver;
  /** Whether a file in the scripts folder has this name. Such a file takes priority over a replica. */
  isScript(name: string): boolean;
}

export class Replicas {
  readonly #services: Services;
  /** The names of each script's replicas. Some may since have been retired, or have become names of scripts. */
  readonly #names = new Map<string, Set<string>>();

  constructor(services: Services) {
    this.#services = services;
  }

  note({ name, replica }: ServiceRecord): void {
    if (replica) this.#names.set(replica.of, (this.#names.get(replica.of) ?? new Set<string>()).add(name));
  }

  /** The script's replicas in the order of their numbers, including those that are being removed. */
  of(script: string): ServiceRecord[] {
    const names = this.#names.get(script);
    if (!names) return [];
    const records = [...names]
      .flatMap((name) => this.#services.recordOf(name) ?? [])
      .filter(({ replica }) => replica?.of === script);
    if (records.length === 0) this.#names.delete(script);
    return records.sort((a, b) => (a.replica?.number ?? 0) - (b.replica?.number ?? 0));
  }

  /** The script's own record, and its replicas. */
  family(script: string): ServiceRecord[] {
    const own = this.#services.recordOf(script);
    return [...(own ? [own] : []), ...this.of(script)];
  }

  /** The services that a name means in a command or in `after`: its replicas if it has any, or else itself. */
  standingFor(name: string): string[] {
    const record = this.#services.recordOf(name);
    const replicas = record && isReplicated(record) ? this.of(name).filter(({ accepted }) => accepted) : [];
    return replicas.length > 0 ? replicas.map((one) => one.name) : [name];
  }

  /** The services to show, or to wait for, under this name. */
  listedUnder(name: string): string[] {
    return this.family(name)
      .filter(isListed)
      .map((one) => one.name);
  }

  /** Passes `event` on to the replicas. Call this after the script's own record has handled the event. */
  follow(script: ServiceRecord, event: ScriptEvent): void {
    const { recordOf, driverOf, isScript } = this.#services;
    const { file, accepted } = script;
    const wanted = replicaNames(script.name, accepted?.settings.replicas);
    const why = { replicasLeft: accepted && wanted.length, isScriptDisabled: file?.isExecutable === false };
    for (const { name } of this.of(script.name))
      if (!wanted.includes(name)) driverOf(name).send({ type: "script", file: undefined, ...why });
    for (const [index, name] of wanted.entries()) {
      if (isScript(name) || !file || !accepted) continue;
      const replica = { of: script.name, number: index + 1 };
      const isNew = recordOf(name)?.replica?.of !== script.name || !recordOf(name)?.accepted;
      const driver = driverOf(name);
      const isImport = script.isImported;
      if (isNew)
        driver.send(script.wanted === "down" ? { type: "stop", isImport } : { type: "start", addsNoRun: true });
      // After an edit that was refused, a new replica gets the last good settings, as the others have.
      if (isNew && script.problem)
        driver.send({
          type: "script",
          replica,
          file: { ...file, revision: accepted.revision },
          configuration: accepted,
        });
      driver.send({ ...event, replica });
    }
  }
}
