/** Programs such as tmux hang up on what runs in their terminals when they end, so a stop must come to them last. */
import { basename } from "node:path";
import { attempt } from "../base/errors";
import { type ProcessInfo, readProcFile } from "./proc";

const SHELL = /^-?(a|ba|c|da|fi|k|mk|tc|z)?sh$/;

/** Each terminal among these processes, and the PID of the one that opened it. */
export function terminalHolders(processes: readonly ProcessInfo[]): Map<number, number> {
  const leaders = processes.filter(({ pid, session, terminal }) => terminal !== 0 && pid === session);
  const pids = new Set(leaders.length > 0 ? processes.map(({ pid }) => pid) : []);
  return new Map(leaders.filter(({ parent }) => pids.has(parent)).map(({ terminal, parent }) => [terminal, parent]));
}

/** A shell that was given no script reads commands from its terminal, and ends only with that. */
function isInteractiveShell({ pid, isFork }: ProcessInfo): boolean {
  // Its subshells have the same command line, and are at work.
  if (isFork) return false;
  const [program = "", ...words] = (attempt(() => readProcFile(pid, "cmdline")) ?? "").split("\0").filter(Boolean);
  return SHELL.test(basename(program)) && words.every((word) => /^(--[\w-]+|-[^c]+)$/.test(word));
}

/** The PIDs that are to get no signal yet: the holder of each terminal in which a program runs, and its shells. */
export function waitingForTerminals(processes: readonly ProcessInfo[]): Set<number> {
  const waiting = new Set<number>();
  for (const [terminal, holder] of terminalHolders(processes)) {
    const users = processes.filter((process) => process.terminal === terminal);
    const shells = users.filter(isInteractiveShell);
    if (shells.length < users.length) for (const pid of [holder, ...shells.map(({ pid }) => pid)]) waiting.add(pid);
  }
  return waiting;
}
