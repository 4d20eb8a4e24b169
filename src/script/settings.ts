/** What directives can set, and the defaults. */
import type { Signal } from "../base/signals";
import { DEFAULT_ROTATION } from "../logs/rotation";
import { DEFAULT_STOP_RULE } from "../process/stop-progress";
import type { Scope } from "../process/stop-selection";

export type Check =
  | { readonly kind: "tcp"; readonly host: string | undefined; readonly port: number }
  | { readonly kind: "http"; readonly url: string }
  | { readonly kind: "exec"; readonly command: string };

export type Readiness =
  Check | { readonly kind: "log"; readonly text: string } | { readonly kind: "exit" } | { readonly kind: "notify" };

export type Condition =
  Check | { readonly kind: "path"; readonly path: string } | { readonly kind: "mount"; readonly path: string };

export type Reload = { readonly signal: Signal } | { readonly command: string };

/** So many percent of one core, for so long. */
export interface CpuLimit {
  readonly percent: number;
  readonly duration: number;
}

/** The settings that a script's directives give. Durations are in milliseconds, and sizes in bytes. */
export interface Settings {
  /** Unset, it depends on whether the script is a service, a one-off step or a job. */
  restart?: "always" | "on-failure" | "never";
  backoff: readonly number[];
  maxRestarts?: number;
  successExit?: readonly number[];
  restartSchedule?: string;
  stopSignal: Signal;
  stopTimeout: number;
  stopCommand?: string;
  /** Whether the stop command only begins the stop. */
  signalFollows?: boolean;
  stopInput?: string;
  reload?: Reload;
  /** Unset, it is /dev/null. */
  stdin?: "open" | "terminal";
  umask?: number;
  waitFor?: readonly Condition[];
  kill: Scope;
  daemon: "auto" | "yes" | "no";
  cwd?: string;
  env: readonly (readonly [name: string, value: string])[];
  envFiles: readonly string[];
  nice?: number;
  after: readonly string[];
  ready?: Readiness;
  readyTimeout: number;
  health?: Check;
  healthInterval: number;
  /** Cron fields, or `every` and a duration. */
  schedule?: string;
  jitter?: number;
  timezone?: string;
  timeout?: number;
  maxMemory?: number;
  maxCpu?: CpuLimit;
  /** A URL, which must be treated as a secret. */
  ping?: string;
  /** Each is `HOST:PORT` or a path; see `addresses.ts`. */
  listen?: readonly string[];
  replicas?: number;
  port?: number;
  watch?: readonly string[];
  logSize: number;
  logKeep: number;
  logCompress?: boolean;
}

export const DEFAULT_SETTINGS: Readonly<Settings> = {
  backoff: [0, 5000, 15_000, 60_000],
  stopSignal: DEFAULT_STOP_RULE.signal,
  stopTimeout: DEFAULT_STOP_RULE.timeout,
  kill: "session",
  daemon: "auto",
  env: [],
  envFiles: [],
  after: [],
  readyTimeout: 60_000,
  healthInterval: 30_000,
  logSize: DEFAULT_ROTATION.size,
  logKeep: DEFAULT_ROTATION.keep,
};
