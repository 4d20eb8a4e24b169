import { plural, printable } from "../../base/text";
import { request } from "../../control/client";
import type { Ping } from "../../control/protocol";
import { hostLimits } from "../../daemon/host-limits";
import { checkCron } from "../doctor/cron";
import { caution } from "../doctor/finding";
import { checkReboot } from "../doctor/reboot";
import { checkConflicts, checkServices, checkSupervisor } from "../doctor/services";
import { checkStorage } from "../doctor/storage";
import { journalFlag } from "../environment/lost-variables";
import { defineCommand } from "../parse/command";
import { fetchStatus, withLiveFolder } from "../supervisor/status-source";
import { print } from "../view/output";
import { paint } from "../view/terminal";

const STYLES = { ok: "green", note: "cyan", warning: "yellow", problem: "red" } as const;
const INDENT = "warning  ".length;

export const doctor = defineCommand({
  description: "Check the whole set-up, and say how to cure what is wrong",
  async run({ instance: asked, flags }) {
    const instance = await withLiveFolder(asked);
    const status = await fetchStatus(instance);
    const ping = status.supervisor.reachable
      ? await request<Ping>(instance, "/ping", { timeout: 1000 }).catch(() => undefined)
      : undefined;
    const findings = [
      ...checkCron(instance, ping),
      checkSupervisor(status),
      ...checkConflicts(asked, status),
      ...checkServices(instance, status),
      ...checkReboot(instance, status, journalFlag(flags, instance)),
      ...hostLimits(instance).map(({ text, cure }) => caution(text, cure)),
      ...checkStorage(instance),
    ];
    for (const finding of findings) {
      print(`${paint(STYLES[finding.level], finding.level.padEnd(INDENT))}${printable(finding.text)}`);
      if ("cure" in finding) print(`${" ".repeat(INDENT)}${paint("dim", printable(finding.cure))}`);
    }
    const problems = findings.filter(({ level }) => level === "problem").length;
    print("", problems > 0 ? `${plural(problems, "problem")} found.` : "No problems found.");
    return problems > 0 ? 1 : 0;
  },
});
