/** Turns the names and patterns on a command line into services. */

import { readdirSync } from "node:fs";
import { unlessMissing } from "../../base/errors";
import { boundedFileName } from "../../base/files";
import { expandPatterns, unknownService } from "../../control/protocol";
import { listFolder } from "../../folder/scan";
import type { Instance } from "../../instance/instance";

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

export function oneName(instance: Instance, word: string): string {
  const [name = word, ...others] = chosenNames([word], scriptNames(instance));
  if (others.length > 0) throw new Error(`"${word}" matches ${[name, ...others].join(", ")}; name one of them`);
  return name;
}
