/** Setting and lifting the user's stop of a service, whether or not a supervisor runs. */
import { closeSync } from "node:fs";
import { sleep } from "../../base/clock";
import { ask, explainPresence, findSupervisor } from "../../control/presence";
import { RequestError } from "../../control/protocol";
import { readEntry } from "../../folder/scan";
import type { Instance } from "../../instance/instance";
import { JournalLockedError, lockFile } from "../../journal/lock";
import { readScript } from "../../script/prepare";
import { identityOf } from "../../service/queries";
import type { FileIdentity } from "../../service/record";
import { storeImports, storeUserStops } from "../../supervisor/store";

/** Runs `store` under the journal's lock, so that no supervisor starts meanwhile. False if one has started already. */
function changeOffline(instance: Instance, store: () => void): boolean {
  let fd: number | undefined;
  try {
    fd = lockFile(instance.journal).fd;
    store();
    return true;
  } catch (error) {
    if (error instanceof JournalLockedError) return false;
    throw error;
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

async function change(
  instance: Instance,
  names: readonly string[],
  route: "/stop" | "/start" | "/forget",
  store: () => void,
): Promise<void> {
  const body = { names, on_schedule: true, imported: route === "/stop" };
  for (; names.length > 0; await sleep(50)) {
    const presence = await findSupervisor(instance);
    if (presence.kind === "answering") return void (await ask(instance, route, body));
    if (presence.kind !== "absent") throw new Error(explainPresence(instance, presence));
    if (changeOffline(instance, store)) return;
  }
}

/** The identity needs no revision, since a rename keeps the inode and a copy keeps the words. */
function identityNow({ scripts }: Instance, name: string): FileIdentity | undefined {
  const entry = readEntry(scripts, name);
  if (!entry?.isExecutable) return undefined;
  return identityOf({ ...entry, revision: "", fingerprint: readScript(entry.path).fingerprint });
}

/** Each name must have a file in the scripts folder, executable or not. */
export const stopAsImported = (instance: Instance, names: readonly string[]): Promise<void> =>
  change(instance, names, "/stop", () => {
    storeUserStops(instance.state, names, true);
    storeImports(instance.state, new Map(names.map((name) => [name, identityNow(instance, name)])));
  });

/** Lifts the user's stops. A job is not run now, but waits for its schedule. */
export const liftStops = (instance: Instance, names: readonly string[]): Promise<void> =>
  change(instance, names, "/start", () => storeUserStops(instance.state, names, false));

/** For services whose files are gone. A supervisor of 1.0.0 has no such route, and keeps the stop. */
export async function forgetStops(instance: Instance, names: readonly string[]): Promise<void> {
  await change(instance, names, "/forget", () => storeUserStops(instance.state, names, false)).catch(
    (error: unknown) => {
      if (!(error instanceof RequestError)) throw error;
    },
  );
}
