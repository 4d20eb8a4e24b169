import { existsSync, lstatSync, readlinkSync, unlinkSync } from "node:fs";
import { join, resolve } from "node:path";
import { sleep } from "../../base/clock";
import { describeError, explained } from "../../base/errors";
import { completeStatus } from "../../control/older-releases";
import { ask, findSupervisor } from "../../control/presence";
import type { Status } from "../../control/protocol";
import type { Instance } from "../../instance/instance";
import { keepCopy } from "../../instance/removed-scripts";
import { logPath } from "../../logs/paths";
import { readScript } from "../../script/prepare";
import { sentenceOf } from "../../service/sentences";
import { spelledOut } from "../../supervisor/dependencies";
import { defineCommand } from "../parse/command";
import { chosenNames, scriptNames } from "../parse/known-names";
import { withLiveFolder } from "../supervisor/status-source";
import { forgetStops } from "../supervisor/user-stops";
import { tellForcedStops } from "../view/forced-stops";
import { complain, say } from "../view/output";

/** Returns what remains of it. */
function removeScript(instance: Instance, name: string): string {
  const path = join(instance.scripts, name);
  const remains = lstatSync(path).isSymbolicLink()
    ? `it was a link to ${resolve(instance.scripts, readlinkSync(path))}, which is left alone`
    : `a copy is at ${keepCopy(instance, name)}`;
  explained(`cannot remove ${path}`, () => unlinkSync(path));
  const log = logPath(instance.logs, name);
  return existsSync(log) ? `${remains}; its log is at ${log}` : remains;
}

/** Resolves with those that SIGKILL has not ended. */
async function awaitEnd(instance: Instance, names: readonly string[]): Promise<string[]> {
  if ((await findSupervisor(instance)).kind !== "answering") return [];
  for (await ask(instance, "/rescan", {}); ; await sleep(50)) {
    const { services } = completeStatus(await ask<Status>(instance, "/status"));
    const left = services.filter(({ name }) => names.includes(name) && !scriptNames(instance).includes(name));
    if (left.every(({ reason_code }) => reason_code === "stuck")) return left.map(({ name }) => name);
  }
}

function warnOfDependents(instance: Instance, removed: readonly string[]): void {
  const others = scriptNames(instance);
  const known = new Set([...others, ...removed]);
  for (const name of others) {
    const after = readScript(join(instance.scripts, name)).configuration?.settings.after ?? [];
    const gone = after.flatMap((needed) => spelledOut(needed, known)).filter((needed) => removed.includes(needed));
    if (gone.length > 0)
      complain(`${name}: it comes after ${gone.join(", ")}, and cannot start again until you edit that`);
  }
}

export const rm = defineCommand({
  description: "Stop services and remove their scripts, keeping a copy",
  usage: "NAME...",
  operands: [1, Infinity],
  takesNames: true,
  async run({ instance: asked, operands }) {
    const instance = await withLiveFolder(asked);
    const names = chosenNames(operands, scriptNames(instance));
    const began = new Date();
    for (const name of names) say(`${name}: removed; ${removeScript(instance, name)}`);
    const stuck = await awaitEnd(instance, names);
    tellForcedStops(instance, began, names);
    for (const name of stuck) complain(`${name}: ${sentenceOf({ code: "stuck" })}`);
    warnOfDependents(instance, names);
    await forgetStops(instance, names).catch((error: unknown) => complain(`cronmon: ${describeError(error)}`));
    return stuck.length > 0 ? 1 : 0;
  },
});
