/** Turns the names and patterns on a command line into services. */

import { readdirSync } from "node:fs";
import { join } from "node:path";
import { attempt, unlessMissing } from "../../base/errors";
import { boundedFileName } from "../../base/files";
import { expandPatterns, unknownService } from "../../control/protocol";
import { listFolder } from "../../folder/scan";
import type { Instance } from "../../instance/instance";
import { replicaNames, splitReplicaName } from "../../script/addresses";
import { parseDirectives } from "../../script/directives";
import { readHead } from "../../script/inspect";

export function scriptNames({ scripts }: Instance): string[] {
  return [...(unlessMissing(scripts, listFolder)?.entries.keys() ?? [])];
}

/** The services that have a script or have left a log. */
export function knownNames(instance: Instance): string[] {
  const names = scriptNames(instance);
  const covered = new Set(names.map(boundedFileName));
  const logged = (unlessMissing(instance.logs, (folder) => readdirSync(folder)) ?? []).flatMap(
    (file) => /^(.+)\.log$/s.exec(file)?.[1] ?? [],
  );
  return [...names, ...logged.filter((name) => !covered.has(name))].sort();
}

/** The names that these words and patterns stand for. Throws if one stands for none. */
export function chosenNames(words: readonly string[], known: readonly string[]): string[] {
  const names = expandPatterns(words, known);
  for (const name of names) if (!known.includes(name)) throw unknownService(name, known);
  return names;
}

/** Whether `name` is that of one of this script's replicas, and not of a script of its own. */
export const isReplicaOf = (script: string, name: string, scripts: readonly string[]): boolean =>
  splitReplicaName(name)?.script === script && !scripts.includes(name);

/** The scripts' names, and those of the replicas that their directives ask for. */
export function serviceNames(instance: Instance): string[] {
  const countOf = (name: string): number | undefined =>
    attempt(() => parseDirectives(readHead(join(instance.scripts, name))).settings.replicas);
  return [...new Set(scriptNames(instance).flatMap((name) => [name, ...replicaNames(name, countOf(name))]))];
}

/** A replica's name stands for its script. Any other word is given back as it is. */
export function scriptWord(word: string, scripts: readonly string[]): string {
  const script = splitReplicaName(word)?.script;
  return script !== undefined && scripts.includes(script) && !scripts.includes(word) ? script : word;
}

export function oneName(instance: Instance, word: string): string {
  const scripts = scriptNames(instance);
  const [name = word, ...others] = chosenNames([scriptWord(word, scripts)], scripts);
  if (others.length > 0) throw new Error(`"${word}" matches ${[name, ...others].join(", ")}; name one of them`);
  return name;
}

/** The known names that these words stand for, or all if there are none. A script's name stands for its replicas too. */
export function withReplicas(instance: Instance, words: readonly string[], known: readonly string[]) {
  const scripts = scriptNames(instance);
  const chosen = words.length > 0 ? chosenNames(words, known) : known;
  const replicated = chosen.filter((script) => known.some((name) => isReplicaOf(script, name, scripts)));
  const isChosen = (name: string): boolean =>
    chosen.includes(name) || replicated.some((script) => isReplicaOf(script, name, scripts));
  return { names: known.filter(isChosen), replicated };
}
