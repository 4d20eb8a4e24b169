import { appendFileSync, existsSync, readFileSync } from "node:fs";
import { isAbsolute } from "node:path";
import { makePrivateFolder } from "../base/files";
import { decodeText, detectEncoding } from "../base/text";
import { isRunnerCache } from "../cron/lasting-command";
import { parseEnvFile } from "../script/env-file";
import { sharedEnvFileOf } from "../script/environment";

/** Without what bunx and npx put in front for the length of one command. */
function lastingPath(path: string): string {
  const lasts = (folder: string): boolean =>
    isAbsolute(folder) &&
    !isRunnerCache(folder) &&
    !(process.env.npm_execpath && /\/(node_modules\/\.bin|node-gyp-bin)$/.test(folder));
  return [...new Set(path.split(":").filter(lasts))].join(":");
}

function assignment(name: string, value: string): string {
  if (/^[\w@%+=:,./-]*$/.test(value)) return `${name}=${value}`;
  return `${name}="${value.replace(/["\\$]/g, "\\$&").replaceAll("\n", "\\n")}"`;
}

/** Adds the shell's PATH and locale to `scripts/.env`, where they are not set. Returns the names that it added. */
export function saveEnvironment(scripts: string): string[] {
  const path = sharedEnvFileOf(scripts);
  const bytes = existsSync(path) ? readFileSync(path) : Buffer.alloc(0);
  const { variables } = parseEnvFile(decodeText(bytes));
  const current = Object.entries({ ...process.env, PATH: lastingPath(process.env.PATH ?? "") });
  const missing = current.filter(
    ([name, value]) => /^(PATH|LANG|LANGUAGE|LC_[A-Z]+)$/.test(name) && value && !variables.has(name),
  );
  if (missing.length === 0) return [];

  const lines = missing.map(([name, value]) => `${assignment(name, value ?? "")}\n`);
  const gap = /(^|\n)$/.test(decodeText(bytes)) ? "" : "\n";
  const text = `${gap}# Saved by "cronmon install", so that services find under cron what they find in your shell.\n${lines.join("")}`;
  const encoding = detectEncoding(bytes);
  const encoded = Buffer.from(text, encoding === "utf-8" ? "utf8" : "utf16le");
  makePrivateFolder(scripts);
  appendFileSync(path, encoding === "utf-16be" ? encoded.swap16() : encoded, { mode: 0o600 });
  return missing.map(([name]) => name);
}
