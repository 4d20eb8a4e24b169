/** What `add` and `edit` say of a service's first second. */

import { sleep } from "../../base/clock";
import { canonicalPath } from "../../base/files";
import { shellQuote } from "../../base/shell";
import { ask } from "../../control/presence";
import type { ServiceStatus } from "../../control/protocol";
import { isDown } from "../../daemon/background";
import type { Instance } from "../../instance/instance";
import { eventsSince } from "../../journal/reader";
import { excerpt } from "../../logs/tail";
import { tellForcedStops } from "../view/forced-stops";
import { complain, say } from "../view/output";
import { reasonOf } from "../view/status-table";
import { showRolls } from "./roll-progress";
import { fetchStatus } from "./status-source";

/** How long a new service is watched, to tell the user if it dies at once. */
const FIRST_LOOK = 1000;

/** Why a run ended by itself after `since`, if one did. The next run may be up by now, and about to fail as well. */
function earlyEnd({ journal }: Instance, name: string, since: Date): string | undefined {
  for (const { type, data } of eventsSince(journal, since)) {
    if (type === "service state" && data.file === name && data.state === "backoff") return data.reason;
  }
  return undefined;
}

/** The service's status shortly after its start. If the script replaced another, first waits for the old run to end. */
async function firstLook(
  instance: Instance,
  name: string,
  since: Date,
  awaitsReadiness: boolean,
): Promise<ServiceStatus | undefined> {
  const look = async (): Promise<ServiceStatus | undefined> => (await fetchStatus(instance, { name })).services[0];
  const isOldRun = (service: ServiceStatus | undefined): boolean =>
    service?.state === "stopping" &&
    service.reason_code !== "stuck" &&
    Date.parse(service.started_at ?? "") < since.getTime();
  while (isOldRun(await look())) await sleep(100);
  tellForcedStops(instance, since, [name]);
  while (awaitsReadiness && (await look())?.state === "starting" && !earlyEnd(instance, name, since)) await sleep(100);
  await sleep(FIRST_LOOK);
  for (const { type, data } of eventsSince(instance.journal, since).reverse()) {
    if (type === "warning" && data.file === name) complain(`${name}: ${data.error}`);
  }
  return look();
}

/** Waits until the roll has gone through or has halted. Resolves with whether all is well. */
async function tellReplicas(instance: Instance, name: string, since: Date): Promise<boolean> {
  const isOnItsWay = ({ state, ready, trouble, reason_code }: ServiceStatus): boolean =>
    !ready && !trouble && ["starting", "running", "stopping"].includes(state) && reason_code !== "stuck";
  const settle = async (): Promise<readonly ServiceStatus[]> => {
    for (; ; await sleep(100)) {
      const { services } = await fetchStatus(instance, { name });
      const isHeldUp = services.some(
        ({ state, reason_code }) => state === "waiting" && reason_code !== "old-name-running",
      );
      if (isHeldUp || !services.some(isOnItsWay)) return services;
    }
  };
  const settled = settle();
  await showRolls(instance, [name], settled);
  const replicas = await settled;
  for (const one of replicas) {
    if (!one.trouble)
      say(
        `${one.name}: ${one.state}${one.pid === null ? "" : ` (pid ${one.pid})`}${one.reason ? `: ${one.reason}` : ""}`,
      );
    else
      complain(
        `${one.name}: ${one.trouble}`,
        ...(one.old_code ? [] : excerpt(one.log, 10, since).map((text) => `  | ${Bun.stripANSI(text)}`)),
      );
  }
  return replicas.every(({ trouble }) => !trouble);
}

/** Says why the running supervisor will not act on the folder, if it will not. */
export async function isFolderSupervised(instance: Instance): Promise<boolean> {
  const { supervisor } = await fetchStatus(instance);
  const cure = isDown(instance) ? '"cronmon up" starts it' : '"cronmon install" starts it and keeps it running';
  if (!supervisor.running) say(`cronmon is not running; ${cure}`);
  if (!supervisor.reachable) return false;
  const isSame = canonicalPath(supervisor.scripts) === canonicalPath(instance.scripts);
  if (!isSame)
    complain(`cronmon: the running supervisor watches ${supervisor.scripts} instead, so it does not see this script`);
  return isSame;
}

/** Resolves with false if the script that was saved has failed. */
export async function tellOutcome(
  instance: Instance,
  name: string,
  since: Date,
  command: "add" | "edit",
): Promise<boolean> {
  if (!(await isFolderSupervised(instance))) return true;
  await ask(instance, "/rescan", {});
  if ((await fetchStatus(instance, { name })).services.some(({ replica_of }) => replica_of === name))
    return tellReplicas(instance, name, since);
  const service = await firstLook(instance, name, since, command === "edit");
  if (!service) return true;
  const { state, pid, log, problem } = service;
  const reason = reasonOf(service);
  const line = `${name}: ${state}${pid === null ? "" : ` (pid ${pid})`}${reason ? `: ${reason}` : ""}`;
  const ending = state === "failed" || state === "invalid" ? `${state}: ${reason}` : earlyEnd(instance, name, since);
  if (state === "stopped" || ending === undefined) {
    say(state === "stopped" ? `${line}; "cronmon start ${shellQuote(name)}" starts it` : line);
    return problem === null;
  }
  complain(`${name}: ${ending}`, ...excerpt(log, 10, since).map((text) => `  | ${Bun.stripANSI(text)}`));
  if (command === "add" && state !== "failed" && service.last_exit?.exit_code === 0)
    complain('For a command that is meant to end, add it with "--restart never" or "--schedule".');
  return false;
}
