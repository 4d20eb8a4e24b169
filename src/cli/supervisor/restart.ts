/** `upgrade --restart`. A process outside every service does the work, since the restart ends all their processes. */
import { readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { attempt, explained } from "../../base/errors";
import { SERVICE_VARIABLES } from "../../daemon/background";
import { type Instance, instanceFlags } from "../../instance/instance";
import { RESTART_COMMAND, selfCommand } from "../../instance/self";
import { OUTER, SUPERVISOR, withMark } from "../../process/mark";
import { readEnvironment, readUmask } from "../../process/proc";
import { complain, say, write } from "../view/output";
import { callingService } from "./calling-service";
import { fetchStatus, withLiveFolder } from "./status-source";

const REPEAT_WINDOW = 60_000;

/** The supervisor's own environment, so that services get nothing that a calling service has added. */
function environmentOf(pid: number): Record<string, string | undefined> {
  const own = readEnvironment(pid);
  const variables = own.size > 0 ? [...own] : Object.entries(process.env);
  return Object.fromEntries(variables.filter(([name]) => !SERVICE_VARIABLES.includes(name)));
}

/** Prevents a loop: a service that asks for a restart is itself restarted, and may then ask again. */
async function isRepeat(instance: Instance): Promise<boolean> {
  const caller = callingService(instance);
  if (caller === undefined) return false;
  const path = join(instance.state, "restarted-by");
  const isRecent = attempt(
    () =>
      Math.abs(Date.now() - statSync(path).mtimeMs) < REPEAT_WINDOW && Number(readFileSync(path, "utf8")) === caller,
  );
  if (isRecent && !(await fetchStatus(instance)).supervisor.upgrade_pending) return true;
  attempt(() => writeFileSync(path, `${caller}\n`, { mode: 0o600 }));
  return false;
}

/** Resolves with the exit code. */
export async function restartSupervisor(asked: Instance, pid: number, command = selfCommand()): Promise<number> {
  if (pid === 1)
    throw new Error(
      "cronmon is this container's first process, so stopping it would stop the container; restart the container instead",
    );
  const instance = await withLiveFolder({ ...asked, isScriptsGiven: false });
  if (await isRepeat(instance)) {
    say(
      "cronmon has just restarted at this service's request, and there is no newer version on disk, so it does not restart again",
    );
    return 0;
  }
  const env = environmentOf(pid);
  process.umask(readUmask(pid) ?? process.umask());
  const child = explained("cannot start the restart", () =>
    withMark({ instance: 0, generation: 0, runId: SUPERVISOR }, OUTER, (mark) =>
      Bun.spawn([...command, RESTART_COMMAND, ...instanceFlags(instance)], {
        cwd: "/",
        env: { ...env, ...mark },
        detached: true,
        stdio: ["ignore", "pipe", "pipe"],
      }),
    ),
  );
  const [code, out, err] = await Promise.all([child.exited, child.stdout.text(), child.stderr.text()]);
  complain(...err.split("\n").filter(Boolean));
  write(out);
  return code === 0 ? 0 : 1;
}
