/** Keeps one watch for each script that has `watch` directives, and tells its services of changes. */
import type { FileWatcher } from "../folder/watched-files";
import type { Settings } from "../script/settings";
import { isReplicated, runOf } from "../service/queries";
import type { ServiceRecord } from "../service/record";
import type { Driver } from "../service/run/driver";
import type { System } from "./system";

interface Services {
  family(script: string): ServiceRecord[];
  driverOf(name: string): Driver;
}

const keyOf = (settings: Settings | undefined): string | undefined =>
  settings?.watch && JSON.stringify([settings.cwd, settings.watch]);

export class Watches {
  readonly #system: System;
  readonly #services: Services;
  readonly #open = new Map<string, { key: string; close(): void }>();

  constructor(system: System, services: Services) {
    this.#system = system;
    this.#services = services;
  }

  /** Call after each change to a script's own record. */
  note({ name, accepted, file, isShuttingDown, replica }: ServiceRecord): void {
    const key = file && !isShuttingDown && !replica ? keyOf(accepted?.settings) : undefined;
    const open = this.#open.get(name);
    if (key === open?.key) return;
    open?.close();
    this.#open.delete(name);
    if (key && accepted)
      this.#open.set(name, { key, close: this.#system.watchFiles(name, accepted.settings, this.#watcherFor(name)) });
  }

  #watcherFor(script: string): FileWatcher {
    const { family, driverOf } = this.#services;
    const { clock } = this.#system;
    return {
      lastStart: () =>
        Math.max(...family(script).map(({ lastAttempt = -Infinity }) => lastAttempt)) - clock.now() + clock.wall(),
      changed(change) {
        const services = family(script).filter((record) => !isReplicated(record) || runOf(record));
        for (const { name } of services) driverOf(name).send({ type: "files-changed", ...change });
      },
      warn: (message) => driverOf(script).send({ type: "warning", message }),
    };
  }
}
