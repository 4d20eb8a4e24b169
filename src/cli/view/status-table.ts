/** What `status` prints of the supervisor and of all services. */

import { shellQuote } from "../../base/shell";
import { plural, printable } from "../../base/text";
import { formatDuration, formatSize } from "../../base/units";
import { formatJobTime, formatZonedTime } from "../../base/zone";
import { needsRestartToUpgrade, upgradeCommand } from "../../control/older-releases";
import type { ServiceStatus, Status, SupervisorStatus } from "../../control/protocol";
import type { IgnoredDirective } from "../../script/directives";
import { describeParked, HOOK_NAME } from "../../script/names";
import type { ServiceState } from "../../service/queries";
import { describePingFailure, describeSchedule } from "../../service/sentences";
import { alignColumns, paint, type Style } from "./terminal";
import { fitToWindow, windowWidth } from "./wrap";

const STYLES: Record<ServiceState, Style> = {
  running: "green",
  done: "green",
  scheduled: "cyan",
  waiting: "yellow",
  starting: "yellow",
  stopping: "yellow",
  backoff: "red",
  failed: "red",
  invalid: "red",
  stopped: "dim",
  disabled: "dim",
};

export const paintState = ({ state, trouble }: ServiceStatus): string =>
  paint(trouble ? "red" : (STYLES[state] ?? "bold"), state);

export function usageCells({ uptime_seconds: uptime, memory_bytes: memory, cpu_percent: cpu }: ServiceStatus) {
  return {
    uptime: uptime === null ? "-" : formatDuration(uptime * 1000),
    memory: memory === null ? "-" : formatSize(memory),
    cpu: cpu === null ? "-" : `${cpu.toFixed(1)}%`,
  };
}

function upgradeAdvice(version: string | null): string {
  const needsRestart = needsRestartToUpgrade(version);
  const command = upgradeCommand(needsRestart);
  return `the cronmon on disk is a different one; to switch to it, run "${command}", which restarts ${needsRestart ? "every" : "no"} service`;
}

export function supervisorLine({
  reachable,
  reason,
  version,
  pid,
  host,
  started_at,
  upgrade_pending,
}: SupervisorStatus): string {
  if (!reachable) return paint("yellow", printable(reason ?? ""));
  const uptime = formatDuration(Math.max(0, Math.floor((Date.now() - Date.parse(started_at ?? "")) / 1000)) * 1000);
  const notes = [reason, upgrade_pending && upgradeAdvice(version)];
  const remarks = notes.flatMap((note) => (note ? `; ${paint("yellow", note)}` : []));
  return `cronmon ${version} is running on ${printable(host ?? "")} (pid ${pid}, up ${uptime})${remarks.join("")}`;
}

/** A job's next time is shown in the reader's zone, which need not be the supervisor's. */
export function reasonOf({
  state,
  reason,
  reason_code,
  next_run,
  timezone,
  last_failure,
}: ServiceStatus): string | null {
  return state === "scheduled" && reason_code && next_run
    ? describeSchedule(reason_code, formatJobTime(new Date(next_run), timezone), last_failure)
    : reason;
}

export function parkedWarning(scripts: string, { name, state }: ServiceStatus): string | undefined {
  const parked = state === "disabled" ? undefined : describeParked(scripts, name);
  return parked && `${parked.text}. ${parked.cure}`;
}

export const describeAlertFailure = ({ time, reason }: NonNullable<SupervisorStatus["alert_failure"]>): string =>
  `alerts are not being sent: ${HOOK_NAME} failed at ${formatZonedTime(new Date(time))} (${reason})`;

export const DISK_FULL = 'the disk is full, so output is dropped; "cronmon doctor" shows how much space the logs use';

export const describeIgnored = ({ line, name }: IgnoredDirective): string =>
  `the directive "${name}" on line ${line} is ignored, because it comes after code; move it up, into the comments at the top of the script`;

