/** Finds out which buttons make sense for a service. Nothing else of its script leaves the server. */
import { join } from "node:path";
import { attempt } from "../../base/errors";
import type { ServiceStatus } from "../../control/protocol";
import { readMark, SUPERVISOR, serviceKey, serviceKeyOfRun } from "../../process/mark";
import { parseDirectives } from "../../script/directives";
import { readHead } from "../../script/inspect";
import type { Traits } from "../protocol";

/** Of the services of one script. */
export function traitsOf(scripts: string, members: readonly ServiceStatus[]): Traits {
  const script = members[0]?.replica_of ?? members[0]?.name ?? "";
  const settings = attempt(() => parseDirectives(readHead(join(scripts, script))).settings);
  const run = readMark(process.pid)?.runId ?? SUPERVISOR;
  return {
    schedule: settings?.schedule ?? null,
    can_reload: settings?.reload !== undefined,
    serves_this_page: run !== SUPERVISOR && members.some(({ name }) => serviceKey(name) === serviceKeyOfRun(run)),
  };
}
