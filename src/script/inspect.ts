/** Looks at a file before it is run, so that a failure can name its cause. */
import { accessSync, constants, lstatSync, readFileSync, readlinkSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { isMountedNoexec } from "../../native";
import { attempt, describeError, errorCode, explained } from "../base/errors";
import { readAt, statIfExists, withFile } from "../base/files";
import { splitWords } from "../base/shell";
import { userId } from "../instance/instance";
import { elfProblem, foreignBinaryProblem, isElf } from "./elf";
import { examineText, toUnicode } from "./text-form";

/** How much of a script is read for its `#!` line and its directives. */
const HEAD_SIZE = 64 * 1024;
const LARGEST_CLEANED_SCRIPT = 16 * 1024 * 1024;
const LARGEST_COMPARED_SCRIPT = 1024 * 1024;
const DEFAULT_PATH = "/bin:/usr/bin";

/** What kind of file a script is. cronmon checks first, since a launcher turns a failed exec into a bare exit code. */
export interface Inspection {
  readonly path: string;
  /** The start of a script; empty for a binary. */
  readonly head: string;
  readonly isHeadWhole: boolean;
  /** The `#!` line's program and argument, or /bin/sh for a script with none. Empty for a binary. */
  readonly interpreter: readonly string[];
  readonly hasShebang: boolean;
  /** Why the script must run from a cleaned copy. */
  readonly faults: readonly string[];
}

function checkEntry(path: string): void {
  const entry = explained("cannot read it", () => lstatSync(path));
  if (entry.uid !== userId() && entry.uid !== 0 && entry.uid !== statSync(dirname(path)).uid) {
    throw new Error(
      `it is owned by user ${entry.uid}, who is not you, root or the folder's owner; use a copy of your own`,
    );
  }
  try {
    accessSync(path, constants.X_OK);
  } catch (error) {
    if (entry.isSymbolicLink() && errorCode(error) !== "EACCES") {
      throw new Error(`it is a dangling link: ${readlinkSync(path)} does not exist`);
    }
    if (attempt(() => isMountedNoexec(path))) {
      throw new Error(
        "it is on a file system mounted noexec; move your scripts to a file system that allows programs to run, and name the new folder with -s",
      );
    }
    throw new Error(`you may not execute it: ${describeError(error)}`);
  }
}

const firstBytes = (path: string): Buffer =>
  withFile(path, "r", (fd) => readAt(fd, 0, Math.min(HEAD_SIZE, statSync(path).size)));

/** The start of a text file, whether or not it can be run. */
export const readHead = (path: string): string => toUnicode(examineText(firstBytes(path))?.text ?? "");

/** Throws an error that says why the file cannot be run. */
export function inspect(path: string): Inspection {
  checkEntry(path);
  return inspectContent(path);
}

/** Like `inspect`, but does not check the file's mode and owner. */
export function inspectContent(path: string): Inspection {
  const binary = { path, head: "", isHeadWhole: false, interpreter: [], hasShebang: false, faults: [] };
  let bytes: Buffer;
  try {
    bytes = firstBytes(path);
  } catch (error) {
    // A binary runs without permission to read it.
    if (errorCode(error) === "EACCES") return binary;
    throw new Error(`cannot read it: ${describeError(error)}`);
  }
  if (bytes.length === 0) throw new Error("the file is empty");
  if (isElf(bytes)) {
    const problem = elfProblem(bytes);
    if (problem) throw new Error(problem);
    return binary;
  }

  const form = examineText(bytes);
  if (!form) throw new Error(foreignBinaryProblem(bytes));
  // A line cut off by the limit could read as another value.
  const whole = bytes.length < HEAD_SIZE ? form.text : form.text.slice(0, Math.max(0, form.text.lastIndexOf("\n")));
  const head = toUnicode(whole);
  // Like the kernel, this takes all that follows the program as one argument.
  const [line, program, argument] = /^#![ \t]*([^ \t\n]+)[ \t]*([^\n]*)/.exec(head) ?? [];
  const interpreter = program ? [program, ...(argument?.trim() ? [argument.trim()] : [])] : ["/bin/sh"];
  return {
    path,
    head,
    isHeadWhole: bytes.length < HEAD_SIZE,
    interpreter,
    hasShebang: line !== undefined,
    faults: form.faults,
  };
}

/** The program that `env` will look for, if its argument is simple enough to tell. */
function programBehindEnv(argument: string): string | undefined {
  if (!argument.startsWith("-")) return argument.includes("=") ? undefined : argument;
  const words = splitWords(/^-S(.*)/.exec(argument)?.[1] ?? "") ?? [];
  const program = words.find((word) => !word.includes("="));
  const isPlain = program !== undefined && !/^-|\$/.test(program) && !words.some((word) => word.startsWith("PATH="));
  return isPlain ? program : undefined;
}

/** Throws if the script's interpreter is not there, for a process with this PATH and working directory. */
export function checkInterpreter({ interpreter }: Inspection, cwd: string, path = DEFAULT_PATH): void {
  const [program, argument] = interpreter;
  if (program === undefined) return;
  const file = resolve(cwd, program);
  if (!attempt(() => statIfExists(file))?.isFile()) {
    throw new Error(`its interpreter ${program} does not exist; install it, or correct the #! line`);
  }
  explained(`its interpreter ${program} cannot be run`, () => accessSync(file, constants.X_OK));
  if (!program.endsWith("/env") || argument === undefined) return;

  const wanted = programBehindEnv(argument);
  const folders = path.split(":").map((folder) => resolve(cwd, folder));
  if (wanted === undefined || Bun.which(wanted, { PATH: folders.join(":"), cwd })) return;
  if (wanted.includes(" ")) {
    throw new Error(`env reads all of "${wanted}" as the name of one program; write #!${program} -S ${wanted}`);
  }
  throw new Error(`its interpreter ${wanted} is not on the PATH (${path}); install it, or set PATH in scripts/.env`);
}

/** Undefined for a binary, and for a script too large to read on the main thread. */
export function wholeText({ path, head, isHeadWhole }: Inspection): string | undefined {
  if (isHeadWhole) return head;
  if (head === "" || statSync(path).size > LARGEST_COMPARED_SCRIPT) return undefined;
  return toUnicode(examineText(readFileSync(path))?.text ?? "");
}

export function checkCleanable({ path, faults }: Inspection): void {
  if (faults.length > 0 && statSync(path).size > LARGEST_CLEANED_SCRIPT)
    throw new Error(
      `it has ${faults.join(" and ")}, and cronmon corrects that only in files of up to 16 MiB; save it as UTF-8 with LF line ends and #! first`,
    );
}

export function cleanedContent({ path }: Inspection): Buffer {
  return Buffer.from(examineText(readFileSync(path))?.text ?? "", "latin1");
}

export const describeFaults = ({ faults }: Inspection): string =>
  `the script has ${faults.join(" and ")}, so cronmon runs a corrected copy, in which $0 differs from the script's path; save it as UTF-8 with LF line ends and #! first`;
