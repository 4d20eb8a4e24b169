import { existsSync, readlinkSync, unlinkSync } from "node:fs";
import { join, resolve } from "node:path";
import { sleep } from "../../base/clock";
import { attempt, describeError, explained } from "../../base/errors";
import { matchNames } from "../../base/patterns";
import { shellQuote } from "../../base/shell";
import { completeStatus } from "../../control/older-releases";
import { ask, explainPresence, findSupervisor } from "../../control/presence";
import type { Status } from "../../control/protocol";
import { linksTo, removeKeepingCopy } from "../../folder/script-files";
import type { Instance } from "../../instance/instance";
import { logPath } from "../../logs/paths";
import { readScript } from "../../script/prepare";
import { sentenceOf } from "../../service/sentences";
import { spelledOut } from "../../supervisor/dependencies";
import { defineCommand } from "../parse/command";
import { chosenNames, scriptNames, scriptWord, serviceNames } from "../parse/known-names";
import { withLiveFolder } from "../supervisor/status-source";
import { forgetStops } from "../supervisor/user-stops";
import { tellForcedStops } from "../view/forced-stops";
import { complain, say } from "../view/output";

/** Removes a script, and returns a sentence that says where its copy and its log are. */
function removeScript(instance: Instance, name: string): string {
  const path = join(instance.scripts, name);
  const target = attempt(() => resolve(instance.scripts, readlinkSync(path)));
  if (target !== undefined) explained(`cannot remove ${path}`, () => unlinkSync(path));
  const remains =
    target === undefined
      ? `a copy is at ${removeKeepingCopy(instance, name)}`
      : `it was a link to ${target}, which was not removed`;
  const log = logPath(instance.logs, name);
  return existsSync(log) ? `${remains}; its log is at ${log}` : remains;
}

/** Waits for the removed services to end. Resolves with the names of those that survived SIGKILL. */
async function awaitEnd(instance: Instance, names: readonly string[]): Promise<string[]> {
  const presence = await findSupervisor(instance);
  if (presence.kind === "absent") return [];
  if (presence.kind !== "answering") throw new Error(`it may still be running: ${explainPresence(instance, presence)}`);
  for (await ask(instance, "/rescan", {}); ; await sleep(50)) {
    const { services } = completeStatus(await ask<Status>(instance, "/status"));
    const removed = new Set(names).difference(new Set(scriptNames(instance)));
    const left = services.filter(({ name, replica_of }) => removed.has(replica_of ?? name));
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
      complain(
        `${name}: it comes after ${gone.join(", ")}, so it cannot start again until you change its "after" directive`,
      );
  }
}

function refuseReplicas(instance: Instance, words: readonly string[], scripts: readonly string[]): void {
  for (const word of words) {
    const script = scriptWord(word, scripts);
    if (script === word || !serviceNames(instance).includes(word)) continue;
    const [one, all] = [shellQuote(word), shellQuote(script)];
    throw new Error(
      `${word} is a replica of ${script}, and you cannot remove one replica. To stop only this one, run "cronmon stop ${one}". To have fewer, lower "replicas" with "cronmon edit ${all}". To remove them all, run "cronmon rm ${all}".`,
    );
  }
}

export const rm = defineCommand({
  description: "Stop services and remove their scripts, keeping a copy",
  usage: "[-f] NAME...",
  args: { force: { type: "boolean", alias: "f", description: "Do not fail if the service does not exist" } },
  operands: [1, Infinity],
  takesNames: true,
  async run({ instance: asked, args, operands }) {
    const instance = await withLiveFolder(asked);
    const known = scriptNames(instance);
    refuseReplicas(instance, operands, known);
    const names = chosenNames(
      args.force ? operands.filter((word) => matchNames(word, known).length > 0) : operands,
      known,
    );
    if (names.length === 0) return 0;
    const links = names.flatMap((name) => linksTo(instance, name).map((link) => ({ link, name })));
    const began = new Date();
    for (const name of names) say(`${name}: removed; ${removeScript(instance, name)}`);
    for (const { link, name } of links.filter(({ link }) => !names.includes(link)))
      complain(
        `${link}: it is a link to ${name}, and so cannot start again; put a script in its place, or run: cronmon rm ${shellQuote(link)}`,
      );
    const stuck = await awaitEnd(instance, names);
    tellForcedStops(instance, began, names);
    for (const name of stuck) complain(`${name}: ${sentenceOf({ code: "stuck" })}`);
    warnOfDependents(instance, names);
    await forgetStops(instance, names).catch((error: unknown) => complain(`cronmon: ${describeError(error)}`));
    return stuck.length > 0 ? 1 : 0;
  },
});
