/** Reads dotenv files. */
import { readFileSync, statSync } from "node:fs";
import { decodeText } from "../base/text";

const LARGEST_ENV_FILE = 1024 * 1024;
/** The kernel refuses to start a process with a longer variable. */
const LONGEST_VARIABLE = 128 * 1024 - 1;

interface EnvFile {
  /** Each line that is skipped or in doubt, by its number. */
  readonly remarks: { readonly line: number; readonly text: string; readonly isSkipped: boolean }[];
  readonly variables: Map<string, string>;
  /** Each says which line was skipped, and why. None quotes a value, which may be a secret. */
  readonly problems: string[];
  /** Warnings for lines that cronmon takes literally, though a shell would read them differently. */
  readonly doubts: string[];
}

const ESCAPES: Record<string, string> = { n: "\n", r: "\r", t: "\t" };
const ASSIGNMENT = /[^\S\n]*(?:export[^\S\n]+)?([A-Za-z_][\w.-]*)[^\S\n]*=/y;
const VALUE_END = String.raw`[^\S\n]*(?:#[^\n]*)?(?:\n|$)`;
const QUOTED = new RegExp(String.raw`[^\S\n]*(?:"((?:[^"\\]|\\[^])*)"|'([^']*)'|\x60([^\x60]*)\x60)${VALUE_END}`, "y");

/** A `$` before lower-case letters is more likely part of a password, unless they name a variable that is set above. */
function doubtAbout(text: string, isBare: boolean, earlier: ReadonlyMap<string, string>): string | undefined {
  if (isBare && /(;|&&|\s)\s*(export\s+[A-Za-z_]\w*|(?<=[;&]\s+|\s)[A-Z_][A-Z\d_]*)=|;\s*$/.test(text)) {
    return "so its value includes all the rest of the line; give each variable a line of its own, with no semicolon";
  }
  const references = [...text.replace(/\\./g, "").matchAll(/\$(?:[{(]|([A-Za-z_]\w*))/g)];
  const isExpansion = references.some(
    ([, name]) => name === undefined || earlier.has(name) || /^[A-Z_][A-Z\d_]*$/.test(name),
  );
  return isExpansion
    ? "because cronmon does not expand variables in an env file; write the full value, or set it in the script's code"
    : undefined;
}

/**
 * Parses dotenv text. `util.parseEnv` is not used because it misreads in silence: it cuts `a#b` at the `#`, and
 * lets an open quote swallow the lines after it.
 */
export function parseEnvFile(text: string): EnvFile {
  const file: EnvFile = { variables: new Map(), remarks: [], problems: [], doubts: [] };
  for (let position = 0, line = 1; position < text.length; ) {
    const lineEnd = (text.indexOf("\n", position) + 1 || text.length + 1) - 1;
    const skip = (why: string): void => {
      file.problems.push(`line ${line} is skipped: ${why}`);
      file.remarks.push({ line, text: `this line is skipped: ${why}`, isSkipped: true });
    };
    let next = lineEnd + 1;
    ASSIGNMENT.lastIndex = position;
    const name = ASSIGNMENT.exec(text)?.[1];

    if (name === undefined) {
      if (!/^\s*(#|$)/.test(text.slice(position, lineEnd))) skip("it is not NAME=VALUE");
    } else {
      const rest = text.slice(ASSIGNMENT.lastIndex, lineEnd);
      QUOTED.lastIndex = ASSIGNMENT.lastIndex;
      const [quoted, double, single, backticked] = QUOTED.exec(text) ?? [];
      const unescaped = double?.replace(/\\([nrt"\\$])/g, (_, letter: string) => ESCAPES[letter] ?? letter);
      const value = unescaped ?? single ?? backticked ?? rest.replace(/\s#.*/s, "").trim();
      if (quoted !== undefined) next = QUOTED.lastIndex;

      if (quoted === undefined && /^\s*["'`]/.test(rest)) skip(`the quotes of ${name} do not enclose its whole value`);
      else if (quoted === undefined && /^\s*[“”‘’]/.test(rest)) skip(`${name} has curly quotes; use straight ones`);
      else if (/[\0\ufffd]/.test(value)) skip(`${name} is not UTF-8 text; save the file as UTF-8`);
      else if (Buffer.byteLength(`${name}=${value}`) > LONGEST_VARIABLE) skip(`${name} is over the limit of 128 KiB`);
      else {
        const doubt =
          single === undefined ? doubtAbout(double ?? value, quoted === undefined, file.variables) : undefined;
        const remark =
          doubt && `${name} is taken as it stands, ${doubt}; if this is what you want, put the value in single quotes`;
        if (remark) file.doubts.push(`line ${line}: ${remark}`);
        if (remark) file.remarks.push({ line, text: remark, isSkipped: false });
        file.variables.set(name, value);
      }
    }
    line += text.slice(position, next).split("\n").length - 1;
    position = next;
  }
  return file;
}

export function readEnvFile(path: string): EnvFile {
  const stats = statSync(path);
  if (!stats.isFile()) throw new Error("it is not a regular file");
  if (stats.size > LARGEST_ENV_FILE) throw new Error("it is over the limit of 1 MiB");
  const { problems, doubts, ...rest } = parseEnvFile(decodeText(readFileSync(path)));
  const inFile = (text: string): string => `${path}: ${text}`;
  return { ...rest, problems: problems.map(inFile), doubts: doubts.map(inFile) };
}
