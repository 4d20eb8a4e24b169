import { readdirSync } from "node:fs";
import { unlessMissing } from "../../base/errors";
import { plural, printable } from "../../base/text";
import type { Status } from "../../control/protocol";
import { defineCommand, UsageError } from "../parse/command";
import { fetchNamed } from "../supervisor/status-source";
import { print, say, write } from "../view/output";
import { DISK_FULL, serviceTable, supervisorLine, warningLines } from "../view/status-table";
import { fitToWindow } from "../view/wrap";

const NOT_RUNNING = 3;

function overview(status: Status): string[] {
  const { supervisor, services } = status;
  const hint = `No services yet. Run "cronmon add NAME -- COMMAND", or put an executable in ${printable(supervisor.scripts)}`;
  const table = services.length > 0 ? serviceTable(services) : supervisor.problem ? [] : fitToWindow(hint);
  return [...fitToWindow(supervisorLine(supervisor)), "", ...table, ...warningLines(status)];
}

function troublesIn({ supervisor, services }: Status): string[] {
  const own = [supervisor.reason, supervisor.problem, supervisor.disk_full && DISK_FULL].flatMap((text) =>
    text ? `cronmon: ${text}` : [],
  );
  return [...own, ...services.flatMap(({ name, state, trouble }) => (trouble ? `${name}: ${state}: ${trouble}` : []))];
}

export const status = defineCommand({
  description: "Show every service, or one in detail",
  usage: "[NAME...] [--json] [--check] [--prometheus]",
  args: {
    json: { type: "boolean", description: "Print JSON" },
    prometheus: { type: "boolean", description: "Print metrics in the text format of Prometheus" },
    check: {
      type: "boolean",
      description:
        "List only services with a problem, and exit 1 if there are any. Those that you have stopped do not count",
    },
  },
  operands: [0, Infinity],
  takesNames: true,
  async run({ instance, args, operands }) {
    if (args.prometheus && (args.json || args.check))
      throw new UsageError("you cannot use --prometheus together with --json or --check");
    const report = await fetchNamed(instance, operands);
    if (args.prometheus) {
      // Exit 0 even if cronmon is down, since the metrics themselves report that.
      write((await import("../../control/prometheus")).prometheusText(report));
      return 0;
    }
    const { supervisor, services } = report;
    const troubles = troublesIn(report);
    const service = operands.length === 1 ? services.find(({ name }) => name === operands[0]) : undefined;
    if (args.json) print(JSON.stringify(report, null, 2));
    else if (args.check && troubles.length > 0) for (const trouble of troubles) say(trouble);
    else if (args.check) say(`No trouble in ${plural(services.length, "service")}`);
    else
      print(
        ...(service
          ? (await import("../view/service-details")).serviceDetails(instance, report, service)
          : overview(report)),
      );
    if (args.check) return troubles.length > 0 ? 1 : 0;
    // Fail if the scripts folder cannot be read, but not if it has only been moved away.
    if (supervisor.problem) unlessMissing(supervisor.scripts, (folder) => readdirSync(folder));
    return supervisor.running && (operands.length === 0 || services.every(({ state }) => state === "running"))
      ? 0
      : NOT_RUNNING;
  },
});
