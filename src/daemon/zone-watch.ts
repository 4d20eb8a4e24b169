/** Notices a change of the time zone in which schedules run. */
import { attempt } from "../base/errors";
import { statIfExists } from "../base/files";
import { chooseZone, zoneDoubt } from "../base/zone";
import { sharedEnvFileOf, sharedVariables, ZONE_VARIABLE } from "../script/environment";

/** Keeps the supervisor in the zone that `scripts/.env` names, or else in that of its own TZ or of the machine. */
export class ZoneWatch {
  readonly #scripts: string;
  #stamp: string | undefined;
  #doubt: string | undefined;

  constructor(scripts: string) {
    this.#scripts = scripts;
    this.hasChanged();
  }

  /** Whether the zone may have changed since the last call. */
  hasChanged(): boolean {
    const stamps = [this.#scripts, sharedEnvFileOf(this.#scripts), "/etc/localtime"].map((path) =>
      attempt(() => statIfExists(path)),
    );
    const [folder, ...files] = stamps;
    const stamp = files.map((stats) => `${stats?.ino}:${stats?.ctimeMs}`).join();
    // If the folder has been moved away, its .env has not been deleted, so keep the zone.
    if (stamp === this.#stamp || !folder) return false;
    this.#stamp = stamp;
    chooseZone(sharedVariables(this.#scripts).get(ZONE_VARIABLE) || undefined);
    this.#doubt = zoneDoubt();
    return true;
  }

  get hasDoubt(): boolean {
    return this.#doubt !== undefined;
  }

  /** Returns why the zone may not be the intended one, only once after each change. */
  takeDoubt(): string | undefined {
    const doubt = this.#doubt;
    this.#doubt = undefined;
    return doubt;
  }
}
