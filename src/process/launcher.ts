/** Gives a service its parent-death signal and its priority, on the way to its exec. */
import { existsSync } from "node:fs";
import { getPriority, setPriority } from "node:os";
import { execute, restoreDefaultAction, setCloseOnExec, setParentDeathSignal } from "../../native";
import { attempt } from "../base/errors";
import { type Signal, signalNumber } from "../base/signals";
import { writeStderrNow } from "../base/unblocking-output";
import { LAUNCH_COMMAND, selfCommand } from "../instance/self";

type Environment = Record<string, string | undefined>;

export interface Launch {
  readonly command: readonly string[];
  readonly cwd: string;
  readonly env: Environment;
  /** Unless given, cronmon's own. */
  readonly umask?: number | undefined;
  readonly stdin?: Uint8Array | number | undefined;
  /** These become the process's descriptors 3, 4 and so on. */
  readonly sockets?: readonly number[] | undefined;
  /** Where stdout and stderr go. */
  readonly output: number | "inherit" | "ignore";
  /** The signal that the kernel sends the process when cronmon dies. */
  readonly deathSignal?: Signal;
  readonly nice?: number | undefined;
}

/** The service's variables travel under this prefix, so that none of them configures the Bun that launches it. */
const VARIABLE_PREFIX = "CRONMON_LAUNCH_";

let setpriv: string | null | undefined;

function findSetpriv(): string | null {
  if (setpriv === undefined || (setpriv !== null && !existsSync(setpriv))) {
    const path = Bun.which("setpriv");
    const trial = ["--pdeathsig", "TERM", "/bin/sh", "-c", ":"];
    // BusyBox and util-linux before 2.33 have a setpriv without that flag.
    setpriv = path && Bun.spawnSync([path, ...trial], { stdio: ["ignore", "ignore", "ignore"] }).success ? path : null;
  }
  return setpriv;
}

/** Bun.spawn can set neither a parent-death signal nor a priority, so a program in between does. */
export function wrapLaunch(launch: Launch, canCallSelf: boolean): { command: string[]; env: Environment } {
  const { command, env, deathSignal, nice } = launch;
  const direct = { command: [...command], env };
  if (deathSignal === undefined) return direct;
  const helper = nice === undefined || !canCallSelf ? findSetpriv() : null;
  if (helper) return { command: [helper, "--pdeathsig", deathSignal.slice(3), "--", ...command], env };
  if (!canCallSelf) return direct;

  const prefixed = Object.entries(env).map(([name, value]) => [VARIABLE_PREFIX + name, value] as const);
  const settings = [signalNumber(deathSignal), process.pid, nice ?? ""].map(String);
  return {
    // This path leads to the running executable even after the file has been replaced.
    command: [...selfCommand("/proc/self/exe"), LAUNCH_COMMAND, ...settings, ...command],
    env: { ...process.env, ...Object.fromEntries(prefixed) },
  };
}

/** The other end of `wrapLaunch`: turns this process into the service, or throws. */
export function becomeService([signal, parent, nice, program = "", ...args]: readonly string[]): void {
  setParentDeathSignal(Number(signal));
  if (process.ppid !== Number(parent)) throw new Error("the supervisor is gone");
  try {
    if (nice) setPriority(Number(nice));
  } catch {
    // As with nice(1), the program runs all the same.
    writeStderrNow(`[cronmon] you may not lower nice to ${nice}, so it stays at ${getPriority()}\n`);
  }
  const env = Object.entries(process.env)
    .filter(([name]) => name.startsWith(VARIABLE_PREFIX))
    .map(([name, value]) => [name.slice(VARIABLE_PREFIX.length), value] as const);
  // As it starts, Bun marks the descriptors that it has inherited to be closed at an exec.
  const sockets = Number(new Map(env).get("LISTEN_FDS") ?? 0);
  for (let fd = 3; fd < 3 + sockets; fd++) attempt(() => setCloseOnExec(fd, false));
  becomeProgram(program, [program, ...args], Object.fromEntries(env));
}

/** Throws if it cannot. */
export function becomeProgram(path: string, words: readonly string[], env: Environment): void {
  // Bun ignores these two, and exec would hand that on.
  restoreDefaultAction(signalNumber("SIGPIPE"));
  restoreDefaultAction(signalNumber("SIGXFSZ"));
  // Bun's own execve closes every descriptor, also the sockets that are meant for the service.
  if (env.LISTEN_FDS === undefined) process.execve?.(path, words, env);
  else
    execute(
      path,
      words,
      Object.entries(env).map(([name, value]) => `${name}=${value}`),
    );
}
