import { describeError } from "../../base/errors";
import { plural, printable } from "../../base/text";
import { request } from "../../control/client";
import { listenerPid } from "../../control/presence";
import type { Ping } from "../../control/protocol";
import { hostLimits } from "../../daemon/host-limits";
import type { Instance } from "../../instance/instance";
import { checkCron } from "../doctor/cron";
import { caution, type Finding, problem } from "../doctor/finding";
import { checkImportedLines } from "../doctor/imported-lines";
import { checkReboot } from "../doctor/reboot";
import { checkAlerts, checkConflicts, checkServices, checkSupervisor } from "../doctor/services";
import { checkStorage } from "../doctor/storage";
import { journalFlag } from "../environment/lost-variables";
import { defineCommand } from "../parse/command";
import { fetchStatus, withLiveFolder } from "../supervisor/status-source";
import { print } from "../view/output";
import { paint } from "../view/terminal";
import { fitToWindow } from "../view/wrap";

const STYLES = { ok: "green", note: "cyan", warning: "yellow", problem: "red" } as const;
const INDENT = "warning  ".length;

async function examine(asked: Instance, flags: readonly (readonly [string, string])[]): Promise<Finding[]> {
  const instance = await withLiveFolder(asked);
  const status = await fetchStatus(instance, { isFresh: true }).catch(describeError);
  if (typeof status === "string") {
    const cure =
      "Give yourself permission to read it. If your home folder is on a network, your Kerberos ticket may have expired; run kinit.";
    return [...checkCron(instance, undefined), problem(status, cure)];
  }
  const ping = status.supervisor.reachable
    ? await request<Ping>(instance, "/ping", { timeout: 1000 }).catch(() => undefined)
    : undefined;
  return [
    ...checkCron(instance, ping),
    checkSupervisor(status),
    ...checkConflicts(asked, status),
    ...checkServices(instance, status),
    ...checkImportedLines(instance, status),
    ...checkAlerts(status, instance),
    ...checkReboot(instance, status, journalFlag(flags, instance)),
    ...hostLimits(instance, listenerPid(instance)).map(({ text, cure }) => caution(text, cure)),
    ...checkStorage(instance),
  ];
}

function printFinding(finding: Finding): void {
  const label = paint(STYLES[finding.level], finding.level.padEnd(INDENT));
  print(...fitToWindow(printable(finding.text), label, INDENT));
  if ("cure" in finding)
    print(...fitToWindow(printable(finding.cure), " ".repeat(INDENT), INDENT).map((line) => paint("dim", line)));
}

export const doctor = defineCommand({
  description: "Check the whole set-up, and say how to cure what is wrong",
  usage: "[--json]",
  args: { json: { type: "boolean", description: "Print JSON" } },
  async run({ instance, args, flags }) {
    const findings = await examine(instance, flags);
    const problems = findings.filter(({ level }) => level === "problem").length;
    if (args.json) {
      const listed = findings.map((one) => ({
        level: one.level,
        text: one.text,
        cure: "cure" in one ? one.cure : null,
      }));
      print(JSON.stringify({ ok: problems === 0, findings: listed }, null, 2));
    } else {
      for (const finding of findings) printFinding(finding);
      print("", problems > 0 ? `${plural(problems, "problem")} found.` : "No problems found.");
    }
    return problems > 0 ? 1 : 0;
  },
});
