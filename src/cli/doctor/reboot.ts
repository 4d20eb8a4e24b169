/** What would be different once cron has started cronmon. */

import { attempt } from "../../base/errors";
import { chooseZone, zoneDoubt } from "../../base/zone";
import { listenerPid } from "../../control/presence";
import type { Status } from "../../control/protocol";
import { jobsIn } from "../../cron/block";
import { readCrontab } from "../../cron/crontab";
import type { Instance } from "../../instance/instance";
import { readEnvironment, readUmask } from "../../process/proc";
import { sharedEnvFileOf, sharedVariables, UMASK_VARIABLE, ZONE_VARIABLE } from "../../script/environment";
import { describeLostVariables } from "../environment/lost-variables";
import { caution, type Finding, note } from "./finding";

const CRON_UMASK = 0o022;

export function* checkReboot(
  instance: Instance,
  { supervisor, services }: Status,
  flags: readonly string[],
): Generator<Finding> {
  const pid = (supervisor.reachable && listenerPid(instance)) || null;
  const saved = sharedVariables(instance.scripts);
  const own = pid === null ? undefined : readEnvironment(pid).get("TZ");
  const envFile = sharedEnvFileOf(instance.scripts);
  if (services.some(({ next_run }) => next_run)) {
    chooseZone(saved.get(ZONE_VARIABLE) || own);
    const doubt = zoneDoubt();
    if (doubt)
      yield caution(
        doubt,
        `Schedules use the time zone that ${ZONE_VARIABLE} names in ${envFile}. If that is not set, they use the machine's zone.`,
      );
  }
  if (pid === null || !attempt(() => jobsIn(readCrontab(), instance.journal).length)) return;

  const lost = describeLostVariables(instance, pid, flags);
  if (lost) yield note(lost.text, lost.cure);
  if (own && saved.has("TZ") && !saved.has(ZONE_VARIABLE)) {
    yield caution(
      "schedules follow the TZ of the shell that started cronmon, but they will not follow it after a reboot",
      'Run "cronmon install" in that shell.',
    );
  }
  const umask = readUmask(pid) ?? CRON_UMASK;
  if (umask !== CRON_UMASK && !saved.has(UMASK_VARIABLE)) {
    yield caution(
      `services have the umask ${umask.toString(8).padStart(3, "0")}, but they will have cron's umask after a reboot`,
      'Run "cronmon install" in a shell with that umask.',
    );
  }
}
