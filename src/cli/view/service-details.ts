/** What `status NAME` prints. */

import { join } from "node:path";
import { attempt } from "../../base/errors";
import { plural, printable } from "../../base/text";
import { formatSize } from "../../base/units";
import { formatJobTime, formatLocalTime, formatZonedTime, zoneName } from "../../base/zone";
import type { ServiceStatus, Status } from "../../control/protocol";
import { readRuns, runsBackward } from "../../history/reader";
import type { Instance } from "../../instance/instance";
import { roomOf } from "../../logs/room";
import { lastWords } from "../../logs/tail";
import { readProcess } from "../../process/proc";
import { describePingFailure } from "../../service/sentences";
import { runTable } from "./run-table";
import {
  describeIgnored,
  paintState,
  parkedWarning,
  reasonOf,
  supervisorLine,
  usageCells,
  warningLines,
} from "./status-table";
import { harmlessOutput, paint } from "./terminal";
import { fitToWindow } from "./wrap";

const OUTPUT_LINES = 10;
const LAST_RUNS = 5;

const zoned = (time: string): string => formatZonedTime(new Date(time));

function descendsFrom(pid: number, ancestor: number | null): boolean {
  const parent = attempt(() => readProcess(pid))?.parent;
  return parent !== undefined && parent > 1 && (parent === ancestor || descendsFrom(parent, ancestor));
}

/** The runs that began since then, and the one before them, oldest first. */
function runsSince(instance: Instance, name: string, since: string): { stamp: string; run: number }[] {
  const runs: { stamp: string; run: number }[] = [];
  for (const { started_at: stamp, run } of runsBackward(instance, name)) {
    if (run === null) continue;
    runs.unshift({ stamp, run });
    if (stamp <= since) break;
  }
  return runs;
}

function outputSection(instance: Instance, { name, log }: ServiceStatus): string[] {
  const lines = lastWords(log, OUTPUT_LINES + 1);
  const unseen = lines.length > OUTPUT_LINES ? lines.shift() : undefined;
  const [first] = lines;
  if (!first) return [];
  const runs = (attempt(() => runsSince(instance, name, first.stamp)) ?? []).filter(
    ({ stamp }) => stamp > (unseen?.stamp ?? ""),
  );
  const row = (stamp: string, text: string): string =>
    `  ${Number.isNaN(Date.parse(stamp)) ? "" : `${paint("dim", formatLocalTime(new Date(stamp)))} `}${text}`;
  // If several runs in a row printed nothing, only the last of them gets a marker.
  const markUpTo = (stamp: string): string[] => {
    const run = runs.splice(0, runs.findLastIndex((one) => one.stamp <= stamp) + 1).at(-1);
    return run ? [row(run.stamp, paint("dim", `--- a run began (number ${run.run}) ---`))] : [];
  };
  const rows = lines.flatMap(({ stamp, text }) => [...markUpTo(stamp), row(stamp, harmlessOutput(text))]);
  return ["", `${paint("bold", "Last output")} (times in ${zoneName(new Date())})`, ...rows, ...markUpTo("~")];
}

function runsSection(instance: Instance, name: string): string[] {
  const runs = attempt(() => readRuns(instance, name, LAST_RUNS)) ?? [];
  const heading = `${paint("bold", "Last runs")} (times in ${zoneName(new Date())})`;
  return runs.length > 0 ? ["", heading, ...runTable(runs, false).map((line) => `  ${line}`)] : [];
}

export function serviceDetails(instance: Instance, status: Status, service: ServiceStatus): string[] {
  const { supervisor } = status;
  const { name, state, reason, problem, pid, started_at, last_exit: exit, forced_stop, next_run, log } = service;
  const { uptime, memory, cpu } = usageCells(service);
  const { workers = [], disowned = [] } = Object.groupBy(service.disowned, (one) =>
    descendsFrom(one, pid) ? "workers" : "disowned",
  );
  const facts: [string, string | false | null | undefined][] = [
    ["Reason", reasonOf(service)],
    ["Status", service.status_text],
    ["Problem", problem !== reason && problem],
    ["Trouble", state === "running" && !problem && !reason && service.trouble],
    ...service.ignored_directives.map((one): [string, string] => ["Warning", describeIgnored(one)]),
    ["Warning", parkedWarning(supervisor.scripts, service)],
    ["Warning", service.ping_failure && describePingFailure(service.ping_failure)],
    ["PID", pid !== null && String(pid)],
    ["Started", started_at && `${zoned(started_at)} (${uptime} ago)`],
    ["Usage", started_at && `${memory} memory, ${cpu} CPU, ${plural(service.processes, "process", "processes")}`],
    ["Restarts", supervisor.reachable && String(service.restarts)],
    ["Last exit", exit && `${exit.signal ?? `code ${exit.exit_code}`} at ${zoned(exit.time)}`],
    ["Last stop", forced_stop && `${zoned(forced_stop.time)}: ${forced_stop.reason}`],
    ["Next run", next_run && formatJobTime(new Date(next_run), service.timezone)],
    ["Workers", workers.length > 0 && `pid ${workers.join(", ")}: its children, in sessions of their own`],
    ["Disowned", disowned.length > 0 && `pid ${disowned.join(", ")}`],
    ["Listens on", service.listen.join(", ")],
    ["Script", join(supervisor.scripts, service.replica_of ?? name)],
    ["Log", log],
    ["Log size", `${formatSize(roomOf(log))}, with the rotated files`],
  ];
  const shown = facts.filter(([, value]) => value);
  const column = 4 + Math.max(...shown.map(([label]) => label.length));
  const rows = shown.flatMap(([label, value]) =>
    fitToWindow(printable(value || ""), `  ${paint("dim", label.padEnd(column - 2))}`, column),
  );
  return [
    ...(supervisor.reachable && !supervisor.upgrade_pending ? [] : [supervisorLine(supervisor), ""]),
    `${paint("bold", printable(name))}: ${paintState(service)}`,
    ...rows,
    ...outputSection(instance, service),
    ...runsSection(instance, name),
    ...warningLines({ supervisor, services: [] }),
  ];
}
