/** Programs such as tmux hang up the programs in their terminals when they end, so a stop must signal them last. */

import { constants } from "node:fs";
import { basename } from "node:path";
import { attempt } from "../base/errors";
import { readAt, withFile } from "../base/files";
import { type Signal, signalNumber } from "../base/signals";
import { type ProcessInfo, readProcFile } from "./proc";

const SHELL = /^-?(a|ba|c|da|fi|k|mk|tc|z)?sh$/;

/** Each terminal among these processes, and the PID of the one that opened it. */
export function terminalOpeners(processes: readonly ProcessInfo[]): Map<number, number> {
  const leaders = processes.filter(({ pid, session, terminal }) => terminal !== 0 && pid === session);
  const pids = new Set(leaders.length > 0 ? processes.map(({ pid }) => pid) : []);
  return new Map(leaders.filter(({ parent }) => pids.has(parent)).map(({ terminal, parent }) => [terminal, parent]));
}

/** A shell that was given no script is interactive: it reads from its terminal, and ends only when that closes. */
function shellKind({ pid, isFork }: ProcessInfo): "interactive" | "script" | undefined {
  const [program = "", ...words] = (attempt(() => readProcFile(pid, "cmdline")) ?? "").split("\0").filter(Boolean);
  if (!SHELL.test(basename(program))) return undefined;
  // A subshell has the same command line as its interactive parent, but is running a command.
  return !isFork && words.every((word) => /^(--[\w-]+|-[^c]+)$/.test(word)) ? "interactive" : "script";
}

/** Whether the process handles the signal. If not, it would die at once, so a later signal costs it nothing. */
function catches(pid: number, signal: Signal): boolean {
  const mask = /^SigCgt:\s*(\w+)/m.exec(attempt(() => readProcFile(pid, "status")) ?? "")?.[1];
  return mask === undefined || ((BigInt(`0x${mask}`) >> BigInt(signalNumber(signal) - 1)) & 1n) === 1n;
}

/**
 * Whether a shell script traps the signal, and so must get it at once. With any EXIT trap, bash catches every fatal
 * signal and still exits, so in that case only the script's text can tell.
 */
function traps(pid: number, signal: Signal): boolean {
  if (!catches(pid, signal)) return false;
  if (!catches(pid, "SIGVTALRM")) return true;
  const script = attempt(() =>
    withFile(`/proc/${pid}/fd/255`, constants.O_RDONLY | constants.O_NONBLOCK, (fd) => readAt(fd, 0, 256 * 1024)),
  );
  const trap = new RegExp(`\\btrap\\b[^\\n]*\\s((SIG)?${signal.slice(3)}|${signalNumber(signal)})\\b`, "i");
  return trap.test(`${script?.toString("latin1")}\n${attempt(() => readProcFile(pid, "cmdline"))}`);
}

export const latestStart = (processes: readonly ProcessInfo[]): number =>
  processes.reduce((latest, { started }) => Math.max(latest, started), 0);

/**
 * The PIDs not to signal yet, since their end would hang up a program in a terminal: its opener, and the shells or
 * launcher above it. Shells wait only for what started by `began`, or a restart loop would never be signalled.
 */
export function waitingForTerminals(
  processes: readonly ProcessInfo[],
  began: number,
  signalFor: (pid: number) => Signal,
): Set<number> {
  const waiting = new Set<number>();
  const openers = terminalOpeners(processes);
  // If cronmon itself opened the terminal, the opener is not among these processes.
  for (const terminal of new Set(processes.map(({ terminal }) => terminal).filter(Boolean))) {
    const opener = openers.get(terminal);
    const users = processes.filter((process) => process.terminal === terminal);
    const kinds = new Map(users.map((user) => [user, shellKind(user)]));
    const busy = users.filter((user) => kinds.get(user) !== "interactive");
    if (busy.length === 0) continue;
    if (opener !== undefined) waiting.add(opener);
    const parents = new Set(busy.filter(({ started }) => started <= began).map(({ parent }) => parent));
    for (const [{ pid, session }, kind] of kinds) {
      const isLauncher =
        parents.has(pid) &&
        (kind === "script" ? !traps(pid, signalFor(pid)) : pid === session && !catches(pid, signalFor(pid)));
      if (kind === "interactive" || isLauncher) waiting.add(pid);
    }
  }
  return waiting;
}
