/**
 * Checks the conditions of `wait-for`. A helper process checks files, since a hung mount would block the supervisor.
 */

import { resolve } from "node:path";
import { within } from "../../base/clock";
import { describeError } from "../../base/errors";
import { expandTilde, homeFolder } from "../../instance/instance";
import { Helper } from "../../process/helper";
import type { ProcessTracker } from "../../process/tracker";
import { environmentFor } from "../../script/environment";
import type { Condition, Settings } from "../../script/settings";
import type { Reason } from "../reasons";
import { runCheck } from "./checks";

const TIMEOUT = 4000;
/** In mountinfo, a backslash and a space are in octal. */
const IS_MOUNT_POINT = String.raw`cd -P "$1" && here=$(pwd -P | sed 's/\\/\\134/g; s/ /\\040/g') || exit
while read -r _ _ _ _ point _; do [ "$point" = "$here" ] && exit; done < /proc/self/mountinfo; exit 1`;

export class Conditions {
  readonly #tracker: ProcessTracker;
  readonly #scripts: string;
  /** The running helper of each service. While one hangs, no second one is started. */
  readonly #helpers = new Map<string, Helper>();

  constructor(tracker: ProcessTracker, scripts: string) {
    this.#tracker = tracker;
    this.#scripts = scripts;
  }

  /** Resolves with the reason for the first unmet condition, or with undefined if all are met. */
  async check(name: string, settings: Settings): Promise<Reason | undefined> {
    for (const condition of settings.waitFor ?? []) {
      const unmet = await this.#checkOne(name, settings, condition).catch(
        (error: unknown) => `what cannot be checked: ${describeError(error)}`,
      );
      if (unmet !== undefined) return { code: "condition-unmet", text: `it waits for ${unmet}` };
    }
    return undefined;
  }

  close(): void {
    for (const helper of this.#helpers.values()) helper.kill();
  }

  async #checkOne(name: string, settings: Settings, condition: Condition): Promise<string | undefined> {
    if (condition.kind !== "path" && condition.kind !== "mount") {
      const folder = resolve(homeFolder(), expandTilde(settings.cwd ?? "~"));
      const run = (command: string) =>
        this.#run(name, settings, `cd "$1" 2> /dev/null || cd; shift\n${command}`, folder);
      return runCheck(condition, TIMEOUT, new AbortController().signal, run);
    }
    const began = performance.now();
    const path = resolve(homeFolder(), expandTilde(condition.path));
    const failure = await this.#run(name, settings, condition.kind === "path" ? '[ -e "$1" ]' : IS_MOUNT_POINT, path);
    if (failure === undefined) return undefined;
    const hangs = this.#helpers.has(name) || performance.now() - began >= TIMEOUT;
    return `${condition.kind === "path" ? "the path" : "a mount on"} ${path}${hangs ? ", which does not answer" : ""}`;
  }

  async #run(name: string, settings: Settings, script: string, argument: string): Promise<string | undefined> {
    if (this.#helpers.has(name)) return "timed out";
    // The service's folder and env files may be on the disk that it is waiting for, so the check uses neither.
    const { env } = environmentFor(this.#scripts, { ...settings, cwd: "/", envFiles: [] });
    const launch = {
      command: ["/bin/sh", "-c", script, "sh", argument],
      cwd: "/",
      env: { ...env, CRONMON_SERVICE: name },
      output: "ignore",
    } as const;
    const helper = Helper.start(this.#tracker, name, launch, { timeout: TIMEOUT });
    this.#helpers.set(name, helper);
    const done = helper.done.then((failure) => ({ failure })).finally(() => this.#helpers.delete(name));
    return ((await within(TIMEOUT + 500, done)) ?? { failure: "timed out" }).failure;
  }
}
