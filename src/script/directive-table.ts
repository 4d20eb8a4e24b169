/** Every directive, with its help and how its value is read. */
import { MOST_REPLICAS, parseAddress } from "./addresses";
import * as read from "./directive-values";
import type { Settings } from "./settings";

interface Directive {
  /** The shape of its value, for help. */
  readonly value: string;
  readonly help: string;
  readonly repeats?: true;
  /** Whether quotes round the whole value are left for `apply` to judge. */
  readonly keepsQuotes?: true;
  /** Whether its value may hold a password or a token, and so is never quoted in a status, the journal or an alert. */
  readonly isPrivate?: true;
  /** Values for the shell's completion to offer, besides the plain words in `value`. */
  readonly examples?: readonly string[];
  /** What other supervisors call it; these get a suggestion. */
  readonly knownAs?: readonly string[];
  /** Throws an error that says what is wrong with the text. */
  apply(text: string, settings: Readonly<Settings>): Partial<Settings>;
}

const SIGNALS = ["TERM", "INT", "QUIT", "HUP", "USR1", "USR2"];
const CHECKS = ["tcp", "http", "exec"];
const NICKNAMES = ["@hourly", "@daily", "@weekly", "@monthly", "@yearly"];

/** The one list behind parsing, suggestions, `help directives` and the flags of `add`. */
export const DIRECTIVES: ReadonlyMap<string, Directive> = new Map(
  Object.entries<Directive>({
    restart: {
      value: "always|on-failure|never",
      help: "When to start it again after it ends (always)",
      knownAs: ["autorestart"],
      apply: (text) => ({
        restart: read.oneOf(text, ["always", "on-failure", "never"], { no: "never", false: "never" }),
      }),
    },
    backoff: {
      value: "DURATION...",
      help: "The waits between starts; the last repeats (0s 5s 15s 1m)",
      knownAs: ["restart-delay", "restartsec"],
      apply: (text) => ({ backoff: read.durations(text) }),
    },
    "max-restarts": {
      value: "NUMBER",
      help: "Gives up after so many restarts in a row with no good run",
      knownAs: ["startretries", "startlimitburst", "retries"],
      apply: (text) => ({ maxRestarts: read.integer(text, 0, 1_000_000) }),
    },
    "success-exit": {
      value: "CODE...",
      help: "Exit codes that count as 0",
      knownAs: ["exitcodes", "successexitstatus"],
      apply: (text) => ({
        successExit: text
          .split(/[\s,]+/)
          .filter(Boolean)
          .map((code) => read.integer(code, 0, 255)),
      }),
    },
    "restart-schedule": {
      value: "CRON",
      help: "Restarts it at these times, if it is running",
      examples: NICKNAMES,
      knownAs: ["cron-restart"],
      apply: (text) => ({ restartSchedule: read.cronFields(text) }),
    },
    reload: {
      value: "SIGNAL|exec COMMAND",
      help: 'What "cronmon reload" does',
      isPrivate: true,
      examples: SIGNALS,
      knownAs: ["execreload", "reload-signal", "reload-command"],
      apply: (text) => ({ reload: read.reload(text) }),
    },
    listen: {
      value: "[HOST:]PORT|PATH",
      help: "A socket that cronmon holds open for it, through restarts; may repeat",
      repeats: true,
      knownAs: ["listenstream", "socket", "bind"],
      apply: (text, { listen = [] }) => ({ listen: [...new Set([...listen, parseAddress(text)])] }),
    },
    replicas: {
      value: "NUMBER",
      help: "Runs so many copies, NAME@1 and on, and restarts them one at a time",
      knownAs: ["instances", "numprocs", "workers", "copies", "scale"],
      apply: (text) => ({ replicas: read.integer(text, 1, MOST_REPLICAS) }),
    },
    port: {
      value: "NUMBER",
      help: "Sets PORT to this for the first replica, and to one more for each of the others",
      apply: (text) => ({ port: read.integer(text, 1, 65535) }),
    },
    watch: {
      value: "GLOB",
      help: "Restarts it when these files change; may repeat",
      repeats: true,
      knownAs: ["pathchanged", "pathmodified"],
      apply: (text, { watch = [] }) => ({ watch: [...watch, read.watchPattern(text)] }),
    },
    "stop-signal": {
      value: "SIGNAL",
      help: "The signal that asks it to stop (TERM)",
      examples: SIGNALS,
      knownAs: ["killsignal", "kill-signal"],
      apply: (text) => ({ stopSignal: read.stopSignal(text) }),
    },
    "stop-timeout": {
      value: "DURATION",
      help: "How long a stop may take before SIGKILL (3s)",
      knownAs: ["stopwaitsecs", "kill-timeout"],
      apply: (text) => ({ stopTimeout: read.duration(text, 0) }),
    },
    "stop-command": {
      value: "COMMAND",
      help: "A shell command that stops it, in place of the signal",
      isPrivate: true,
      knownAs: ["execstop"],
      apply: (text, { signalFollows }) => {
        if (signalFollows) throw new Error("you cannot use it together with before-stop; keep one of the two");
        return { stopCommand: text };
      },
    },
    "before-stop": {
      value: "COMMAND",
      help: "A shell command that begins a stop; the signal follows",
      isPrivate: true,
      apply: (text, { stopCommand, signalFollows }) => {
        if (stopCommand !== undefined && !signalFollows)
          throw new Error("you cannot use it together with stop-command; keep one of the two");
        return { stopCommand: text, signalFollows: true };
      },
    },
    "stop-input": {
      value: "TEXT",
      help: "A line that is typed to stop it; the signal follows at half the timeout",
      isPrivate: true,
      apply: (text) => ({ stopInput: text }),
    },
    kill: {
      value: "session|tree|main",
      help: "Which of its processes a stop ends (session)",
      knownAs: ["killmode"],
      apply: (text) => ({ kill: read.oneOf(text, ["session", "tree", "main"]) }),
    },
    daemon: {
      value: "auto|yes|no",
      help: "Whether to track a program that goes into the background (auto)",
      apply: (text) => ({
        daemon: read.oneOf(text, ["auto", "yes", "no"], { true: "yes", on: "yes", false: "no", off: "no" }),
      }),
    },
    stdin: {
      value: "null|open|terminal",
      help: 'Its input: none, a pipe for "send", or a terminal for "attach" too (null)',
      knownAs: ["standardinput", "tty", "pty", "console"],
      apply(text) {
        const kind = read.oneOf(text, ["null", "open", "terminal"], { pipe: "open", tty: "terminal", pty: "terminal" });
        return { stdin: kind === "null" ? undefined : kind };
      },
    },
    cwd: {
      value: "FOLDER",
      help: "Its working directory (~)",
      knownAs: ["dir", "directory", "workdir", "workingdirectory"],
      apply: (text) => ({ cwd: text }),
    },
    env: {
      value: "NAME=VALUE",
      help: "Sets a variable; may repeat",
      repeats: true,
      isPrivate: true,
      knownAs: ["environment"],
      apply: (text, { env }) => ({ env: [...env, read.variable(text)] }),
    },
    "env-file": {
      value: "FILE",
      help: "Reads variables from a dotenv file; may repeat",
      repeats: true,
      knownAs: ["environmentfile"],
      apply: (text, { envFiles }) => ({ envFiles: [...envFiles, text] }),
    },
    nice: {
      value: "NUMBER",
      help: "Its scheduling priority, up to 19 for the lowest",
      apply: (text) => ({ nice: read.integer(text, -20, 19) }),
    },
    umask: {
      value: "OCTAL",
      help: "The umask for the files that it creates, such as 027",
      apply: (text) => ({ umask: read.umask(text) }),
    },
    "wait-for": {
      value: "path PATH|mount PATH|CHECK",
      help: "Starts it only when this condition is true; may repeat",
      repeats: true,
      isPrivate: true,
      examples: CHECKS,
      knownAs: ["conditionpathexists", "requiresmountsfor", "condition"],
      apply: (text, { waitFor = [] }) => ({ waitFor: [...waitFor, read.condition(text)] }),
    },
    after: {
      value: "NAME...",
      help: "Waits until these services are ready; may repeat",
      repeats: true,
      keepsQuotes: true,
      knownAs: ["depends", "depends-on", "requires", "needs"],
      apply: (text, { after }) => ({ after: [...after, ...read.names(text)] }),
    },
    ready: {
      value: "CHECK|log TEXT|notify|exit",
      help: "What must pass before it counts as started",
      isPrivate: true,
      examples: CHECKS,
      knownAs: ["readiness"],
      apply: (text) => ({ ready: read.readiness(text) }),
    },
    "ready-timeout": {
      value: "DURATION",
      help: "How long it may take to become ready (1m)",
      knownAs: ["start-timeout"],
      apply: (text) => ({ readyTimeout: read.duration(text, 100) }),
    },
    health: {
      value: "CHECK",
      help: "Restarts it after three failures in a row",
      isPrivate: true,
      examples: CHECKS,
      knownAs: ["healthcheck", "liveness"],
      apply: (text) => ({ health: read.check(text) }),
    },
    "health-interval": {
      value: "DURATION",
      help: "The pause between health checks (30s)",
      apply: (text) => ({ healthInterval: read.duration(text, 50) }),
    },
    schedule: {
      value: "CRON|every DURATION",
      help: "Makes it a job that runs at these times",
      examples: NICKNAMES,
      knownAs: ["cron", "every"],
      apply: (text) => ({ schedule: read.schedule(text) }),
    },
    jitter: {
      value: "DURATION",
      help: "Delays each scheduled run by up to this, at random",
      knownAs: ["randomizeddelaysec", "random-delay"],
      apply: (text) => ({ jitter: read.duration(text, 0) }),
    },
    timezone: {
      value: "ZONE",
      help: "The schedule's time zone (the machine's)",
      knownAs: ["tz"],
      apply: (text) => ({ timezone: read.timezone(text) }),
    },
    timeout: {
      value: "DURATION",
      help: "Ends a run that takes longer, as a failure",
      apply: (text) => ({ timeout: read.duration(text, 100) }),
    },
    "max-memory": {
      value: "SIZE",
      help: "Restarts it when all its processes together stay above this",
      knownAs: ["memory", "memorymax", "max-memory-restart"],
      apply: (text) => ({ maxMemory: read.size(text, 1024 * 1024) }),
    },
    "max-cpu": {
      value: "PERCENT% for DURATION",
      help: "Restarts it if it uses more than this share of a core for this long",
      knownAs: ["cpu", "cpuquota", "cpus"],
      apply: (text) => ({ maxCpu: read.cpuLimit(text) }),
    },
    ping: {
      value: "URL",
      help: "Tells a service such as healthchecks.io that all is well",
      isPrivate: true,
      knownAs: ["heartbeat", "ping-url", "healthchecks"],
      apply: (text) => ({ ping: read.pingUrl(text) }),
    },
    "log-size": {
      value: "SIZE",
      help: "The size at which its log rotates (10M)",
      apply: (text) => ({ logSize: read.size(text, 1024) }),
    },
    "log-keep": {
      value: "NUMBER",
      help: "How many rotated logs to keep (3)",
      apply: (text) => ({ logKeep: read.integer(text, 0, 1000) }),
    },
    "log-compress": {
      value: "yes|no",
      help: "Whether rotated logs are compressed with gzip (no)",
      knownAs: ["compress", "gzip"],
      apply: (text) => ({ logCompress: read.oneOf(text, ["yes", "no"], { true: "yes", false: "no" }) === "yes" }),
    },
  }),
);
