/** Works out from the journal how the last supervisor ended, and what it was running. */
import type { CarriedState, JournalEvent } from "./events";
import { type JournalReader, readJournalBackward } from "./reader";

/** What a journal says of the last supervisor that wrote to it. */
export interface PreviousState {
  readonly startedAt: Date;
  readonly quitCleanly: boolean;
  /** The services that were running at the last event, with their PIDs. A PID may have been reused since. */
  readonly processes: ReadonlyMap<string, number>;
  /** The Go cronmon recorded none of these three. */
  readonly pid: number | undefined;
  readonly host: string | undefined;
  readonly bootId: string | undefined;
}

/** Reads back to the last supervisor's start and no further. Undefined if none ever started. */
export function readPreviousState(source: string | JournalReader): PreviousState | undefined {
  const processes = new Map<string, number>();
  const decided = new Set<string>();
  const exited = new Set<number>();
  let quitCleanly = false;

  const noteStart = (file: string, pid: number): void => {
    if (!decided.has(file) && !exited.has(pid) && !quitCleanly) processes.set(file, pid);
    decided.add(file);
  };
  const finish = (startedAt: Date, { pid, host, boot_id }: Partial<CarriedState>): PreviousState => ({
    startedAt,
    quitCleanly,
    processes,
    pid,
    host,
    bootId: boot_id,
  });

  for (const { time, type, data } of typeof source === "string" ? readJournalBackward(source) : source.readBackward()) {
    if (type === "monitor quit") quitCleanly = true;
    else if (type === "process exited") exited.add(data.pid);
    else if (type === "process spawned" || type === "daemon followed") noteStart(data.file, data.pid);
    else if (type === "acquired lock") return finish(time, data);
    else if (type === "log truncated" && data.state) {
      for (const [file, pid] of Object.entries(data.state.processes)) noteStart(file, pid);
      return finish(new Date(data.state.started_at), data.state);
    }
  }
  return undefined;
}

/** Follows events as they are written, so that a new journal file can begin with what the old one knew. */
export class StateTracker {
  #start: Omit<CarriedState, "processes"> | undefined;
  readonly #processes = new Map<string, number>();

  constructor(known?: CarriedState) {
    if (!known) return;
    const { processes, ...start } = known;
    this.#start = start;
    for (const [file, pid] of Object.entries(processes)) this.#processes.set(file, pid);
  }

  observe({ type, data }: JournalEvent, time: Date): void {
    if (type === "acquired lock") {
      this.#start = { started_at: time.toISOString(), pid: data.pid, host: data.host, boot_id: data.boot_id };
      this.#processes.clear();
    } else if (type === "monitor quit") this.#start = undefined;
    else if (type === "process spawned" || type === "daemon followed") this.#processes.set(data.file, data.pid);
    else if (type === "process exited" && this.#processes.get(data.file) === data.pid)
      this.#processes.delete(data.file);
  }

  get state(): CarriedState | undefined {
    return this.#start && { ...this.#start, processes: Object.fromEntries(this.#processes) };
  }
}
