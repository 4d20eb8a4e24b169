/** `upgrade --restart`. The work is done by a process that is no service's, since the restart ends those. */
import { attempt, explained } from "../base/errors";
import { type Instance, instanceFlags } from "../base/instance";
import { RESTART_COMMAND, selfCommand } from "../base/self";
import { SERVICE_VARIABLES } from "../daemon/background";
import { OUTER, SUPERVISOR, withMark } from "../process/mark";
import { readProcFile } from "../process/proc";
import { complain, write } from "./output";
import { withLiveFolder } from "./status-source";

/** What the supervisor was started with, which is what its services have, and not what the calling service has added. */
function surroundingsOf(pid: number): { env: Record<string, string | undefined>; umask: number } {
  const environ = Buffer.from(attempt(() => readProcFile(pid, "environ")) ?? "", "latin1").toString();
  const pairs = [...environ.matchAll(/([^=\0]+)=([^\0]*)/g)].map(([, name = "", value]) => [name, value] as const);
  const variables = (pairs.length > 0 ? pairs : Object.entries(process.env)).filter(
    ([name]) => !SERVICE_VARIABLES.includes(name),
  );
  const umask = /^Umask:\s*(\d+)/m.exec(attempt(() => readProcFile(pid, "status")) ?? "")?.[1];
  return {
    env: Object.fromEntries(variables),
    umask: umask === undefined ? process.umask() : Number.parseInt(umask, 8),
  };
}

/** Resolves with the exit code. */
export async function restartSupervisor(asked: Instance, pid: number, command = selfCommand()): Promise<number> {
  if (pid === 1)
    throw new Error("cronmon is this container's first process, so its end would be the container's; restart that");
  const instance = await withLiveFolder({ ...asked, isScriptsGiven: false });
  const { env, umask } = surroundingsOf(pid);
  process.umask(umask);
  const child = explained("cannot start the restart", () =>
    withMark({ instance: 0, generation: 0, owner: SUPERVISOR }, OUTER, (mark) =>
      Bun.spawn([...command, RESTART_COMMAND, ...instanceFlags(instance, instance.spelledJournal)], {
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
