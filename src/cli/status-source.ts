import type { Instance } from "../base/instance";
import { NoAnswer, request } from "../control/client";
import type { Status } from "../control/protocol";

const STATUS_TIMEOUT = 5000;

/** The status from the supervisor, or from its files if it does not answer. */
export async function fetchStatus(instance: Instance, name?: string): Promise<Status> {
  const route = name === undefined ? "/status" : `/status?name=${encodeURIComponent(name)}`;
  try {
    return await request<Status>(instance, route, { timeout: STATUS_TIMEOUT });
  } catch (error) {
    if (!(error instanceof NoAnswer)) throw error;
    const { findSupervisor } = await import("../control/presence");
    const presence = await findSupervisor(instance, error.timedOut ? 1000 : STATUS_TIMEOUT);
    if (presence.kind === "answering") return request<Status>(instance, route);
    return (await import("../control/offline-report")).offlineStatus(instance, presence, name);
  }
}

/** Unless -s was given, the scripts folder that is meant is the one that the running supervisor uses. */
export async function withLiveFolder(
  instance: Instance,
  flags: readonly (readonly [string, string])[],
): Promise<Instance> {
  if (flags.some(([name]) => name === "scripts")) return instance;
  return { ...instance, scripts: (await fetchStatus(instance)).supervisor.scripts };
}
