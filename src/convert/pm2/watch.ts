/** pm2's `watch` and `ignore_watch`. */
import { existsSync, readdirSync } from "node:fs";
import { resolve } from "node:path";
import { attempt } from "../../base/errors";
import { hasDirective, notCarriedOver, type Program } from "../program";
import type { Options } from "./options";

/** cronmon leaves these out by itself. */
const NEVER_WATCHED = /^(\*\*\/)?(node_modules|\.git|__pycache__)$/;

const tidy = (pattern: string): string => pattern.replace(/^\.\/(?=.)|(?<=.)(\/\*{0,2})+$/g, "");

/** No directive leaves files out, so the whole folder is spelled out as what is in it, but for those. */
function entriesBut(folder: string, ignored: readonly string[]): string[] {
  const globs = ignored.map((pattern) => new Bun.Glob(pattern));
  return (attempt(() => readdirSync(folder)) ?? [])
    .filter((name) => !NEVER_WATCHED.test(name) && !globs.some((glob) => glob.match(name)))
    .sort();
}

export function translateWatch(options: Options, program: Program, cwd: string): void {
  const { directives, notes } = program;
  const [given, ignored] = [options.list("watch"), options.list("ignore_watch").map(tidy)];
  if (given[0] === "false" || options.any("watch") === undefined) return;
  if (hasDirective(program, "schedule")) return void notes.push(...notCarriedOver(["watch, since it is a job"]));
  const toLeaveOut = ignored.filter((pattern) => !NEVER_WATCHED.test(pattern));
  const isWhole = given.every((pattern) => /^(true|\.\/?)$/.test(pattern));
  const entries = isWhole && toLeaveOut.length > 0 ? entriesBut(cwd, toLeaveOut) : [];
  const patterns = entries.length > 0 ? entries : isWhole ? ["."] : given;
  // A folder that is missing is entered by the script, and so is not what a pattern is relative to.
  for (const pattern of patterns) directives.push(["watch", existsSync(cwd) ? pattern : resolve(cwd, pattern)]);
  if (entries.length > 0)
    notes.push(
      "it watches the files and folders that are in its folder today, except those in ignore_watch; ignore_watch applies only at the top level of that folder",
    );
  else notes.push(...notCarriedOver(toLeaveOut.map((pattern) => `ignore_watch ${pattern}`)));
  if (isWhole && ignored.length === 0) notes.push("unlike pm2, it also watches files whose names begin with a dot");
}
