/** What `install` writes into `scripts/.env`, so that services are the same under cron. */
import { appendFileSync, existsSync, readFileSync } from "node:fs";
import { isAbsolute } from "node:path";
import { makePrivateFolder } from "../../base/files";
import { decodeText, detectEncoding } from "../../base/text";
import { isRunnerCache } from "../../cron/lasting-command";
import { parseEnvFile } from "../../script/env-file";
import { sharedEnvFileOf, UMASK_VARIABLE, ZONE_VARIABLE } from "../../script/environment";

/** A PATH's folders, without what bunx and npx put in front for the length of one command. */
export function withoutRunnerFolders(path: string): string[] {
  const isRunners = (folder: string): boolean =>
    isRunnerCache(folder) || Boolean(process.env.npm_execpath && /\/(node_modules\/\.bin|node-gyp-bin)$/.test(folder));
  return [...new Set(path.split(":").filter((folder) => folder !== "" && !isRunners(folder)))];
}

function assignment(name: string, value: string): string {
  if (/^[\w@%+=:,./-]*$/.test(value)) return `${name}=${value}`;
  return `${name}="${value
    .replace(/["\\$]/g, "\\$&")
    .replaceAll("\n", "\\n")
    .replaceAll("\r", "\\r")}"`;
}

export const LOGIN_SETTING = /^(PATH|SHELL|LANG|LANGUAGE|LC_(?!TERMINAL)[A-Z]+|TZ)$/;

/** What every service needs to be the same under cron: the shell's PATH, SHELL, locale, time zone and umask. */
export function loginSettings(): Map<string, string> {
  const PATH = withoutRunnerFolders(process.env.PATH ?? "")
    .filter(isAbsolute)
    .join(":");
  const variables = Object.entries({ ...process.env, PATH }).filter(
    ([name, value]) => value && LOGIN_SETTING.test(name),
  );
  return new Map([...variables, [UMASK_VARIABLE, process.umask().toString(8).padStart(3, "0")]]);
}

/** Adds the variables that `scripts/.env` does not set yet. Returns what it added, in words for people. */
export function saveVariables(scripts: string, wanted: ReadonlyMap<string, string>): string[] {
  const path = sharedEnvFileOf(scripts);
  const bytes = existsSync(path) ? readFileSync(path) : Buffer.alloc(0);
  const { variables } = parseEnvFile(decodeText(bytes));
  const zone = wanted.get("TZ");
  const all = zone === undefined ? [...wanted] : [...wanted, [ZONE_VARIABLE, zone] as const];
  const missing = all.filter(([name]) => !variables.has(name));
  if (missing.length === 0) return [];

  const remarks: Record<string, string> = { [ZONE_VARIABLE]: "   # the zone of schedules" };
  const lines = missing.map(([name, value]) => `${assignment(name, value)}${remarks[name] ?? ""}\n`);
  const gap = /(^|\n)$/.test(decodeText(bytes)) ? "" : "\n";
  const text = `${gap}# Saved by "cronmon install", so that services find under cron what they find in your shell.\n${lines.join("")}`;
  const encoding = detectEncoding(bytes);
  const encoded = Buffer.from(text, encoding === "utf-8" ? "utf8" : "utf16le");
  makePrivateFolder(scripts);
  appendFileSync(path, encoding === "utf-16be" ? encoded.swap16() : encoded, { mode: 0o600 });
  const words: Record<string, string> = { TZ: "time zone", [ZONE_VARIABLE]: "time zone", [UMASK_VARIABLE]: "umask" };
  return [...new Set(missing.map(([name]) => words[name] ?? name))];
}
