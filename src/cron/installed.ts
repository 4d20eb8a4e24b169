/** Reads from the crontab how an instance was installed. */
import { attempt } from "../base/errors";
import type { Instance } from "../instance/instance";
import { jobsIn } from "./block";
import { readCrontab } from "./crontab";

/** Unless -s was given, the scripts folder that is meant is the one that the crontab has for this journal. */
export function asInstalled(instance: Instance, crontab?: string): Instance {
  if (instance.isScriptsGiven) return instance;
  const [job] = attempt(() => jobsIn(crontab ?? readCrontab(), instance.journal)) ?? [];
  return job ? { ...instance, scripts: job.scripts } : instance;
}
