/** The format of a script's settings in a handover. */

import {
  among,
  checked,
  type Form,
  flag,
  list,
  number,
  object,
  optional,
  pairs,
  text,
  variants,
} from "../../base/form";
import { isSignal } from "../../base/signals";
import type { Check, Condition, CpuLimit, Readiness, Reload, Settings } from "../../script/settings";

export const signal = checked("a signal", isSignal);
export const scope = among("main", "session", "tree");

type OfKind<T, Kind> = Extract<T, { kind: Kind }>;

const byKind = ({ kind }: Record<string, unknown>): unknown => kind;

const CHECKS = {
  tcp: object<OfKind<Check, "tcp">>({ kind: among("tcp"), host: optional(text), port: number }),
  http: object<OfKind<Check, "http">>({ kind: among("http"), url: text }),
  exec: object<OfKind<Check, "exec">>({ kind: among("exec"), command: text }),
};

const readiness = variants<Readiness>(byKind, {
  ...CHECKS,
  log: object<OfKind<Readiness, "log">>({ kind: among("log"), text }),
  exit: object<OfKind<Readiness, "exit">>({ kind: among("exit") }),
  notify: object<OfKind<Readiness, "notify">>({ kind: among("notify") }),
});

const condition = variants<Condition>(byKind, {
  ...CHECKS,
  path: object<OfKind<Condition, "path">>({ kind: among("path"), path: text }),
  mount: object<OfKind<Condition, "mount">>({ kind: among("mount"), path: text }),
});

const reload = variants<Reload>((how) => ("signal" in how ? "signal" : "command"), {
  signal: object<Extract<Reload, { signal: unknown }>>({ signal }),
  command: object<Extract<Reload, { command: unknown }>>({ command: text }),
});

export const settings: Form<Settings> = object<Settings>({
  restart: optional(among("always", "on-failure", "never")),
  backoff: list(number),
  maxRestarts: optional(number),
  successExit: optional(list(number)),
  restartSchedule: optional(text),
  stopSignal: signal,
  stopTimeout: number,
  stopCommand: optional(text),
  signalFollows: optional(flag),
  stopInput: optional(text),
  reload: optional(reload),
  stdin: optional(among("open", "terminal")),
  umask: optional(number),
  waitFor: optional(list(condition)),
  kill: scope,
  daemon: among("auto", "yes", "no"),
  cwd: optional(text),
  env: pairs(text, text),
  envFiles: list(text),
  nice: optional(number),
  after: list(text),
  ready: optional(readiness),
  readyTimeout: number,
  health: optional(variants<Check>(byKind, CHECKS)),
  healthInterval: number,
  schedule: optional(text),
  jitter: optional(number),
  timezone: optional(text),
  timeout: optional(number),
  maxMemory: optional(number),
  maxCpu: optional(object<CpuLimit>({ percent: number, duration: number })),
  ping: optional(text),
  listen: optional(list(text)),
  replicas: optional(number),
  port: optional(number),
  watch: optional(list(text)),
  logSize: number,
  logKeep: number,
  logCompress: optional(flag),
});
