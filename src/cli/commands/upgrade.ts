import { attempt } from "../../base/errors";
import { canonicalPath } from "../../base/files";
import { explainPresence, findSupervisor, isInThisNamespace } from "../../control/presence";
import { lastingCommand, lastingCopyPath, runsFromPassingPlace } from "../../cron/lasting-command";
import { executablePath, isCompiled, sourceEntry } from "../../instance/self";
import { executableOf } from "../../process/proc";
import { defineCommand } from "../parse/command";
import { restartSupervisor } from "../supervisor/restart";
import { upgradeSupervisor } from "../supervisor/upgrade";
import { say } from "../view/output";

export const upgrade = defineCommand({
  description: "Switch to the cronmon on disk, without restarting services",
  usage: "[--restart]",
  args: { restart: { type: "boolean", description: "Restart the supervisor and every service instead" } },
  async run({ instance, args }) {
    const presence = await findSupervisor(instance);
    if (presence.kind !== "answering") throw new Error(explainPresence(instance, presence));
    const isNear = isInThisNamespace(instance, presence.pid);
    if (args.restart && !isNear)
      throw new Error(
        "cronmon runs in another PID namespace, such as a container, and a restart from here would start it outside that; run this command inside the container",
      );
    // If the supervisor runs from the copy that `install` made under bunx or npx, first update that copy to this
    // version.
    const isCopy =
      isNear &&
      runsFromPassingPlace() &&
      attempt(() => executableOf(presence.pid)) === canonicalPath(lastingCopyPath());
    const command = isCopy ? lastingCommand().command : undefined;
    if (args.restart) return restartSupervisor(instance, presence.pid, command);

    const { program } = await upgradeSupervisor(instance, presence, command);
    const own = isCompiled() ? executablePath() : sourceEntry();
    if (isNear && !isCopy && program !== own)
      say(`That is ${program}, and not the file that you ran; to use ${own} instead, run its "install" command`);
    return 0;
  },
});
