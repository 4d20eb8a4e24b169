/** Cleaning up after a supervisor that died: the guard does it at once, and the next supervisor if the guard could not. */

import { hostname, uptime } from "node:os";
import { join } from "node:path";
import { attempt } from "../base/errors";
import { formatLocalTime } from "../base/zone";
import { holderOf } from "../control/claim";
import { listFolder } from "../folder/scan";
import { formerPaths, type KnownPath, pathHash } from "../instance/identity";
import type { Instance } from "../instance/instance";
import type { PreviousState } from "../journal/previous-state";
import { Capture } from "../logs/capture";
import { logPath } from "../logs/paths";
import { openLogPipeOf } from "../logs/rescue";
import { hiddenLeftovers } from "../process/hidden";
import { type Leftover, LeftoverFinder } from "../process/leftovers";
import { instanceKey, isSameSupervisor, type Mark, serviceKey } from "../process/mark";
import { bootId } from "../process/proc";
import type { StopRule } from "../process/stop-progress";
import { Sweep } from "../process/sweep";
import { readScript } from "../script/prepare";
import { DEFAULT_SETTINGS } from "../script/settings";
import { describeUnproven } from "../service/sentences";
import { readStopRules, storedReplicas } from "../supervisor/store";
import { noteForcedStop } from "./forced-stops";

export const hiddenListOf = ({ state }: Instance): string => join(state, "hidden.json");

/** Why these are still there after a sweep. */
export function describeSurvivors(survivors: readonly Leftover[]): string {
  const stuck = survivors.filter(({ isUnproven }) => !isUnproven).map(({ process }) => process.pid);
  const unproven = survivors.filter(({ isUnproven }) => isUnproven).map(({ process }) => describeUnproven(process.pid));
  return [
    ...(stuck.length > 0 ? [`SIGKILL has not ended pid ${stuck.join(", ")} of the last run`] : []),
    ...unproven,
  ].join("; ");
}

export const keyOfPath = (journal: string): number => instanceKey(pathHash(journal));

/** Finds the processes left by this instance's supervisors, except `own`, and the former journal paths they used. */
export function findLeftovers(
  instance: Instance,
  own?: Mark,
): { finder: LeftoverFinder; leftovers: Leftover[]; paths: KnownPath[] } {
  // Skip a path that a live supervisor holds: it belongs to another instance now, or to the one this was copied from.
  const former = formerPaths(instance).filter(({ journal }) => holderOf(journal) === undefined);
  const keys = new Set([instance, ...former].map(({ journal }) => keyOfPath(journal)));
  const finder = new LeftoverFinder(
    (mark) => keys.has(mark.instance) && !(own && isSameSupervisor(mark, own)),
    hiddenLeftovers(hiddenListOf(instance), false),
  );
  const leftovers = finder.find();
  finder.narrow();
  const paths = former.filter(({ journal }) => leftovers.some(({ mark }) => mark.instance === keyOfPath(journal)));
  return { finder, leftovers, paths };
}

/** Takes over the log pipes of leftovers, so that what they print as they end is kept, and never blocks them. */
function rescueOutput(instance: Instance, leftovers: readonly Leftover[]): Capture[] {
  if (leftovers.length === 0) return [];
  const byService = Map.groupBy(leftovers, ({ service }) => service);
  const scripts = [...(attempt(() => listFolder(instance.scripts).entries.values()) ?? [])];
  const replicas = [...storedReplicas(instance.state)].map(([name, { of }]) => ({
    name,
    path: join(instance.scripts, of),
  }));
  return [...scripts, ...replicas].flatMap(({ name, path }) => {
    const pipes = byService
      .get(serviceKey(name))
      ?.values()
      .map(({ process }) => openLogPipeOf(process.pid));
    const fd = pipes?.find((opened) => opened !== undefined);
    if (fd === undefined) return [];
    const capture = new Capture(logPath(instance.logs, name), () => {});
    const { logSize, logKeep } = readScript(path).configuration?.settings ?? DEFAULT_SETTINGS;
    capture.file.rotation = { size: logSize, keep: logKeep };
    capture.adopt({ fd, isMidLine: false });
    return [capture];
  });
}

/** Ends `leftovers`, which `finder` has just found. If a guard is stopping them, other callers send only SIGKILL. */
export function sweepUp(
  instance: Instance,
  finder: LeftoverFinder,
  leftovers: readonly Leftover[],
  { isGuard = false, onChange }: { isGuard?: boolean; onChange?(): void } = {},
): { sweep: Sweep<Leftover>; done: Promise<readonly Leftover[]> } {
  // The guard does not defer to another process with its mark, which can only be the supervisor that it is starting.
  const isAskedAlready = (leftover: Leftover): boolean => !isGuard && finder.isGuarded(leftover);
  const captures = rescueOutput(
    instance,
    leftovers.filter((leftover) => !isAskedAlready(leftover)),
  );
  const rules = leftovers.length > 0 ? readStopRules(instance.state) : [];
  const onKill = (service: number, rule: StopRule): void => noteForcedStop(instance, service, rule);
  const sweep = new Sweep(leftovers, { find: () => finder.find(), rules, isAskedAlready, onChange, onKill });
  return { sweep, done: sweep.finished.finally(() => Promise.all(captures.map((capture) => capture.close()))) };
}

export function describeUncleanEnd({ startedAt, pid, host, bootId: lastBoot }: PreviousState): string {
  const which = `${pid === undefined ? "" : `pid ${pid}, `}started ${formatLocalTime(startedAt)}`;
  const opening = `the last run (${which}) ended uncleanly`;
  if (lastBoot !== undefined && lastBoot === bootId()) return `${opening}; the machine did not reboot`;
  if (host !== undefined && host !== hostname()) return `${opening}, on the host ${host}`;
  // The Go cronmon recorded no boot ID.
  const hasRebooted = lastBoot !== undefined || startedAt.getTime() < Date.now() - uptime() * 1000;
  return `${opening}; the machine ${hasRebooted ? "rebooted" : "did not reboot"}`;
}
