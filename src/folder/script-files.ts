/** Removes and replaces scripts for a command, and keeps a copy of what was there. */

import { cpSync, existsSync, lstatSync, readFileSync, readlinkSync, renameSync, rmSync, unlinkSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { attempt, describeError, explained, isDiskFault } from "../base/errors";
import {
  boundedFileName,
  canonicalPath,
  followLinks,
  MOST_LINKS,
  makePrivateFolder,
  statIfExists,
  writeUsersFile,
} from "../base/files";
import { type Instance, makeStateFolder } from "../instance/instance";
import { readHead } from "../script/inspect";
import { listFolder } from "./scan";

function freePath(first: string): string {
  let path = first;
  for (let number = 2; lstatSync(path, { throwIfNoEntry: false }); number++) path = `${first}.${number}`;
  return path;
}

/** Copies a script, or what it is a link to, into the state folder, beside any earlier one. Returns the copy's path. */
export function keepCopy({ state, scripts }: Instance, name: string): string {
  const copy = freePath(join(state, "removed", boundedFileName(name)));
  try {
    makeStateFolder(state);
    makePrivateFolder(dirname(copy));
    cpSync(join(scripts, name), copy, { dereference: true });
    return copy;
  } catch (cause) {
    if (existsSync(copy)) rmSync(copy);
    throw new Error(
      `cannot keep a copy of ${name} as ${copy}, so the script is left as it is: ${describeError(cause)}`,
      { cause },
    );
  }
}

/** Removes a script, and returns where it is kept. On a full disk it is renamed to a dotfile, which needs no space. */
export function removeKeepingCopy(instance: Instance, name: string): string {
  const path = join(instance.scripts, name);
  let kept: string | undefined;
  try {
    kept = keepCopy(instance, name);
  } catch (error) {
    if (!(error instanceof Error && isDiskFault(error.cause))) throw error;
  }
  const hidden = freePath(join(instance.scripts, `.${boundedFileName(name)}.removed`));
  explained(`cannot remove ${path}`, () => (kept ? unlinkSync(path) : renameSync(path, hidden)));
  return kept ?? hidden;
}

/** Replaces a script, or its target if it is a link. Returns the path of the copy of the old text, if one was made. */
export function replaceScript(instance: Instance, name: string, script: string): string | undefined {
  const path = join(instance.scripts, name);
  const target = followLinks(path);
  const old = statIfExists(target);
  if (target !== path && old && (!old.isFile() || (old.size > 0 && readHead(target) === "")))
    throw new Error(
      `${path} is a link to ${target}, which is not a script, so cronmon does not overwrite it; run "cronmon rm ${name}" first`,
    );
  const isSame = old?.size === Buffer.byteLength(script) && readFileSync(target, "utf8") === script;
  const copy = old?.size && !isSame ? keepCopy(instance, name) : undefined;
  explained(`cannot write ${target}`, () => writeUsersFile(path, script, 0o700));
  return copy;
}

/** The other services that are links to this one's file, directly or by way of more links. */
export function linksTo({ scripts }: Instance, name: string): string[] {
  const own = join(canonicalPath(scripts), name);
  const leadsToIt = (path: string, depth = 0): boolean => {
    const next = depth < MOST_LINKS && attempt(() => resolve(canonicalPath(dirname(path)), readlinkSync(path)));
    return Boolean(next && (join(canonicalPath(dirname(next)), basename(next)) === own || leadsToIt(next, depth + 1)));
  };
  return [...listFolder(scripts).entries.values()]
    .filter(({ isLink, path }) => isLink && leadsToIt(path))
    .map((entry) => entry.name);
}
