/** Starts the guard, and replaces it if it dies. */
import { closeSync, openSync, writeSync } from "node:fs";
import { pipe } from "../../native";
import { within } from "../base/clock";
import { attempt, describeError } from "../base/errors";
import { selfCommand } from "../instance/self";
import { type Mark, OUTER, withMark } from "./mark";
import { sendSignal } from "./proc";
import { adoptChild, spawnSession } from "./spawn";

const O_PATH = 0o10000000;
const RETRY = 1000;
/** The shell remembers the last line that it reads, and passes it to cronmon when the pipe closes. */
const SCRIPT = 'while read -r line; do instruction=$line; done; exec "$@" "$instruction"';

export interface SavedGuard {
  readonly pid: number;
  /** The writing end of the shell's input. When it closes, the shell knows that the supervisor has died. */
  readonly writer: number;
}

/** Kills the guard from before an upgrade. Call this once the new guard is running. */
export function dismissFormerGuard({ pid, writer }: SavedGuard): void {
  sendSignal(pid, "SIGKILL");
  adoptChild(pid, () => closeSync(writer));
}

/** A shell that waits for the supervisor to die, and then runs cronmon to clean up after it. */
export class Guard {
  readonly #mark: Mark;
  readonly #callback: readonly string[];
  readonly #warn: (message: string) => void;
  #instruction: string;
  #shell: { pid: number; writer: number; exited: Promise<void> } | undefined;
  #retry: Timer | undefined;
  #lastStart = -Infinity;
  #isFailing = false;
  #dismissed = false;

  readonly #logPipes: () => number[];

  /**
   * `callback` holds cronmon's arguments; the current `instruction` is put after them. The shell keeps `logPipes` open, so
   * that a service which outlives the supervisor gets no SIGPIPE.
   */
  constructor(
    mark: Mark,
    callback: readonly string[],
    instruction: string,
    logPipes: () => number[],
    warn: (message: string) => void,
  ) {
    this.#logPipes = logPipes;
    this.#mark = mark;
    this.#callback = callback;
    this.#instruction = instruction;
    this.#warn = warn;
    this.#start();
  }

  save(): SavedGuard | undefined {
    return this.#shell && { pid: this.#shell.pid, writer: this.#shell.writer };
  }

  instruct(instruction: string): void {
    this.#instruction = instruction;
    const shell = this.#shell;
    if (shell) attempt(() => writeSync(shell.writer, `${instruction}\n`));
  }

  /** Replaces the shell with one that holds all the log pipes, since a running shell cannot be given new ones. */
  renew(): void {
    const old = this.#shell;
    if (!old || this.#dismissed || !attempt(() => this.#spawn())) return;
    sendSignal(old.pid, "SIGKILL");
  }

  /** Ends the guard. Call this when the supervisor has left nothing to clean up. */
  async dismiss(): Promise<void> {
    this.#dismissed = true;
    clearTimeout(this.#retry);
    if (!this.#shell) return;
    sendSignal(this.#shell.pid, "SIGKILL");
    await within(RETRY, this.#shell.exited);
  }

  #start(): void {
    try {
      this.#spawn();
      this.#isFailing = false;
    } catch (error) {
      if (!this.#isFailing) this.#warn(`cannot start the guard: ${describeError(error)}; cronmon keeps trying`);
      this.#isFailing = true;
      this.#retry = setTimeout(() => this.#start(), RETRY);
    }
  }

  #spawn(): number {
    const borrowed: number[] = [];
    try {
      // The guard gets this executable as descriptor 3, so it can run this version even if the file is replaced or
      // deleted.
      const executable = openSync("/proc/self/exe", O_PATH);
      borrowed.push(executable);
      const { reader, writer } = pipe();
      borrowed.push(reader, writer);
      writeSync(writer, `${this.#instruction}\n`);
      const { promise: exited, resolve } = Promise.withResolvers<void>();
      const command = ["/bin/sh", "-c", SCRIPT, "cronmon-guard", ...selfCommand("/proc/self/fd/3"), ...this.#callback];
      // In ascending order, no descriptor is overwritten before it has been copied to its place in the child.
      const pipes = this.#logPipes().sort((a, b) => a - b);
      const pid = withMark(this.#mark, OUTER, (variables) =>
        spawnSession(
          command,
          {
            cwd: "/",
            env: { ...process.env, ...variables },
            stdio: [reader, "ignore", "ignore", executable, ...pipes],
          },
          () => resolve(),
        ),
      );
      this.#shell = { pid, writer, exited };
      borrowed.pop();
      void exited.then(() => this.#replace(writer));
      return pid;
    } finally {
      for (const fd of borrowed) closeSync(fd);
    }
  }

  #replace(writer: number): void {
    closeSync(writer);
    if (this.#shell?.writer !== writer) return;
    this.#shell = undefined;
    if (this.#dismissed) return;
    this.#warn("the guard process died; starting another");
    const delay = performance.now() - this.#lastStart < RETRY ? RETRY / 4 : 0;
    this.#lastStart = performance.now();
    this.#retry = setTimeout(() => this.#start(), delay);
  }
}
