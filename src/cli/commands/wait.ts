import { existsSync } from "node:fs";
import { sleep } from "../../base/clock";
import { formatDuration, parseDuration } from "../../base/units";
import type { ServiceStatus } from "../../control/protocol";
import { defineCommand, flagValue } from "../parse/command";
import { fetchNamed } from "../supervisor/status-source";
import { complain, say } from "../view/output";
import { reasonOf } from "../view/status-table";

/** A container's script may have started the supervisor only a moment ago. */
const START_PATIENCE = 1500;
const LONGEST_PAUSE = 250;

/** Whether the service will stay unready until the user does something. */
function isHopeless({ state, reason_code, ready, trouble }: ServiceStatus): boolean {
  if (state === "waiting")
    return reason_code === "dependency-unavailable" || (trouble !== null && reason_code !== "script-being-written");
  return (
    reason_code === "stuck" ||
    reason_code === "stop-requested" ||
    (!ready && ["stopped", "disabled", "invalid", "failed", "scheduled"].includes(state))
  );
}

const WORDS: Partial<Record<ServiceStatus["state"], string>> = {
  backoff: "is waiting to be started again",
  failed: "has failed",
  invalid: "has an invalid script",
  scheduled: "is a job that waits for its next run",
};

const stateWithReason = (service: ServiceStatus): string =>
  `${WORDS[service.state] ?? `is ${service.state}`}${service.reason ? ` (${reasonOf(service)})` : ""}`;

export const wait = defineCommand({
  description: "Wait until services are ready",
  usage: "NAME... [--timeout DURATION]",
  remarks: [
    'A service is ready once its "ready" check has passed, or, if it has none, once it has run for a second. This starts nothing.',
    "It exits 1 at the timeout, and at once if one of them is stopped, has failed or cannot start.",
  ],
  examples: ["cronmon wait db web --timeout 2m"],
  args: {
    timeout: { type: "string", valueHint: "DURATION", description: "Give up after this long, such as 30s (never)" },
  },
  operands: [1, Infinity],
  takesNames: true,
  async run({ instance, args: { timeout }, operands }) {
    const limit = timeout === undefined ? Infinity : flagValue("--timeout", () => parseDuration(timeout));
    const began = performance.now();
    for (let pause = 20; ; pause = Math.min(LONGEST_PAUSE, 1.5 * pause)) {
      const { supervisor, services } = await fetchNamed(instance, operands);
      const waited = performance.now() - began;
      const isComing = waited < Math.min(limit, START_PATIENCE) && !existsSync(instance.downMarker);
      if (!supervisor.reachable && !isComing) throw new Error(supervisor.reason ?? "");
      const unready = services.filter(({ ready }) => !ready);
      const hopeless = supervisor.reachable ? unready.filter(isHopeless) : [];
      for (const one of hopeless) complain(`${one.name}: it will not become ready, since it ${stateWithReason(one)}`);
      for (const one of waited >= limit && hopeless.length === 0 ? unready : [])
        complain(`${one.name}: not ready after ${formatDuration(limit)}; it ${stateWithReason(one)}`);
      for (const { name } of unready.length === 0 ? services : []) say(`${name}: ready`);
      if (unready.length === 0) return 0;
      if (hopeless.length > 0 || waited >= limit) return 1;
      await sleep(Math.min(pause, limit - waited));
    }
  },
});
