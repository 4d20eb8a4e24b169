/** Replaces the supervisor's program and keeps its process, so that its children, locks and pipes stay as they are. */

import { closeSync, statSync } from "node:fs";
import { duplicate, execute, setCloseOnExec, withSignalsBlocked } from "../../native";
import { attempt, describeError, explained } from "../base/errors";
import { signalNumber } from "../base/signals";
import { isWithoutUpgrade } from "../control/older-releases";
import { CHECK_COMMAND } from "../instance/self";
import { Helper } from "../process/helper";
import type { ProcessTracker } from "../process/tracker";
import { formatHandover, type Handover } from "./handover/handover";
import { CONFIRMATION, descriptorsOf, HANDOVER_VARIABLE, namelessFile, readAndClose } from "./handover/transfer";

const CHECK_TIMEOUT = 20_000;

/** These are blocked from before the exec until the new program has its handlers. */
export const BLOCKED_SIGNALS: readonly number[] = (["SIGTERM", "SIGINT", "SIGHUP"] as const).map(signalNumber);

/** A program that has shown that it can take over. */
export interface Successor {
  readonly command: readonly string[];
  readonly version: string;
  readonly revision: string;
}

const filesOf = (command: readonly string[]): string[] => command.filter((word) => word.startsWith("/"));

/** The binary, or the package's entry. */
export const programOf = (command: readonly string[]): string => filesOf(command).at(-1) ?? "";

function revisionOf(command: readonly string[]): string {
  const stamps = filesOf(command).map((path) => {
    const { ino, size, mtimeMs } = explained(`cannot use ${path}`, () => statSync(path));
    return `${ino}:${size}:${mtimeMs}`;
  });
  return stamps.join(" ");
}

/** Has the program read a handover, and rejects with the reason if it cannot. */
export async function checkSuccessor(
  command: readonly string[],
  sample: Handover,
  tracker: ProcessTracker,
): Promise<Successor> {
  const revision = revisionOf(command);
  const output = namelessFile(sample.instance, "");
  const stdin = Buffer.from(formatHandover(sample));
  const launch = { command: [...command, CHECK_COMMAND], cwd: "/", env: process.env, stdin, output };
  let failure: string | undefined;
  try {
    failure = await Helper.start(tracker, CHECK_COMMAND, launch, { timeout: CHECK_TIMEOUT }).done;
  } catch (error) {
    failure = `cannot be run: ${describeError(error)}`;
  }
  const words = readAndClose(output).trim().split("\n")[0]?.slice(0, 300) ?? "";
  if (failure === undefined && words.startsWith(CONFIRMATION))
    return { command, revision, version: words.slice(CONFIRMATION.length) };

  const isTooOld = isWithoutUpgrade(words);
  const cause = isTooOld ? 'it is a cronmon without "upgrade"' : `it ${failure ?? "does not answer as cronmon does"}`;
  throw new Error(`${programOf(command)} cannot take over: ${cause}${words && !isTooOld ? ` (${words})` : ""}`);
}

/** Execs the successor. If that fails, throws with nothing changed. `save` gets a descriptor that holds the claim. */
export function replaceProgram(
  { command, revision }: Successor,
  claim: number | undefined,
  save: (claim: number | undefined) => Handover,
): void {
  if (revisionOf(command) !== revision) throw new Error(`${programOf(command)} has changed since it was checked`);
  const own = claim === undefined ? [] : [duplicate(claim)];
  let kept: number[] = [];
  try {
    withSignalsBlocked(BLOCKED_SIGNALS, () => {
      const handover = save(own[0]);
      const file = namelessFile(handover.instance, formatHandover(handover));
      own.push(file);
      kept = [file, ...descriptorsOf(handover)];
      for (const fd of kept) setCloseOnExec(fd, false);
      const variables = Object.entries({ ...process.env, [HANDOVER_VARIABLE]: `${process.pid}:${file}` });
      const [path = "", ...flags] = command;
      // Pass the same arguments, so that `ps` shows the same command line as before.
      const words = [handover.mode.isBackground ? "cronmon" : path, ...flags, ...process.argv.slice(2)];
      execute(
        path,
        words,
        variables.map(([name, value]) => `${name}=${value}`),
      );
    });
  } finally {
    for (const fd of kept) attempt(() => setCloseOnExec(fd, true));
    for (const fd of own) closeSync(fd);
  }
}
