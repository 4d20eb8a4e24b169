/** What `status` prints of the supervisor and of all services. */
import { printable } from "../../base/text";
import { formatDuration, formatSize } from "../../base/units";
import { formatZonedTime } from "../../base/zone";
import { needsRestartToUpgrade, upgradeCommand } from "../../control/older-releases";
import type { ServiceStatus, SupervisorStatus } from "../../control/protocol";
import { describeParked } from "../../script/names";
import type { ServiceState } from "../../service/queries";
import { describeSchedule } from "../../service/sentences";
import { alignColumns, paint, type Style } from "./terminal";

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

export const paintState = (state: ServiceState): string => paint(STYLES[state] ?? "bold", state);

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
  return `a restart would upgrade it${needsRestart ? `: "${command}"` : `, and "${command}" does so without one`}`;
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
export function reasonOf({ state, reason, reason_code, next_run, last_failure }: ServiceStatus): string | null {
  return state === "scheduled" && reason_code && next_run
    ? describeSchedule(reason_code, formatZonedTime(new Date(next_run)), last_failure)
    : reason;
}

export function parkedWarning(scripts: string, { name, state }: ServiceStatus): string | undefined {
  const parked = state === "disabled" ? undefined : describeParked(scripts, name);
  return parked && `${parked.text}. ${parked.cure}`;
}

/** All that there is to say of a service in a table. */
export function noteOf(service: ServiceStatus): string {
  const { name, reason, problem, forced_stop, status_text } = service;
  const unused = problem && problem !== reason ? `its last edit is not applied: ${problem}` : null;
  const killed = forced_stop && `its last stop ended in SIGKILL; see "cronmon status ${name}"`;
  return printable([reasonOf(service), unused, killed, status_text].filter(Boolean).join("; "));
}

/** The header, then a line for each service. */
export function serviceTable(services: readonly ServiceStatus[]): string[] {
  const rows = services.map((service) => {
    const { name, state, pid, restarts } = service;
    const { uptime, memory, cpu } = usageCells(service);
    return [
      printable(name),
      paintState(state),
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
  const [heading = "", ...lines] = alignColumns([header, ...rows], [2, 3, 4, 5, 6]);
  return [paint("bold", heading), ...lines];
}
