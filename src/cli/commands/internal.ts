/** The supervisor in the foreground, and the commands by which cronmon runs itself. */

import { readFileSync } from "node:fs";
import { VERSION } from "../../instance/self";
import { defineCommand, FOREGROUND_ARGS } from "../parse/command";
import { print } from "../view/output";

export const foreground = defineCommand({
  description: "Supervise in the foreground",
  args: FOREGROUND_ARGS,
  ignoresCaller: true,
  run: async ({ instance, args }) =>
    (await import("../../daemon/supervise")).supervise(instance, {
      isBackground: false,
      echoes: args.echo,
      exitWith: args["exit-with"],
    }),
});

export const background = defineCommand({
  description: "The supervisor that `up` starts",
  usage: "DEATHS",
  operands: [1, 1],
  async run({ instance, operands: [deaths] }) {
    return (await import("../../daemon/supervise")).supervise(instance, { isBackground: true, deaths: Number(deaths) });
  },
});

export const guard = defineCommand({
  description: "What the guard runs when its supervisor has died",
  usage: "INSTANCE.GENERATION.PID EXECUTABLE INSTRUCTION",
  operands: [3, 3],
  async run({ instance, operands: [mark = "", executable = "", instruction = ""] }) {
    const [key = 0, generation = 0, pid] = mark.split(".").map(Number);
    await (await import("../../daemon/guard-duty")).guardDuty(
      instance,
      { instance: key, generation, pid },
      executable,
      instruction,
    );
    return 0;
  },
});

export const checkHandover = defineCommand({
  description: "Read a handover, and say whether this version can take over",
  async run() {
    const { CONFIRMATION } = await import("../../daemon/handover/transfer");
    (await import("../../daemon/handover/handover")).parseHandover(readFileSync(0, "utf8"));
    (await import("../../control/older-releases")).requireWorkingFolder(process.ppid);
    // Check that all of the supervisor's code loads, and that calls to the C library work.
    await import("../../daemon/supervise");
    (await import("../../process/mark")).readMark(process.pid);
    print(`${CONFIRMATION}${VERSION}`);
    return 0;
  },
});

export const restart = defineCommand({
  description: "Stop the supervisor, and start this version in its place",
  async run({ instance }) {
    const began = new Date();
    await (await import("../supervisor/bring-down")).endSupervisor(instance, true);
    const { presence } = await (await import("../supervisor/bring-up")).bringUp(instance);
    (await import("../view/forced-stops")).tellForcedStops(instance, began);
    if (presence.kind !== "answering")
      throw new Error((await import("../../control/presence")).explainPresence(instance, presence));
    print(`cronmon has restarted as ${VERSION} (pid ${presence.pid}), and so has every service`);
    return 0;
  },
});
