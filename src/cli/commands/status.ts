import { printable } from "../../base/text";
import type { Status } from "../../control/protocol";
import { defineCommand } from "../parse/command";
import { fetchStatus } from "../supervisor/status-source";
import { print } from "../view/output";
import { parkedWarning, serviceTable, supervisorLine } from "../view/status-table";
import { paint } from "../view/terminal";

const NOT_RUNNING = 3;

function overview({ supervisor, services }: Status): string[] {
  const hint = `No services yet. Run "cronmon add NAME -- COMMAND", or put an executable in ${printable(supervisor.scripts)}`;
  const warnings = services.flatMap((service) => parkedWarning(supervisor.scripts, service) ?? []);
  const below = warnings.length > 0 ? ["", ...warnings.map((text) => paint("yellow", printable(text)))] : [];
  return [supervisorLine(supervisor), "", ...(services.length > 0 ? serviceTable(services) : [hint]), ...below];
}

export const status = defineCommand({
  description: "Show every service, or one in detail",
  usage: "[NAME] [--json]",
  args: { json: { type: "boolean", description: "Print JSON" } },
  operands: [0, 1],
  takesNames: true,
  async run({ instance, args, operands: [name] }) {
    const report = await fetchStatus(instance, name);
    const named = name === undefined ? [] : report.services;
    const service = named.find((one) => one.name === name);
    if (args.json) print(JSON.stringify(report, null, 2));
    else
      print(
        ...(service ? (await import("../view/service-details")).serviceDetails(report, service) : overview(report)),
      );
    return report.supervisor.running && named.every(({ state }) => state === "running") ? 0 : NOT_RUNNING;
  },
});
