/** Gets the status, and the scripts folder that is in use, whether or not a supervisor answers. */
import { NoAnswer, request, tryRequest } from "../../control/client";
import { completeStatus } from "../../control/older-releases";
import type { Ping, Status } from "../../control/protocol";
import type { Instance } from "../../instance/instance";

const STATUS_TIMEOUT = 5000;

interface StatusQuery {
  readonly name?: string | undefined;
  /** Has the supervisor first take in the edits that are on the disk. */
  readonly isFresh?: boolean;
}

/** The status of the services that these names and patterns stand for, each once; of all, if there are none. */
export async function fetchNamed(instance: Instance, [first, ...others]: readonly string[]): Promise<Status> {
  const { supervisor, services } = await fetchStatus(instance, { name: first, isFresh: true });
  const all = [...services];
  for (const name of others) all.push(...(await fetchStatus(instance, { name, isFresh: true })).services);
  return { supervisor, services: [...new Map(all.map((service) => [service.name, service])).values()] };
}

/** The status from the supervisor, or from its files if it does not answer. */
export async function fetchStatus(instance: Instance, { name, isFresh }: StatusQuery = {}): Promise<Status> {
  const route = `/status?${isFresh ? "fresh&" : ""}${name === undefined ? "" : `name=${encodeURIComponent(name)}`}`;
  try {
    return completeStatus(await request<Status>(instance, route, { timeout: STATUS_TIMEOUT }));
  } catch (error) {
    if (!(error instanceof NoAnswer)) throw error;
    const { findSupervisor } = await import("../../control/presence");
    const presence = await findSupervisor(instance, error.timedOut ? 1000 : STATUS_TIMEOUT);
    if (presence.kind === "answering") return completeStatus(await request<Status>(instance, route));
    const { asInstalled } = await import("../../cron/installed");
    return (await import("../../control/offline-report")).offlineStatus(asInstalled(instance), presence, name);
  }
}

/** Unless -s was given, the scripts folder that is meant is the one that the supervisor uses, or would use. */
export async function withLiveFolder(instance: Instance): Promise<Instance> {
  if (instance.isScriptsGiven) return instance;
  const answer = <T>(route: string): Promise<T | undefined> => tryRequest<T>(instance, route, { timeout: 1000 });
  const ping = await answer<Ping>("/ping");
  const scripts = ping && (ping.scripts ?? (await answer<Status>("/status"))?.supervisor.scripts);
  return scripts ? { ...instance, scripts } : (await import("../../cron/installed")).asInstalled(instance);
}
