/** What travels between the page and its server. Both come from one build, so none of this is an interface. */
import type { ServiceStatus, SupervisorStatus } from "../control/protocol";
import type { RunInLog } from "../history/run-output";

/** `Authorization` is left to a proxy in front, which may want it for a password of its own. */
export const TOKEN_HEADER = "X-Cronmon-Token";

export type RefusalCode = "token" | "read-only" | "not-found" | "bad-request" | "busy" | "failed";

export interface RefusalBody {
  readonly code: RefusalCode;
  readonly error: string;
}

export const SHOWN_FIELDS = [
  "name",
  "state",
  "reason",
  "reason_code",
  "trouble",
  "problem",
  "status_text",
  "ping_failure",
  "ready",
  "replica_of",
  "old_code",
  "listen",
  "pid",
  "processes",
  "restarts",
  "uptime_seconds",
  "memory_bytes",
  "cpu_percent",
  "next_run",
  "last_success",
] as const satisfies readonly (keyof ServiceStatus)[];

export type Measure = "cpu" | "memory";

/** A small plot has a digit of this base for each sample, and a space where there is none. */
export const SPARK_BASE = 36;

export interface Row extends Pick<ServiceStatus, (typeof SHOWN_FIELDS)[number]> {
  readonly sparks: Readonly<Record<Measure, string>>;
}

export interface Overview {
  /** Changes with the page's code, so that a tab can tell that it is out of date. */
  readonly build: string;
  readonly read_only: boolean;
  readonly supervisor: Pick<
    SupervisorStatus,
    "reachable" | "reason" | "host" | "version" | "problem" | "alert_failure"
  >;
  readonly services: readonly Row[];
}

export interface Plots {
  /** In seconds since 1970. */
  readonly times: readonly number[];
  readonly series: readonly ({ readonly name: string } & Readonly<Record<Measure, readonly (number | null)[]>>)[];
}

export interface EventRow {
  readonly time: string;
  readonly service: string;
  readonly text: string;
  readonly is_bad: boolean;
}

/** What the status does not say of a service, and its buttons need. */
export interface Traits {
  readonly schedule: string | null;
  readonly can_reload: boolean;
  readonly serves_this_page: boolean;
}

export const PAGE_ACTIONS = ["start", "stop", "restart", "reload", "run"] as const;
export type PageAction = (typeof PAGE_ACTIONS)[number];

/** Names a line of a log whatever file it is in: `index` counts the lines of its service that have the same stamp. */
export type Place = readonly [stamp: string, service: string, index: number];

export interface Line {
  readonly place: Place;
  readonly text: string;
}

/** With neither `before` nor `after`, it asks for the newest lines. */
export interface LogQuery {
  readonly name: string;
  readonly search: string;
  readonly before?: Place;
  /** The `ends` of the last answer. */
  readonly after?: readonly Place[];
}

export interface LogPage {
  /** Oldest first. */
  readonly lines: readonly Line[];
  /** Whether they follow on from `after`, with none left out. */
  readonly continues: boolean;
  /** Where to go on for older lines; null if there are none. */
  readonly older: Place | null;
  /** The last line of each log. */
  readonly ends: readonly Place[];
  /** Lines whose end has yet to come, such as progress bars. */
  readonly unfinished: readonly Line[];
}

/** The services that a name stands for: the one that has it, or else its replicas. */
export function membersOf<T extends Pick<Row, "name" | "replica_of">>(name: string, services: readonly T[]): T[] {
  const own = services.filter((service) => service.name === name);
  return own.length > 0 ? own : services.filter(({ replica_of }) => replica_of === name);
}

export interface RunOutput {
  readonly lines: readonly { readonly stamp: string; readonly text: string }[];
  /** Whether the log has earlier lines of this run. */
  readonly has_more: boolean;
  readonly lost: RunInLog["lost"];
}