function rollLines(services: readonly ServiceStatus[]): string[] {
  return [...Map.groupBy(services, ({ replica_of }) => replica_of)].flatMap(([script, replicas]) => {
    const old = replicas.filter(({ old_code }) => old_code).length;
    if (script === null || old === 0 || replicas.some(({ problem }) => problem)) return [];
    const count = `${old} of ${plural(replicas.length, "replica")} ${old === 1 ? "is" : "are"} on the old code`;
    const hasHalted = replicas.some(({ reason_code }) => reason_code === "roll-halted");
    return hasHalted
      ? `${script}: the rolling restart has halted, and ${count}. When you have fixed the cause, run: cronmon restart ${shellQuote(script)}`
      : `${script}: a rolling restart is under way, and ${count}`;
  });
}

/** What stands below the table, or below one service's details. */
export function warningLines({ supervisor, services }: Status): string[] {
  const failed = services
    .filter(({ state, last_failure }) => last_failure && state === "scheduled")
    .map(({ name }) => name);
  const warnings = [
    supervisor.problem && `${supervisor.problem}; services are left as they are`,
    supervisor.disk_full && DISK_FULL,
    supervisor.alert_failure && `${describeAlertFailure(supervisor.alert_failure)}; see "cronmon logs ${HOOK_NAME}"`,
    failed.length > 0 &&
      `The last run of ${failed.join(", ")} FAILED; see "cronmon logs ${failed.length > 1 ? "NAME" : shellQuote(failed.join())}"`,
    ...rollLines(services),
    ...services.map((service) => parkedWarning(supervisor.scripts, service)),
  ].flatMap((text) => (text ? fitToWindow(printable(text)).map((line) => paint("yellow", line)) : []));
  return warnings.length > 0 ? ["", ...warnings] : [];
}

/** All that there is to say of a service in a table. */
export function noteOf(service: ServiceStatus): string {
  const { name, reason, problem, forced_stop, status_text, state, trouble, ignored_directives } = service;
  const [ignored] = ignored_directives;
  const hint = ignored && `the directive on line ${ignored.line} is ignored; see "cronmon status ${name}"`;
  const failing = state === "running" && trouble && !problem && !reason ? `it is failing: ${trouble}` : null;
  const unused = problem && problem !== reason ? `its last edit is not applied: ${problem}` : null;
  const killed = forced_stop && `its last stop ended in SIGKILL; see "cronmon status ${name}"`;
  const pings = service.ping_failure && describePingFailure(service.ping_failure);
  return printable([reasonOf(service), failing, unused, killed, pings, hint, status_text].filter(Boolean).join("; "));
}

/** The header, then a line for each service. */
export function serviceTable(services: readonly ServiceStatus[]): string[] {
  const rows = services.map((service) => {
    const { name, pid, restarts } = service;
    const { uptime, memory, cpu } = usageCells(service);
    return [
      printable(name),
      paintState(service),
      String(pid ?? "-"),
      uptime,
      String(restarts),
      memory,
      cpu,
      noteOf(service),
    ];
  });
  const header = [
    "NAME",
    "STATE",
    "PID",
    "UPTIME",
    "RESTARTS",
    "MEMORY",
    "CPU",
    rows.some((row) => row[7]) ? "REASON" : "",
  ];
  const [heading = "", ...lines] = alignColumns(
    [header, ...rows].map((row) => row.slice(0, -1)),
    [2, 3, 4, 5, 6],
  );
  const room = windowWidth() - Bun.stringWidth(heading) - 2;
  const withNote = (line: string, index: number): string[] => {
    const note = rows[index]?.at(-1) ?? "";
    const painted = (text: string): string => (services[index]?.trouble ? paint("red", text) : text);
    if (Bun.stringWidth(note) <= room) return [note ? `${line}  ${painted(note)}` : line];
    // In a narrow window, the note goes below the row instead of off the edge.
    return [line, ...fitToWindow(note, "  ").map(painted)];
  };
  return [paint("bold", `${heading}  ${header.at(-1)}`.trimEnd()), ...lines.flatMap(withNote)];
}
