/** Tells what kind a source is, and reads it. */

import { existsSync, readdirSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { attempt, describeError } from "../base/errors";
import { canonicalPath, statIfExists } from "../base/files";
import { readCrontab } from "../cron/crontab";
import { expandTilde, homeFolder } from "../instance/instance";
import { readCrontabFile } from "./crontab";
import { readPm2 } from "./pm2/apps";
import { readProcfile } from "./procfile";
import type { Finding } from "./program";
import { readSource, type SourceFile } from "./source-file";
import { readSupervisord } from "./supervisord/config";
import { findUnit, foldersBeside, templateOf, userUnitFolder } from "./systemd/unit-file";
import { enabledInstancesIn, UnitFolders } from "./systemd/unit-folders";
import { readUnit } from "./systemd/units";

export const KINDS = ["systemd", "supervisord", "pm2", "procfile", "crontab"] as const;

export type Kind = (typeof KINDS)[number];

export interface ReadOptions {
  readonly kind: Kind | undefined;
  /** Which of pm2's `env_NAME` counts. */
  readonly environment: string | undefined;
}

/** This word stands for the user's own table, unless a file here has that name. All other sources get absolute paths. */
const OWN_CRONTAB = "crontab";
const UNIT = /\.(service|timer|socket|target|mount|automount|path|slice|swap)$/;
const BY_NAME: readonly (readonly [Kind, RegExp])[] = [
  ["systemd", UNIT],
  ["pm2", /\.([cm]?js|json5?|ya?ml|pm2)$/i],
  ["procfile", /^procfile/i],
  ["supervisord", /\.ini$|^supervisord\.conf$/i],
  ["crontab", /^crontab|\.cron(tab)?$/i],
];
const BY_CONTENT: readonly (readonly [Kind, RegExp])[] = [
  ["systemd", /^[ \t]*\[(Service|Timer)\]/m],
  ["supervisord", /^[ \t]*\[(program:|supervisord\]|include\])/m],
  ["pm2", /^[ \t]*(module\.exports\b|apps:\s*$|- (name|script):)|"(apps|script|pm_exec_path)"\s*:/m],
  ["crontab", /^[ \t]*(@[a-z]+|[\d*][\d*/,~-]*[ \t]+[\d*][\d*/,~-]*([ \t]+[\w*/,~-]+){3})[ \t]+\S/m],
  ["procfile", /^(web|worker|release):[ \t]*\S/m],
];

function kindOf({ path, text }: SourceFile): Kind {
  const [kind] =
    BY_NAME.find(([, name]) => name.test(basename(path))) ?? BY_CONTENT.find(([, content]) => content.test(text)) ?? [];
  if (!kind) throw new Error(`cannot tell what kind of file it is; say so with --from ${KINDS.join("|")}`);
  return kind;
}

function unitName(path: string, text: string): string {
  const program = /^\s*ExecStart\s*=\W*?([\w/.-]+)/m.exec(text)?.[1];
  const stem = path === "-" ? basename(program ?? "service") : basename(path).replace(/(\.service)?\.\w+$/, "");
  return UNIT.test(path) ? basename(path) : `${stem}.service`;
}

function readOne(
  path: string,
  { kind, environment }: ReadOptions,
  foldersFor: (path: string) => UnitFolders,
  isNamed: boolean,
): Finding[] {
  // An instance need not have a file of its own.
  const file =
    path === OWN_CRONTAB
      ? { path, text: Buffer.from(readCrontab(), "latin1").toString() }
      : readSource((UNIT.test(path) && findUnit(basename(path), [dirname(path)])) || path);
  const readers: Record<Kind, () => Finding[]> = {
    systemd: () => [readUnit(file, unitName(path, file.text), foldersFor(file.path), isNamed)],
    supervisord: () => readSupervisord(file),
    pm2: () => readPm2(file, environment),
    procfile: () => readProcfile(file),
    crontab: () => readCrontabFile(file),
  };
  const findings = readers[kind ?? kindOf(file)]();
  if (findings.length === 0) throw new Error("it names no program");
  return findings;
}

/** A project's folder has many a file that is no source, so only the usual names count. */
function sourcesIn(folder: string): string[] {
  const isConfigFolder = /\.d$/.test(folder);
  const isSource = (name: string): boolean =>
    /\.(service|timer|socket|path)$|^(Procfile|supervisord\.conf|dump\.pm2|(ecosystem|pm2)(\.config)?\.([cm]?js|json|ya?ml))$/.test(
      name,
    ) ||
    (isConfigFolder && /\.(ini|conf)$/.test(name));
  return [...(attempt(() => readdirSync(folder)) ?? []), ...enabledInstancesIn(folder)]
    .filter(isSource)
    .sort()
    .map((name) => join(folder, name));
}

/** A link under another name is the same unit, unless it is an instance of a template. */
function withoutAlias(path: string): string {
  const real = UNIT.test(path) ? canonicalPath(path) : path;
  if (!UNIT.test(real) || [basename(path), templateOf(basename(path))].includes(basename(real))) return path;
  return findUnit(basename(real), [dirname(path)]) ?? real;
}

export function readSources(given: readonly string[], options: ReadOptions): Finding[] {
  const named = new Set<string>();
  const paths = given.flatMap((one) => {
    if (one === OWN_CRONTAB && !existsSync(one)) return one;
    const path = one === "-" ? one : resolve(expandTilde(one));
    const inside = path !== "-" && attempt(() => statIfExists(path)?.isDirectory()) ? sourcesIn(path) : [];
    if (inside.length === 0) named.add(withoutAlias(path));
    return (inside.length > 0 ? inside : [path]).map(withoutAlias);
  });
  const folders = [...new Set(paths.filter((path) => UNIT.test(path)).map((path) => dirname(path)))];
  const opened = new Map<string, UnitFolders>();
  const foldersFor = (path: string): UnitFolders => {
    const all = [...new Set([...foldersBeside(path), ...folders])];
    return opened.getOrInsertComputed(all.join("\0"), () => new UnitFolders(all));
  };
  return [...new Set(paths)].flatMap((source) => {
    try {
      return readOne(source, options, foldersFor, named.has(source));
    } catch (error) {
      return [{ source, reason: describeError(error) }];
    }
  });
}

/** The files in the places where other managers keep theirs, and in the current folder. None is read. */
export function usualSources(): string[] {
  const home = homeFolder();
  const folders = [
    userUnitFolder(),
    join(home, "etc", "services.d"),
    process.env.PM2_HOME || join(home, ".pm2"),
    home,
    join(home, "etc"),
    process.cwd(),
  ];
  const paths = new Set(folders.flatMap(sourcesIn));
  const isPartOfAnother = (path: string): boolean =>
    /\.(socket|path)$/.test(path) || (path.endsWith(".service") && paths.has(path.replace(/service$/, "timer")));
  return [...paths].filter((path) => existsSync(path) && !isPartOfAnother(path));
}
