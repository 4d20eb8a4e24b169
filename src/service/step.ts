/** A service's lifecycle as a pure function. The driver does what the effects say, and keeps one timer at `deadline`. */
import { formatDuration } from "../base/units";
import { describeExit, type ExitStatus } from "../process/spawn";
import { KILL_PATIENCE } from "../process/sweep";
import type { Effect, Failure, LifecycleEvent, Phase, Policy, RunInfo, Sequel, State } from "./record";

/** A run this long resets the ladder, and counts as a recovery. */
export const STABLE_RUN = 30_000;
/** A script that exits 0 this soon, and leaves processes, has started a daemon. */
export const DAEMON_WINDOW = 5000;
const START_SPACING = 100;

type Step = readonly [State, ...Effect[]];
type Live = Extract<Phase, { name: "starting" | "running" }>;
type Stopping = Extract<Phase, { name: "stopping" }>;

export function initialState(policy: Policy): State {
  const phase = { name: "stopped" } as const;
  return { wanted: "down", phase, policy, rung: 0, lastStart: -Infinity, trouble: undefined, hasDaemonized: false };
}

/** When the next `timer` event is due, if one is. */
export function deadline({ phase, trouble }: State): number | undefined {
  if (phase.name === "backoff" || phase.name === "stopping") return phase.until;
  if (phase.name !== "starting" && phase.name !== "running") return undefined;
  const { policy, since } = phase.run;
  const awaitsRecovery = trouble !== undefined && !policy.hasHealthCheck && !policy.isJob;
  const own = phase.name === "starting" ? policy.readyTimeout : awaitsRecovery ? STABLE_RUN : Infinity;
  const limit = Math.min(own, policy.timeout ?? Infinity);
  return limit === Infinity ? undefined : since + limit;
}

export function step(state: State, event: LifecycleEvent, now: number): Step {
  const { phase } = state;
  if (event.type === "timer" && now < (deadline(state) ?? Infinity)) return [state];
  if (event.type === "due" && state.wanted === "up" && "run" in phase) {
    return [state, { type: "report", state: "skipped", reason: "its time came while the last run was still going" }];
  }
  switch (phase.name) {
    case "spawning":
      return whileSpawning(state, event, now);
    case "starting":
    case "running":
      return whileLive(state, phase, event, now);
    case "stopping":
      return whileStopping(state, phase, event, now);
    default:
      return whileIdle(state, event, now);
  }
}

function whileIdle(state: State, event: LifecycleEvent, now: number): Step {
  const { wanted, phase } = state;
  const afresh: State = { ...state, wanted: "up", rung: 0 };
  switch (event.type) {
    case "enable":
      return wanted === "up" ? [state] : resume(afresh, now);
    case "start":
    case "restart":
      return launch(afresh, now);
    case "stop":
      return rest({ ...state, wanted: "down" });
    case "edit":
      return wanted === "up" ? resume({ ...afresh, policy: event.policy }, now) : [{ ...state, policy: event.policy }];
    case "due":
      return wanted === "up" ? launch(afresh, now) : [state];
    case "cleared":
      if (phase.name !== "waiting") return [state];
      return [{ ...state, phase: { name: "spawning" }, lastStart: now }, { type: "spawn" }];
    case "timer":
      return launch(state, now);
    default:
      return [state];
  }
}

/** The driver answers `spawn` before it takes any other event. */
function whileSpawning(state: State, event: LifecycleEvent, now: number): Step {
  const { policy } = state;
  if (event.type === "spawn-failed") {
    return judge(state, { kind: policy.isJob ? "job-failed" : "start-failed", reason: event.reason }, now);
  }
  if (event.type !== "spawned") return [state];
  const run = { policy, since: now, isDaemon: false };
  return [{ ...state, phase: { name: policy.ready === "at-once" ? "running" : "starting", run } }];
}

