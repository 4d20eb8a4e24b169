import { readdirSync } from "node:fs";
import { attempt } from "../base/errors";
import { boundedFileName } from "../base/files";
import type { Instance } from "../base/instance";
import { listFolder } from "../folder/scan";

export function scriptNames({ scripts }: Instance): string[] {
  return [...(attempt(() => listFolder(scripts).entries.keys()) ?? [])];
}

/** The services that have a script or have left a log. */
export function knownNames(instance: Instance): string[] {
  const names = scriptNames(instance);
  const covered = new Set(names.map(boundedFileName));
  const logged = (attempt(() => readdirSync(instance.logs)) ?? []).flatMap(
    (file) => /^(.+)\.log$/s.exec(file)?.[1] ?? [],
  );
  return [...names, ...logged.filter((name) => !covered.has(name))].sort();
}
