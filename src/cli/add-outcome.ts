/** What `add` says of a service's first second. */
import { sleep } from "../base/clock";
import { canonicalPath } from "../base/files";
import type { Instance } from "../base/instance";
import { shellQuote } from "../base/shell";
import { ask } from "../control/presence";
import type { ServiceStatus } from "../control/protocol";
import { isDown } from "../daemon/background";
import { eventsSince } from "../journal/reader";
import { excerpt } from "../logs/tail";
import { STUCK_REASON } from "../service/step-stop";
import { tellForcedStops } from "./forced-stops";
import { complain, say } from "./output";
import { fetchStatus } from "./status-source";
import { reasonOf } from "./status-view";

/** How long a new service is watched, to tell the user if it dies at once. */
const FIRST_LOOK = 1000;

/** Why a run since then ended unasked, if one did. Its successor may be up by now, and as doomed. */
function earlyEnd({ journal }: Instance, name: string, since: Date): string | undefined {
  for (const { type, data } of eventsSince(journal, since)) {
    if (type === "service state" && data.file === name && data.state === "backoff") return data.reason;
  }
  return undefined;
}

/** A script that is replaced has its old run to end first. */
async function firstLook(instance: Instance, name: string, since: Date): Promise<ServiceStatus | undefined> {
  const look = async (): Promise<ServiceStatus | undefined> => (await fetchStatus(instance, name)).services[0];
  const isOldRun = (service: ServiceStatus | undefined): boolean =>
    service?.state === "stopping" &&
    service.reason !== STUCK_REASON &&
    Date.parse(service.started_at ?? "") < since.getTime();
  while (isOldRun(await look())) await sleep(100);
  tellForcedStops(instance, since, name);
  await sleep(FIRST_LOOK);
  for (const { type, data } of eventsSince(instance.journal, since).reverse()) {
    if (type === "warning" && data.file === name) complain(`${name}: ${data.error}`);
  }
  return look();
}

export async function tellOutcome(instance: Instance, name: string, since: Date): Promise<void> {
  const { supervisor } = await fetchStatus(instance);
  if (!supervisor.running) {
    const cure = isDown(instance) ? '"cronmon up" starts it' : '"cronmon install" starts it and keeps it running';
    return say(`cronmon is not running; ${cure}`);
  }
  if (!supervisor.reachable) return;
  if (canonicalPath(supervisor.scripts) !== canonicalPath(instance.scripts))
    return complain(`cronmon: the running supervisor watches ${supervisor.scripts} instead`);

  await ask(instance, "/rescan", {});
  const service = await firstLook(instance, name, since);
  if (!service) return;
  const { state, pid, log } = service;
  const reason = reasonOf(service);
  const line = `${name}: ${state}${pid === null ? "" : ` (pid ${pid})`}${reason ? `: ${reason}` : ""}`;
  if (state === "stopped") return say(`${line}; "cronmon start ${shellQuote(name)}" starts it`);
  const ending = state === "failed" || state === "invalid" ? `${state}: ${reason}` : earlyEnd(instance, name, since);
  if (ending === undefined) return say(line);
  complain(`${name}: ${ending}`, ...excerpt(log, 10, since).map((text) => `  | ${Bun.stripANSI(text)}`));
  if (ending.startsWith("exited with code 0"))
    complain('For a command that is meant to end, add it with "--restart never" or "--schedule".');
}