function whileLive(state: State, phase: Live, event: LifecycleEvent, now: number): Step {
  const { run } = phase;
  const { policy } = run;
  const age = now - run.since;
  const endFor = (failure: Failure): Step => askToStop(state, phase, failure.reason, { kind: "judge", failure }, now);
  switch (event.type) {
    case "stop":
      return askToStop({ ...state, wanted: "down" }, phase, event.reason, { kind: "rest" }, now);
    case "restart":
      return askToStop({ ...state, rung: 0 }, phase, event.reason, { kind: "restart" }, now);
    case "edit": {
      const edited = { ...state, policy: event.policy, rung: 0 };
      // A job at work, such as a backup, is left to finish.
      if (policy.isJob && event.policy.isJob) return [edited];
      return askToStop(edited, phase, "its script changed", { kind: event.policy.isJob ? "rest" : "restart" }, now);
    }
    case "ready": {
      if (phase.name !== "starting") return [state];
      const [next, ...effects] = recover(
        { ...state, phase: { name: "running", run } },
        state.trouble?.kind === "start-failed",
      );
      return [next, { type: "report", state: "running", reason: `ready after ${formatDuration(age)}` }, ...effects];
    }
    case "unready":
      return [phase.name === "starting" ? { ...state, phase: { ...phase, unreadyReason: event.reason } } : state];
    case "healthy":
      return recover(state, !policy.isJob && (state.trouble?.kind === "unhealthy" || age >= STABLE_RUN));
    case "fault":
      return endFor(event.failure);
    case "exited":
      return afterExit(state, phase, event.exit, event.leftProcesses, now);
    case "timer":
      if (policy.timeout !== undefined && now >= run.since + policy.timeout) {
        return endFor({ kind: failureKind(phase), reason: `timed out after ${formatDuration(policy.timeout)}` });
      }
      if (phase.name === "running") return recover(state, true);
      return endFor({
        kind: "start-failed",
        reason: `not ready after ${formatDuration(policy.readyTimeout)} (${phase.unreadyReason ?? "it has not exited"})`,
      });
    default:
      return [state];
  }
}

function whileStopping(state: State, phase: Stopping, event: LifecycleEvent, now: number): Step {
  const { wholeTree, run } = phase;
  const then = (wanted: State["wanted"], kind: "rest" | "restart", policy = state.policy): Step => [
    { ...state, wanted, policy, rung: 0, phase: { ...phase, sequel: { kind } } },
  ];
  switch (event.type) {
    case "enable":
      return state.wanted === "up" ? [state] : then("up", state.policy.isJob ? "rest" : "restart");
    case "start":
    case "restart":
      return then("up", "restart");
    case "stop":
      return then("down", "rest");
    case "edit":
      if (state.wanted === "down" || (run.policy.isJob && event.policy.isJob))
        return [{ ...state, policy: event.policy }];
      return then("up", event.policy.isJob ? "rest" : "restart", event.policy);
    case "exited":
      return [state, { type: "clear-up", wholeTree }];
    case "gone":
      if (phase.sequel.kind === "judge") return judge(state, phase.sequel.failure, now);
      return phase.sequel.kind === "restart" ? launch(state, now) : rest(state);
    case "timer": {
      const isFirst = phase.stage === "asked";
      const next: State = {
        ...state,
        phase: { ...phase, stage: isFirst ? "killed" : "stuck", until: now + KILL_PATIENCE },
      };
      const reason = isFirst
        ? `still there after ${formatDuration(run.policy.stopTimeout)}; sending SIGKILL`
        : undefined;
      const kill: Effect = { type: "kill", wholeTree, reason };
      if (phase.stage !== "killed") return [next, kill];
      return [next, kill, { type: "failed", failure: { kind: "stuck", reason: STUCK_REASON } }];
    }
    default:
      return [state];
  }
}

export const STUCK_REASON =
  "SIGKILL has not ended it, so it may be stuck in I/O or belong to another user; it is not started again until it is gone";

function failureKind({ name, run }: Live): Failure["kind"] {
  if (run.policy.isJob) return "job-failed";
  return name === "starting" ? "start-failed" : "crash";
}

