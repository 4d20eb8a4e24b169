/** The folder, environment and umask that a service's next start would have. */

import { userInfo } from "node:os";
import { join } from "node:path";
import { attempt, explained } from "../../base/errors";
import { claimHolder } from "../../control/claim";
import { unknownService } from "../../control/protocol";
import { SERVICE_VARIABLES } from "../../daemon/background";
import { HANDOVER_VARIABLE } from "../../daemon/handover/transfer";
import { homeFolder, type Instance } from "../../instance/instance";
import { readEnvironment, readUmask } from "../../process/proc";
import { replicaNames, splitReplicaName } from "../../script/addresses";
import { folderEnteredBy } from "../../script/compose";
import { parseDirectives } from "../../script/directives";
import { environmentFor, type LaunchEnvironment } from "../../script/environment";
import { readHead } from "../../script/inspect";
import type { Settings } from "../../script/settings";
import { storedRecords } from "../../supervisor/store";
import { oneName } from "../parse/known-names";
import { withLiveFolder } from "../supervisor/status-source";
import { complain } from "../view/output";

/** The script's settings or, after a bad edit, the last good ones. */
function settingsOf({ scripts, state }: Instance, name: string, head: string): Settings {
  const { settings, problems } = parseDirectives(head);
  const [first] = problems;
  const good = first ? storedRecords(state)(name).record.accepted?.settings : settings;
  if (!good) throw new Error(`${join(scripts, name)}:${first?.line}: ${first?.publicMessage}`);
  return good;
}

function underCron(): Record<string, string | undefined> {
  const LOGNAME = process.env.LOGNAME ?? attempt(() => userInfo().username);
  return { HOME: homeFolder(), PATH: "/usr/bin:/bin", SHELL: "/bin/sh", ...(LOGNAME && { LOGNAME }) };
}

export async function environmentOfService(
  asked: Instance,
  word: string,
): Promise<LaunchEnvironment & { umask: number }> {
  const instance = await withLiveFolder(asked);
  const name = oneName(instance, word);
  const pid = claimHolder(instance)?.pid;
  const inherited = pid === undefined ? underCron() : Object.fromEntries(readEnvironment(pid));
  for (const variable of [...SERVICE_VARIABLES, HANDOVER_VARIABLE]) delete inherited[variable];
  const head = attempt(() => readHead(join(instance.scripts, name))) ?? "";
  const settings = settingsOf(instance, name, head);
  const named = splitReplicaName(word);
  const replica = named?.script === name ? named.number : settings.replicas && 1;
  if (replica !== undefined && replica > (settings.replicas ?? 0)) throw unknownService(word, [name]);
  const found = explained(name, () => environmentFor(instance.scripts, settings, inherited, replica));
  complain(...found.warnings.map((text) => `${name}: ${text}`));
  if (pid === undefined)
    complain(
      "cronmon is not running here, so these are the variables that the service would get if cron started cronmon",
    );
  const source = pid === undefined ? "cron" : "whoever started cronmon";
  const entered = folderEnteredBy(head);
  return {
    ...found,
    cwd: entered ?? found.cwd,
    env: {
      ...found.env,
      ...(entered && { PWD: entered }),
      CRONMON_SERVICE: replicaNames(name, replica).at(-1) ?? name,
    },
    origins: new Map([
      ...Object.keys(inherited).map((key) => [key, source] as const),
      ...found.origins,
      ["CRONMON_SERVICE", "cronmon"],
    ]),
    umask: found.umask ?? (pid === undefined ? 0o022 : (readUmask(pid) ?? process.umask())),
  };
}
