import { join } from "node:path";
import { plural, printable } from "../../base/text";
import { formatLocalTime } from "../../base/units";
import type { ServiceStatus, Status } from "../../control/protocol";
import { defineCommand } from "../command";
import { print } from "../output";
import { fetchStatus } from "../status-source";
import { paintState, serviceTable, supervisorLine, usageCells } from "../status-view";
import { alignColumns, harmlessOutput, paint } from "../terminal";

const NOT_RUNNING = 3;
const OUTPUT_LINES = 10;

const localTime = (time: string): string => formatLocalTime(new Date(time));

function overview({ supervisor, services }: Status): string[] {
  const hint = `No services yet. Run "cronmon add NAME -- COMMAND", or put an executable in ${printable(supervisor.scripts)}`;
  return [supervisorLine(supervisor), "", ...(services.length > 0 ? serviceTable(services) : [hint])];
}

async function details({ supervisor }: Status, service: ServiceStatus): Promise<string[]> {
  const { name, state, reason, problem, pid, started_at, last_exit: exit, next_run, disowned, log } = service;
  const { uptime, memory, cpu } = usageCells(service);
  const facts: [string, string | false | null][] = [
    ["Reason", reason],
    ["Problem", problem !== reason && problem],
    ["PID", pid !== null && String(pid)],
    ["Started", started_at && `${localTime(started_at)} (${uptime} ago)`],
    ["Usage", started_at && `${memory} memory, ${cpu} CPU, ${plural(service.processes, "process", "processes")}`],
    ["Restarts", supervisor.reachable && String(service.restarts)],
    ["Last exit", exit && `${exit.signal ?? `code ${exit.exit_code}`} at ${localTime(exit.time)}`],
    ["Next run", next_run && localTime(next_run)],
    ["Disowned", disowned.length > 0 && `pid ${disowned.join(", ")}`],
    ["Script", join(supervisor.scripts, name)],
    ["Log", log],
  ];
  const rows = facts.flatMap(([label, value]) => (value ? [[`  ${paint("dim", label)}`, printable(value)]] : []));
  const output = (await import("../../logs/tail")).excerpt(log, OUTPUT_LINES);
  return [
    ...(supervisor.reachable && !supervisor.upgrade_pending ? [] : [supervisorLine(supervisor), ""]),
    `${paint("bold", printable(name))}: ${paintState(state)}`,
    ...alignColumns(rows),
    ...(output.length > 0
      ? ["", paint("bold", "Last output"), ...output.map((line) => `  ${harmlessOutput(line)}`)]
      : []),
  ];
}

export const status = defineCommand({
  description: "Show every service, or one in detail",
  usage: "[NAME] [--json]",
  args: { json: { type: "boolean", description: "Print JSON" } },
  operands: [0, 1],
  takesNames: true,
  async run({ instance, args, operands: [name] }) {
    const report = await fetchStatus(instance, name);
    const service = name === undefined ? undefined : report.services[0];
    if (args.json) print(JSON.stringify(report, null, 2));
    else print(...(service ? await details(report, service) : overview(report)));
    return report.supervisor.running && (!service || service.state === "running") ? 0 : NOT_RUNNING;
  },
});
