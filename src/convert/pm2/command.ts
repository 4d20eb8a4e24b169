/** Which program pm2 runs for an app, and with which arguments. */
import { existsSync, statSync } from "node:fs";
import { basename, extname, resolve } from "node:path";
import { attempt } from "../../base/errors";
import { expandTilde } from "../../instance/instance";
import { readHead } from "../../script/inspect";
import { notCarriedOver } from "../program";
import type { Options } from "./options";

const INTERPRETERS: Record<string, string> = {
  ".js": "node",
  ".cjs": "node",
  ".mjs": "node",
  ".ts": "bun",
  ".tsx": "bun",
  ".sh": "bash",
  ".py": "python",
  ".rb": "ruby",
  ".php": "php",
  ".pl": "perl",
  ".coffee": "coffee",
  ".ls": "lsc",
};

/** pm2 needs no run bit, so a file that lacks it is given to the program that its #! names. */
function interpreterIn(path: string): string[] {
  const line = /^#!(.*)/.exec(attempt(() => readHead(path)) ?? "")?.[1];
  if (!line || (statSync(path).mode & 0o100) !== 0) return [];
  const words = line.trim().split(/\s+/);
  return basename(words[0] ?? "") === "env" ? words.slice(words[1] === "-S" ? 2 : 1) : words;
}

export function commandOf(options: Options, script: string, cwd: string, notes: string[]): string[] {
  const args = options.words("args");
  const flags = options.words("node_args", "interpreter_args", "interpreterArgs");
  const named = options.text("interpreter", "exec_interpreter");
  const path = resolve(cwd, expandTilde(script));
  const isFile = existsSync(path);
  if (!isFile && script.includes(" ")) {
    if (args.length > 0) notes.push("args is left out, as pm2 does when script is a shell line");
    return [Bun.which("bash") ? "bash" : "sh", "-c", script];
  }
  if (!isFile && script === "serve")
    notes.push("serve is a file server that is built into pm2; without pm2, you must install a command named serve");
  const byExtension = INTERPRETERS[extname(script)];
  const isCommand = !isFile && !script.includes("/") && !byExtension;
  const needsNode = isFile && /^(?!#!)./s.test(attempt(() => readHead(path)) ?? "");
  const guess =
    byExtension === "python" && !Bun.which("python")
      ? "python3"
      : byExtension === "bun" && !Bun.which("bun")
        ? "node"
        : byExtension;
  const interpreter = named?.replace(/^node@.*/, "node") ?? guess ?? (needsNode ? "node" : "none");
  if (named?.startsWith("node@")) notes.push(`${named} has become the node on the PATH`);
  if (interpreter !== "none") return [interpreter, ...flags, (isCommand && Bun.which(script)) || path, ...args];
  const own = isFile ? interpreterIn(path) : [];
  if (own.length > 0) return [...own, ...flags, path, ...args];
  if (flags.length > 0) notes.push(...notCarriedOver(["node_args, since it has no interpreter"]));
  return [isCommand ? script : path, ...args];
}
