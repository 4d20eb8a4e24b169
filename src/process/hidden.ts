/**
 * Where /proc is mounted with hidepid, it also hides a user's own set-group-ID or undumpable processes, such as screen
 * and ssh-agent. They could not be found after the supervisor's death, so it lists them in a file.
 */

import { readFileSync, rmSync } from "node:fs";
import { attempt } from "../base/errors";
import { replaceFile, UNSYNCED } from "../base/files";
import { hasShape, isRecord } from "../base/shape";
import type { Leftover } from "./leftovers";
import { type Mark, readMark, serviceKeyOfRun } from "./mark";
import { bootId, type ProcessInfo, readProcess } from "./proc";

interface Listed extends Omit<Mark, "runId"> {
  /** The run's ID, under the name that it has in the file. */
  readonly owner: number;
  readonly pid: number;
  readonly session: number;
  /** How many processes the machine had started when this one was first seen. */
  readonly forks: number;
}

const numberIn = (path: string, pattern: RegExp): number =>
  Number(pattern.exec(attempt(() => readFileSync(path, "latin1")) ?? "")?.[1]);

const forksSoFar = (): number => numberIn("/proc/stat", /^processes (\d+)/m);

/** The kernel hands out PIDs in order, so none is reused before most of the free ones have been used. */
function mayHaveBeenReused({ forks }: Listed): boolean {
  const free = numberIn("/proc/sys/kernel/pid_max", /(\d+)/) - numberIn("/proc/loadavg", /\/(\d+)/);
  return !(forksSoFar() - forks < free / 2);
}

function readList(path: string): Listed[] {
  const stored: unknown = attempt(() => JSON.parse(readFileSync(path, "utf8")));
  if (!isRecord(stored) || stored.boot_id !== bootId() || !Array.isArray(stored.processes)) return [];
  const shape = {
    pid: "number",
    session: "number",
    forks: "number",
    instance: "number",
    generation: "number",
    owner: "number",
  } as const;
  return stored.processes.filter((one): one is Listed => hasShape(one, shape));
}

const markOf = ({ instance, generation, owner }: Listed): Mark => ({ instance, generation, runId: owner });

const findAgain = ({ pid, session }: Listed): ProcessInfo | undefined =>
  [readProcess(pid)].find((info) => info?.isHidden && info.session === session);

/**
 * Returns a function that finds the listed processes that still exist. `isJustAfter` means that their supervisor has
 * only just died; they were its descendants until then, so their PIDs cannot have been reused.
 */
export function hiddenLeftovers(path: string, isJustAfter: boolean): () => Leftover[] {
  let known = readList(path).map((listed) => ({
    listed,
    isUnproven: !isJustAfter && !readMark(listed.pid) && mayHaveBeenReused(listed),
  }));
  return () => {
    const found = known.flatMap(({ listed, isUnproven }) => {
      const process = findAgain(listed);
      return process
        ? [
            {
              process,
              service: serviceKeyOfRun(listed.owner),
              mark: readMark(listed.pid) ?? markOf(listed),
              isUnproven,
            },
          ]
        : [];
    });
    known = known.filter(({ listed }) => found.some(({ process }) => process.pid === listed.pid));
    return found;
  };
}

export class HiddenList {
  readonly #path: string;
  readonly #supervisor: Omit<Mark, "runId">;
  #listed: Listed[];
  #written: string | undefined;

  constructor(path: string, { instance, generation }: Omit<Mark, "runId">) {
    this.#path = path;
    this.#supervisor = { instance, generation };
    this.#listed = readList(path);
  }

  /** Writes the list if it has changed. Processes left by earlier supervisors stay listed while they live. */
  update(hidden: readonly { runId: number; process: ProcessInfo }[]): void {
    const kept = this.#listed.filter(findAgain);
    const fresh = hidden.filter(({ process }) => !kept.some(({ pid }) => pid === process.pid));
    const forks = fresh.length > 0 ? forksSoFar() || 0 : 0;
    this.#listed = [
      ...kept,
      ...fresh.map(({ runId, process: { pid, session } }) => ({
        ...this.#supervisor,
        owner: runId,
        pid,
        session,
        forks,
      })),
    ];
    const text = JSON.stringify({ version: 1, boot_id: bootId(), processes: this.#listed });
    if (text === this.#written) return;
    attempt(() => {
      if (this.#listed.length === 0) rmSync(this.#path, { force: true });
      else replaceFile(this.#path, `${text}\n`, UNSYNCED);
      this.#written = text;
    });
  }
}
