/** The logs of all services, and the pipes that lead to them. */

import { existsSync } from "node:fs";
import { attempt } from "../base/errors";
import { requireDescriptors } from "../base/files";
import type { UnblockingOutput } from "../base/unblocking-output";
import { Capture, type SavedCapture } from "../logs/capture";
import { Echo } from "../logs/echo";
import { logPath } from "../logs/paths";
import { PipeBudget } from "../logs/pipe-budget";
import type { Settings } from "../script/settings";

interface LogOptions {
  /** If undefined, no logs are kept. */
  readonly folder: string | undefined;
  readonly echo: UnblockingOutput | undefined;
  warn(service: string, message: string): void;
  onFault(path: string, error: unknown): void;
}

export class ServiceLogs {
  readonly #options: LogOptions;
  readonly #captures = new Map<string, Capture>();
  readonly #budget = new PipeBudget();

  constructor(options: LogOptions) {
    this.#options = options;
  }

  adopt(saved: readonly [string, SavedCapture][]): void {
    for (const [name, capture] of saved) this.captureOf(name)?.adopt(capture);
  }

  save(): [string, SavedCapture][] {
    return [...this.#captures].flatMap(([name, capture]): [string, SavedCapture][] => {
      const saved = capture.save();
      return saved ? [[name, saved]] : [];
    });
  }

  /** The reading ends of the pipes. */
  get pipes(): number[] {
    return [...this.#captures.values()].flatMap(({ fd }) => fd ?? []);
  }

  pathOf(service: string): string | undefined {
    return this.#options.folder && logPath(this.#options.folder, service);
  }

  captureOf(service: string): Capture | undefined {
    const { echo, warn, onFault } = this.#options;
    const path = this.pathOf(service);
    if (path !== undefined && !this.#captures.has(service)) {
      const capture = new Capture(path, (message) => warn(service, message), this.#budget);
      capture.file.onFault = onFault;
      capture.echo = echo && new Echo(service, echo);
      this.#captures.set(service, capture);
    }
    return this.#captures.get(service);
  }

  /** Makes the pipes that these services lack, and returns whether it has made any. */
  openPipes(services: readonly string[]): boolean {
    const lacking = services.flatMap((name) => this.captureOf(name) ?? []).filter(({ fd }) => fd === undefined);
    const open = (capture: Capture): number => {
      requireDescriptors();
      return capture.open();
    };
    return lacking.filter((capture) => attempt(() => open(capture))).length > 0;
  }

  setRotation(service: string, { logSize, logKeep, logCompress }: Settings): void {
    this.captureOf(service)?.file.setRotation({ size: logSize, keep: logKeep, compresses: logCompress });
  }

  /** Retries the logs that could not be written. If the folder is gone, recreates the logs of running services. */
  repair(isRunning: (service: string) => boolean): void {
    const { folder } = this.#options;
    const isFolderGone = folder !== undefined && !existsSync(folder);
    for (const [name, { file }] of this.#captures)
      if (file.isFailing || (isFolderGone && isRunning(name))) file.repair();
  }

  release(service: string): void {
    void this.#captures.get(service)?.close();
    this.#captures.delete(service);
  }

  async close(): Promise<void> {
    await Promise.all(this.#captures.values().map((capture) => capture.close()));
  }
}
