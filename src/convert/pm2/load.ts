/** Gets the list of apps out of an ecosystem file or a dump. */
import { dirname } from "node:path";
import { attempt, describeError } from "../../base/errors";
import { isCompiled } from "../../instance/self";
import { sendSignal } from "../../process/proc";
import { linesOf, SourceError, type SourceFile } from "../source-file";

const TIME_LIMIT = 5000;
const LARGEST_RESULT = 4 * 1024 * 1024;
const MARKER = "\n--- cronmon ---\n";

/** The text comes on stdin, since the file may be in an encoding that Node does not read. Only a module is read again. */
const EVALUATOR = `const fs = require("fs"), path = process.env.CRONMON_SOURCE;
const before = { ...process.env };
const variables = () => Object.entries(process.env).filter(([name, value]) => before[name] !== value);
const finish = (result) => process.stdout.write(${JSON.stringify(MARKER)} + JSON.stringify(result), () => process.exit(0));
(async () => {
  const text = fs.readFileSync(0, "utf8").replace(/^#!.*/, ""), own = { exports: {} };
  let run;
  try {
    run = require("vm").runInThisContext("(function (exports, require, module, __filename, __dirname) {" + text + "\\n})", { filename: path });
  } catch (error) {
    if (!/\\b(export|import)\\b/.test(text)) throw error;
    const fromText = (failure) => failure instanceof SyntaxError ? import("data:text/javascript;base64," + Buffer.from(text).toString("base64")) : Promise.reject(failure);
    const found = await import(require("url").pathToFileURL(path)).catch(fromText);
    return found.default || { ...found };
  }
  run.call(own.exports, own.exports, require("module").createRequire(path), own, path, require("path").dirname(path));
  return own.exports;
})().then((config) => finish({ config, variables: variables() })).catch((error) => finish({ error: String(error), stack: String(error && error.stack) }));`;

export interface Loaded {
  readonly config: unknown;
  /** What the file has put into `process.env`, which pm2 hands on to each app. */
  readonly variables: readonly (readonly [name: string, value: string])[];
}

function evaluate({ path: given, text }: SourceFile): Loaded {
  const path = given === "-" ? `${process.cwd()}/ecosystem.config.js` : given;
  const runtime = Bun.which("node") ?? Bun.which("bun") ?? (isCompiled() ? undefined : process.execPath);
  if (!runtime)
    throw new Error(
      'this file is a program, so cronmon needs node or bun on your PATH to read it; install one, or import the file that "pm2 save" writes',
    );
  const result = Bun.spawnSync([runtime, "-e", EVALUATOR], {
    cwd: dirname(path),
    env: { ...process.env, CRONMON_SOURCE: path },
    stdin: Buffer.from(text),
    detached: true,
    timeout: TIME_LIMIT,
    killSignal: "SIGKILL",
    maxBuffer: LARGEST_RESULT,
  });
  // What it has started goes too.
  if (result.exitedDueToTimeout) sendSignal(-result.pid, "SIGKILL");
  if (result.exitedDueToTimeout) throw new Error(`it was still running after the time limit of ${TIME_LIMIT / 1000} s`);
  const [, json = ""] = result.stdout.toString().split(MARKER);
  const answer = attempt((): Loaded & { error?: string; stack?: string } => JSON.parse(json));
  if (!answer)
    throw new Error(`it ended before it had given its settings: ${result.stderr.toString().trim().slice(0, 200)}`);
  if (answer.error === undefined) return answer;
  const line = Number.parseInt(answer.stack?.split(`${path}:`)[1] ?? "", 10);
  const cause = answer.error.split("\n")[0] ?? "";
  throw line ? new SourceError({ path: given, line }, cause) : new Error(cause);
}

/** Bun's parsers name no line. The fault is in the first at which the start of the text fails as the whole does, for good. */
function parseWithLine({ path, text }: SourceFile, parse: (text: string) => unknown): unknown {
  const failureOf = (part: string): string | undefined => {
    try {
      return void parse(part);
    } catch (error) {
      return describeError(error);
    }
  };
  const failure = failureOf(text);
  if (failure === undefined) return parse(text);
  const lines = text.trimEnd().split("\n");
  let [good, bad] = [0, lines.length];
  while (good + 1 < bad) {
    const middle = Math.floor((good + bad) / 2);
    if (failureOf(`${lines.slice(0, middle).join("\n")}\n`) === failure && !/end of|EOF|unterminated/i.test(failure))
      bad = middle;
    else good = middle;
  }
  throw new SourceError({ path, line: bad }, failure);
}

export function loadConfig(file: SourceFile): Loaded {
  linesOf(file);
  const { path, text } = file;
  const isData = /\.(json5?|ya?ml|pm2)$/i.test(path);
  if (/\.[cm]?js$/i.test(path) || (!isData && /\bmodule\.exports\b/.test(text))) return evaluate(file);
  // pm2 takes comments, bare keys and trailing commas in its JSON.
  const isJson = !/\.ya?ml$/i.test(path) && (isData || /^\s*([[{]|\/[/*])/.test(text));
  return { config: parseWithLine(file, isJson ? Bun.JSON5.parse : Bun.YAML.parse), variables: [] };
}
