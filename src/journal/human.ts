/** Words an event of the journal for people. */
import { printable } from "../base/text";
import { formatLocalTime } from "../base/zone";
import { type JournalEvent, serviceOf } from "./events";

const LIST_CHANGES = { add: "script added", update: "script changed", remove: "script removed or disabled" };

export function sentence({ type, data }: JournalEvent): string {
  switch (type) {
    case "acquired lock":
      return data.pid === undefined
        ? "cronmon started"
        : `cronmon ${data.version} started (pid ${data.pid} on ${data.host})`;
    case "upgraded":
      return `cronmon ${data.version} took over from ${data.from}, with no restart`;
    case "monitor quit":
      return "cronmon quit";
    case "process list modified":
      return Object.hasOwn(LIST_CHANGES, data.op) ? LIST_CHANGES[data.op] : data.op;
    case "process spawned":
      return `started (pid ${data.pid})`;
    case "process exited": {
      const how =
        data.exit_code === -1 ? `ended by ${data.signal ?? "a signal"}` : `exited with code ${data.exit_code}`;
      return `${data.error ?? how} (pid ${data.pid})`;
    }
    case "process spawn error":
      return `cannot start: ${data.reason}`;
    case "process stopping":
      return `stopping (pid ${data.pid}): ${data.reason}`;
    case "daemon followed":
      return `went into the background; following it (pid ${data.pid})`;
    case "service state":
      return `${data.state}: ${data.reason}`;
    case "alert sent":
      return `alert sent: ${data.event}${data.count > 1 ? ` (${data.count} events)` : ""}`;
    case "warning":
      return `warning: ${data.error}`;
    case "log truncated":
      return `journal cut: ${data.reason}`;
  }
}

/** One line for people, safe to put on a terminal. */
export function formatEvent(event: JournalEvent, time: Date): string {
  const service = serviceOf(event);
  return `${formatLocalTime(time)} ${printable(`${service === undefined ? "" : `${service}: `}${sentence(event)}`)}`;
}
