import { closeSync, constants, mkdirSync, mkdtempSync, openSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { attempt } from "../src/base/errors";
import type { Contender, Setup } from "./contenders";
import { endFamily, until } from "./measure";

export interface Start {
  readonly pid: number;
  readonly time: number;
}

/** A folder of services under one supervisor. Each service tells a FIFO when it starts. */
export class Arena implements AsyncDisposable {
  readonly folder: string = mkdtempSync(join(tmpdir(), "bench-"));
  readonly starts = new Map<string, Start>();
  readonly #fifo: number;
  readonly #reader: { read(): Promise<{ done: boolean; value?: string }>; cancel(): Promise<void> };
  readonly #scripts: string[] = [];
  #env: Record<string, string> = { PATH: process.env.PATH ?? "", HOME: this.folder };
  #launched: { pid: number; setup: Setup } | undefined;

  constructor() {
    mkdirSync(join(this.folder, "scripts"));
    Bun.spawnSync(["mkfifo", "started", "go"], { cwd: this.folder });
    this.#fifo = openSync(join(this.folder, "started"), constants.O_RDWR | constants.O_NONBLOCK);
    this.#reader = Bun.file(this.#fifo).stream().pipeThrough(new TextDecoderStream()).getReader();
    void this.#listen();
  }

  get env(): Record<string, string> {
    return this.#env;
  }

  /** The supervisor's topmost process. */
  get pid(): number {
    return this.#launched?.setup.daemonPid?.() ?? this.#launched?.pid ?? 0;
  }

  addService(name: string, body = "exec sleep 100000", directives = ""): void {
    const path = join(this.folder, "scripts", name);
    // A script cannot be opened for writing at the instant when it is executed.
    const draft = join(this.folder, "draft");
    writeFileSync(draft, `#!/bin/sh\n${directives}echo ${name} $$ > ${this.folder}/started\n${body}\n`, {
      mode: 0o755,
    });
    renameSync(draft, path);
    this.#scripts.push(path);
  }

  /** Resolves, with the time of the launch, as soon as that is made. */
  async launch(contender: Pick<Contender, "setUp">): Promise<{ setup: Setup; time: number }> {
    const setup = contender.setUp(this.folder, this.#scripts);
    this.#env = { ...this.#env, ...setup.env };
    // Lets the new files age and reach the disk, as those of a real set-up have.
    await Promise.all([Bun.spawn(["sync"]).exited, Bun.sleep(1000)]);
    const time = performance.now();
    const { pid } = Bun.spawn(setup.launch, {
      cwd: this.folder,
      env: this.#env,
      stdio: ["ignore", "ignore", "ignore"],
    });
    this.#launched = { pid, setup };
    return { setup, time };
  }

  /** Waits until every service has started, and resolves with the time of the last. */
  async allStarted(): Promise<number> {
    await until(() => this.starts.size === this.#scripts.length, "every service to start");
    return Math.max(...this.starts.values().map(({ time }) => time));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    for (const pid of new Set([attempt(() => this.pid), this.#launched?.pid])) if (pid) await endFamily(pid);
    await this.#reader.cancel();
    closeSync(this.#fifo);
    rmSync(this.folder, { recursive: true, force: true });
  }

  async #listen(): Promise<void> {
    let rest = "";
    for (let chunk = await this.#reader.read(); !chunk.done; chunk = await this.#reader.read()) {
      const time = performance.now();
      const lines = (rest + chunk.value).split("\n");
      rest = lines.pop() ?? "";
      for (const [name = "", pid] of lines.map((line) => line.split(" ")))
        this.starts.set(name, { pid: Number(pid), time });
    }
  }
}