function startsDaemon({ policy, since, isDaemon }: RunInfo, now: number): boolean {
  if (isDaemon || policy.daemon !== "auto") return !isDaemon && policy.daemon === "yes";
  // What a job or a step leaves, such as an ssh-agent, must not keep it from ever ending.
  return now - since < DAEMON_WINDOW && policy.ready !== "exit" && !policy.isJob;
}

function afterExit(state: State, phase: Live, exit: ExitStatus, leftProcesses: boolean, now: number): Step {
  const { run } = phase;
  if (exit.code === 0 && leftProcesses && startsDaemon(run, now)) {
    return [
      { ...state, hasDaemonized: true, phase: { ...phase, run: { ...run, isDaemon: true } } },
      { type: "follow" },
    ];
  }
  const wasUnready = phase.name === "starting" && run.policy.ready === "check";
  const wasBrief = run.policy.restart === "always" && now - run.since < STABLE_RUN;
  const reason = `${describeExit(exit)}${wasUnready ? " before it was ready" : ""}`;
  const failure = exit.code !== 0 || wasUnready || wasBrief ? { kind: failureKind(phase), reason } : undefined;
  const [next, wholeTree] = beginStopping(state, phase, reason, { kind: "judge", failure }, now);
  return [next, { type: "clear-up", wholeTree }];
}

function askToStop(state: State, phase: Live, reason: string, sequel: Sequel, now: number): Step {
  const [next, wholeTree] = beginStopping(state, phase, reason, sequel, now);
  return [next, { type: "ask-to-stop", wholeTree, reason }];
}

function beginStopping(
  state: State,
  { name, run }: Live,
  reason: string,
  sequel: Sequel,
  now: number,
): [State, boolean] {
  // A known daemon caught in the act of forking has not disowned its child; that child is the service.
  const wholeTree = run.isDaemon || (startsDaemon(run, now) && (state.hasDaemonized || run.policy.daemon === "yes"));
  const rung = name === "running" && now - run.since >= STABLE_RUN ? 0 : state.rung;
  const until = now + run.policy.stopTimeout;
  const phase: Phase = { name: "stopping", run, stage: "asked", until, wholeTree, reason, sequel };
  return [{ ...state, rung, phase, hasDaemonized: wholeTree }, wholeTree];
}

/** Decides what follows a run that ended unasked, or a start that failed. */
function judge(state: State, failure: Failure | undefined, now: number): Step {
  const { policy, rung } = state;
  const [judged, ...alerts]: Step = failure
    ? [
        { ...state, trouble: failure },
        { type: "failed", failure },
      ]
    : recover(state, true);
  const reason = failure?.reason ?? "exited with code 0";

  if (policy.restart === "always" || (policy.restart === "on-failure" && failure)) {
    const delay = policy.backoff[Math.min(rung, policy.backoff.length - 1)] ?? 0;
    const [next, ...effects] = launch({ ...judged, rung: rung + 1 }, now, delay, reason);
    const plan = delay > 0 ? `starting again in ${formatDuration(delay)}` : "starting again at once";
    return [next, { type: "report", state: "backoff", reason: `${reason}; ${plan}` }, ...alerts, ...effects];
  }
  const phase: Phase = policy.isJob ? { name: "scheduled" } : failure ? { name: "failed", reason } : { name: "done" };
  return [{ ...judged, phase, rung: 0 }, { type: "report", state: phase.name, reason }, ...alerts];
}

function recover(state: State, isWell: boolean): Step {
  return isWell && state.trouble ? [{ ...state, trouble: undefined }, { type: "recovered" }] : [state];
}

function launch(state: State, now: number, delay = 0, reason?: string): Step {
  const until = Math.max(now + delay, state.lastStart + START_SPACING);
  if (until > now) return [{ ...state, phase: { name: "backoff", until, reason } }];
  return [{ ...state, phase: { name: "waiting" } }, { type: "queue" }];
}

function resume(state: State, now: number): Step {
  return state.policy.isJob ? rest(state) : launch(state, now);
}

function rest(state: State): Step {
  return [{ ...state, phase: { name: state.wanted === "up" ? "scheduled" : "stopped" } }];
}
