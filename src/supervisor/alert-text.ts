/** The summary that the alert hook reads. */

import { hostname } from "node:os";
import { plural, printable } from "../base/text";
import { formatZonedTime } from "../base/zone";
import type { Delivery } from "./alert-state";
import type { Alert } from "./alerts";

const HEADLINES: Record<Alert["event"], string> = {
  crash: "crashed",
  "start-failed": "failed to start",
  "job-failed": "failed",
  unhealthy: "is unhealthy",
  memory: "used too much memory",
  cpu: "used too much CPU",
  stuck: "cannot be stopped",
  "gave-up": "is not started again",
  "roll-halted": "could not be restarted",
  recovered: "has recovered",
  "unclean-exit": "has started again",
  "disk-full": "is out of disk space",
  test: "is testing its alerts",
};

export function deliveryOf({ service, event, reason, output }: Alert, count: number): Delivery {
  const lines = [
    `${service || "cronmon"} on ${hostname()} ${HEADLINES[event]}${reason && `: ${reason}`}`,
    `Time: ${formatZonedTime(new Date())}`,
    ...(count > (event === "recovered" ? 0 : 1) ? [`${plural(count, "failure")} since the last alert.`] : []),
    // Indented, since mail(1) takes a line that begins with ~ for a command.
    ...(output.length > 0 ? ["", "Its last output:", ...output.map((line) => `  ${Bun.stripANSI(line)}`)] : []),
  ];
  return { service, event, count, text: `${lines.map(printable).join("\n")}\n` };
}
