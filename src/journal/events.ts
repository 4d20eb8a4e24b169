/** The events of the journal, and their form as lines. */
import { attempt } from "../base/errors";
import { hasShape, isRecord, type Shape } from "../base/shape";

/** The state at the time a journal's file was rotated or cut, which is carried into the new file. */
export interface CarriedState {
  started_at: string;
  pid?: number;
  host?: string;
  boot_id?: string;
  processes: Record<string, number>;
}

interface EventData {
  "acquired lock": { journal_id: string; pid?: number; host?: string; boot_id?: string; version?: string };
  upgraded: { from: string; version: string };
  "monitor quit": Record<string, never>;
  "process list modified": { op: "add" | "update" | "remove"; file: string };
  "process spawned": { file: string; pid: number };
  "process exited": { file: string; pid: number; exit_code: number; error?: string; signal?: string };
  "process spawn error": { file: string; reason: string };
  "process stopping": { file: string; pid: number; reason: string };
  "daemon followed": { file: string; pid: number };
  "service state": { file: string; state: string; reason: string; failed?: boolean };
  "alert sent": { file?: string; event: string; count: number };
  warning: { component: string; error: string; file?: string; lost?: number };
  "log truncated": { reason: string; state?: CarriedState };
}

/** Something that happened. Later versions may add types and fields. */
export type JournalEvent = { [Type in keyof EventData]: { type: Type; data: EventData[Type] } }[keyof EventData];

/** An event as a journal holds it. */
export type JournalEntry = JournalEvent & { time: Date };

/** Where events go. `write` must not throw, since a failure to record an event must not affect the services. */
export interface Journaler {
  readonly id: string;
  write(event: JournalEvent, time?: Date): void;
}

const SHAPES: Record<keyof EventData, Shape> = {
  "acquired lock": { journal_id: "string", pid: "number?", host: "string?", boot_id: "string?", version: "string?" },
  upgraded: { from: "string", version: "string" },
  "monitor quit": {},
  "process list modified": { op: "string", file: "string" },
  "process spawned": { file: "string", pid: "number" },
  "process exited": { file: "string", pid: "number", exit_code: "number", error: "string?", signal: "string?" },
  "process spawn error": { file: "string", reason: "string" },
  "process stopping": { file: "string", pid: "number", reason: "string" },
  "daemon followed": { file: "string", pid: "number" },
  "service state": { file: "string", state: "string", reason: "string", failed: "boolean?" },
  "alert sent": { file: "string?", event: "string", count: "number" },
  warning: { component: "string", error: "string", file: "string?", lost: "number?" },
  "log truncated": { reason: "string", state: "object?" },
};

const CARRIED_STATE: Shape = {
  started_at: "string",
  pid: "number?",
  host: "string?",
  boot_id: "string?",
  processes: "object",
};

/** One journal line as an entry; undefined if it is blank, damaged or of an unknown type. */
export function decodeEvent(line: string): JournalEntry | undefined {
  // trim() also takes off a byte-order mark and a CR. A crash can leave zeros in front of a whole line.
  const parsed: unknown = attempt(() => JSON.parse(line.slice(line.lastIndexOf("\0") + 1).trim()));
  if (!isRecord(parsed) || typeof parsed.time !== "string" || typeof parsed.type !== "string") return undefined;
  if (!Object.hasOwn(SHAPES, parsed.type)) return undefined;
  const type = parsed.type as keyof EventData;
  const data = parsed.data ?? {};
  const time = new Date(parsed.time);
  if (Number.isNaN(time.getTime()) || !hasShape(data, SHAPES[type])) return undefined;
  if (type === "log truncated" && data.state !== undefined && !hasShape(data.state, CARRIED_STATE)) return undefined;
  return { time, type, data } as JournalEntry;
}

export function encodeEvent({ type, data }: JournalEvent, time: Date): string {
  return `${JSON.stringify({ time: time.toISOString(), type, data })}\n`;
}

/** Whether the event is of a process that exited by itself, with any code, and was not ended by a signal. */
export function isGraceful(event: JournalEvent): boolean {
  return event.type === "process exited" && event.data.exit_code !== -1;
}

/** Whether the event reports a problem. An exit alone does not; the state event that follows it may. */
export function isBadNews({ type, data }: JournalEvent): boolean {
  if (type === "service state") return data.failed ?? ["backoff", "failed", "killed"].includes(data.state);
  return type === "warning" || type === "process spawn error";
}

/** The service that an event is about, if it is about one. */
export function serviceOf(event: JournalEvent): string | undefined {
  return "file" in event.data && typeof event.data.file === "string" ? event.data.file : undefined;
}

export function warning(component: string, error: string, file?: string): JournalEvent {
  return { type: "warning", data: file === undefined ? { component, error } : { component, error, file } };
}
