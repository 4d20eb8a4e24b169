/** What `start`, `stop` and `restart` do in the supervisor: each sets the wanted state, then waits for the outcome. */

import { within } from "../base/clock";
import { isPattern } from "../base/patterns";
import { describeForcedStop } from "../process/stop-progress";
import { describeService } from "../service/describe";
import type { CommandEvent } from "../service/events";
import {
  blockerOf,
  hasProvedReady,
  hasReadyCheck,
  isJob,
  isListed,
  isLive,
  isReplicated,
  isStuck,
  MINIMUM_UPTIME,
  mayRun,
  problemOf,
  runOf,
  scriptNameOf,
  stateOf,
  TAKEN_PORT_WAIT,
  wantedStop,
} from "../service/queries";
import type { Reason } from "../service/reasons";
import { isScriptProblem } from "../service/reasons";
import type { ServiceRecord } from "../service/record";
import type { Driver } from "../service/run/driver";
import { describePortDoubt, sentenceOf } from "../service/sentences";
import type { Supervisor } from "../supervisor/supervisor";
import {
  type Action,
  expandPatterns,
  type Outcome,
  RequestError,
  type Targets,
  type Ticket,
  unknownService,
} from "./protocol";

/** How long an answer waits for its command to be safe from a power cut. */
const SYNC_PATIENCE = 250;

/** How soon an outcome is looked for again, if the record does not change before. */
const LOOK_AGAIN = 1000;

interface Verdict {
  readonly ok: boolean;
  readonly message: string;
  readonly output?: string[];
}

const success = (message: string): Verdict => ({ ok: true, message });
const failure = (message: string): Verdict => ({ ok: false, message });
const notApplied = (problem: Reason): Verdict =>
  failure(`it runs, but its last edit is not applied: ${sentenceOf(problem)}`);

export function outcomeOf({ record, pid }: Driver, { ok, message, output = [] }: Verdict, warning?: string): Outcome {
  return { name: record.name, ok, state: stateOf(record), pid: pid ?? null, message, output, warning: warning ?? null };
}

export function serviceNamed(supervisor: Supervisor, name: string): Driver {
  const { folder, recordOf } = supervisor;
  const record = recordOf(name);
  if ((record && isListed(record)) || folder.isBeingRead(record?.replica?.of ?? name)) return supervisor.driverOf(name);
  if (record && isReplicated(record))
    throw new RequestError(409, `${name} has replicas; name one of them, such as ${name}@1`);
  if (folder.isSettling(name)) throw new RequestError(409, `the script "${name}" is still being written`);
  throw unknownService(name, folder.scripts.keys());
}

/** The names of all enabled scripts, including large files that are still being hashed. */
function allNames({ folder, services }: Supervisor): string[] {
  const names = new Set([...services.keys(), ...folder.arriving.map(({ name }) => name)]);
  return [...names].filter((name) => folder.scripts.get(name)?.isExecutable || folder.isBeingRead(name)).sort();
}

/** A pattern leaves out what is disabled, as `--all` does. */
function matchable(supervisor: Supervisor, words: readonly string[]): string[] {
  if (!words.some(isPattern)) return [];
  const enabled = allNames(supervisor).flatMap((name) => [name, ...supervisor.replicas.standingFor(name)]);
  return [...new Set([...enabled, ...words.filter((word) => supervisor.folder.scripts.has(word))])];
}

/** Gives each service its command, and resolves with the answers that are known at once and tickets for the others. */
export async function giveCommand(
  supervisor: Supervisor,
  action: Action,
  targets: Targets,
  signal: AbortSignal,
): Promise<(Outcome | Ticket)[]> {
  // Rescan first, so that the command applies to a script that was saved a moment ago.
  await supervisor.folder.rescanIfNeeded();
  if (supervisor.isStopping) throw new RequestError(503, "cronmon is shutting down");
  if (signal.aborted) throw new RequestError(503, "cronmon is being upgraded; send the command again");
  const isAll = "all" in targets;
  const names = isAll
    ? allNames(supervisor).filter((name) => !targets.except?.includes(name))
    : expandPatterns(targets.names, matchable(supervisor, targets.names));
  const { replicas, driverOf } = supervisor;
  const membersOf = (name: string): string[] => {
    // A stop also waits for the replicas that are being removed.
    const members = action === "stop" ? replicas.listedUnder(name) : [];
    return members.length > 0 ? members : replicas.standingFor(name);
  };
  const chosen = new Set(names.flatMap(membersOf)).difference(new Set(isAll ? targets.except : []));
  const drivers = [...chosen].map((name) => serviceNamed(supervisor, name));
  const isImport = !isAll && targets.imported === true;
  // `--all` does not start an imported service, since its old manager may still run it.
  const staysStopped = ({ record }: Driver): boolean => isAll && action !== "stop" && record.isImported === true;
  // The script's own record keeps the stop for the replicas that it may get later.
  for (const name of action === "reload" ? [] : names.filter((one) => !chosen.has(one))) {
    const isRefused = action !== "stop" && whyNoStart(supervisor, driverOf(name).record) !== undefined;
    if (isRefused || staysStopped(driverOf(name))) continue;
    driverOf(name).send(action === "stop" ? { type: "stop", isImport } : { type: "start", addsNoRun: true });
  }
  return drivers.map((driver) => {
    if (action === "reload") return giveReload(supervisor, driver);
    if (staysStopped(driver)) return outcomeOf(driver, success(`left stopped: ${sentenceOf({ code: "imported" })}`));
    return giveToOne(supervisor, driver, { type: action, addsNoRun: isAll || targets.on_schedule === true, isImport });
  });
}

function giveToOne(supervisor: Supervisor, driver: Driver, command: CommandEvent): Outcome | Ticket {
  const { type: action, addsNoRun, isImport } = command;
  const { clock, journal } = supervisor.system;
  const { name, wanted, phase, attempts, accepted } = driver.record;
  const restarts = action === "restart" && !(addsNoRun && isJob(accepted?.settings));
  const objection = action === "stop" ? undefined : whyNoStart(supervisor, driver.record);
  if (objection) return outcomeOf(driver, failure(sentenceOf(objection)));

  if (action === "stop" && wanted === "up") {
    const reason = `by ${isImport ? "an import" : "the user"}; it stays stopped until it is started`;
    journal.write({ type: "service state", data: { file: name, state: "stopped", reason } });
  }
  driver.send(command);
  // A start does not count a run that an edit is about to replace.
  const joinsRun = action !== "stop" && !restarts && isLive(phase) && !wantedStop(driver.record);
  const hasProved = joinsRun && (isJob(phase.run.settings) || hasProvedReady(driver.record, clock.now()));
  if (hasProved && phase.name === "running") {
    const { problem } = driver.record;
    if (phase.run.haltedBy !== undefined)
      return outcomeOf(driver, failure(sentenceOf({ code: "roll-halted", name: phase.run.haltedBy })));
    if (problem) return outcomeOf(driver, notApplied(problem));
    return outcomeOf(driver, success(action === "start" ? "already running" : "its current run is left to finish"));
  }
  const since = joinsRun ? phase.run.startedAt : clock.wall();
  const lastForcedStop = driver.record.forcedStop?.time ?? null;
  return {
    name,
    action,
    since,
    attempts: joinsRun ? attempts - 1 : attempts,
    last_forced_stop: lastForcedStop,
    ...(joinsRun && phase.name === "running" && { was_running: true }),
  };
}

function giveReload({ system }: Supervisor, driver: Driver): Outcome | Ticket {
  const { name, phase, attempts, accepted, forcedStop } = driver.record;
  if (!(runOf(driver.record) ?? accepted)?.settings.reload) {
    return outcomeOf(
      driver,
      failure(
        'cronmon does not know how to reload it; add a directive, such as "# cronmon: reload = HUP", or use "cronmon restart"',
      ),
    );
  }
  const problem = problemOf(driver.record);
  // If an edit is about to restart the service, that does all that a reload would.
  const isReplaced =
    (wantedStop(driver.record)?.reason ?? (phase.name === "stopping" ? phase.reason : undefined))?.code ===
    "script-changed";
  const ticket = { name, since: system.clock.wall(), attempts, last_forced_stop: forcedStop?.time ?? null };
  if (isReplaced && !problem) return { ...ticket, action: "restart" };
  if (phase.name !== "running") return outcomeOf(driver, failure(`not running (${stateOf(driver.record)})`));
  driver.send({ type: "reload" });
  return { ...ticket, action: "reload" };
}

function judgeReload({ system }: Supervisor, record: ServiceRecord, ticket: Ticket): Verdict | number {
  const { name, phase, attempts } = record;
  const failed = (message: string): Verdict => ({ ok: false, message, output: system.lastOutput(name, ticket.since) });
  // Wait until the processes are gone, so that their last output is in the log.
  if (phase.name === "stopping" && phase.failure && !isStuck(record)) return LOOK_AGAIN;
  const run = phase.name === "running" && attempts === ticket.attempts ? phase.run : undefined;
  if (!run?.reload) {
    const how = record.outcome?.attempt === ticket.attempts ? `: ${sentenceOf(record.outcome.reason)}` : "";
    return failed(`its run ended during the reload${how}`);
  }
  if (!run.reload.isOver) return LOOK_AGAIN;
  if (run.reload.failure !== undefined) return failed(`not reloaded: ${run.reload.failure}`);
  if (run.isReloading) {
    const isOverdue = system.clock.wall() - ticket.since > run.settings.readyTimeout;
    return isOverdue ? failed("not reloaded: it said RELOADING=1, and has not said READY=1 since") : LOOK_AGAIN;
  }
  const problem = problemOf(record);
  return problem ? notApplied(problem) : success("reloaded");
}

/** Refuses to start a script that cannot run, so the user's stop stays. `Blockers` decides about live runs. */
function whyNoStart({ folder }: Supervisor, record: ServiceRecord): Reason | undefined {
  // While a file is being read, the record describes its previous version, so it is no ground for a refusal.
  if (folder.isBeingRead(scriptNameOf(record))) return undefined;
  if (!record.file?.isExecutable) return describeService(record, 0).reason ?? { code: "disabled" };
  return isLive(record.phase) ? undefined : record.problem;
}

function describeRefusal(reason: Reason | undefined): string {
  if (!reason) return "a later command cancelled the restart";
  return `${isScriptProblem(reason) ? "its script cannot be used: " : ""}${sentenceOf(reason)}`;
}

/** Whether the service is waiting to start, or waiting for its turn behind a replica that is. */
function isHeldUp({ replicas }: Supervisor, record: ServiceRecord): boolean {
  const isInRoll = blockerOf(record)?.reason.code === "roll-waiting";
  return (isInRoll ? replicas.of(scriptNameOf(record)) : [record]).some(({ phase }) => phase.name === "waiting");
}

/** A service that had started well may have failed while the command waited for the others. */
function withLateFailure(
  supervisor: Supervisor,
  given: Outcome | Ticket | undefined,
  result: Outcome | Ticket,
): Outcome | Ticket {
  const driver = supervisor.services.get(result.name);
  if (!given || "ok" in given || given.action === "stop" || !("ok" in result) || !result.ok || !driver) return result;
  const { outcome, name } = driver.record;
  if (outcome?.result !== "failure" || outcome.attempt <= given.attempts) return result;
  const message = `started, and then failed: ${sentenceOf(outcome.reason)}`;
  return outcomeOf(driver, { ok: false, message, output: supervisor.system.lastOutput(name, given.since) });
}

/** Resolves with the command's outcome, or with the same ticket if `signal` aborts first. */
async function awaitOutcome(
  supervisor: Supervisor,
  ticket: Ticket,
  signal: AbortSignal,
  aborted: Promise<void>,
): Promise<Outcome | Ticket> {
  const { clock } = supervisor.system;
  const driver = supervisor.services.get(ticket.name) ?? serviceNamed(supervisor, ticket.name);
  // The service may be waiting for another that this same request starts, so update its blocker first.
  if (blockerOf(driver.record)) await supervisor.reconsider();
  for (let waitingSince = clock.now(); !signal.aborted; ) {
    const { record } = driver;
    const verdict =
      ticket.action === "stop"
        ? judgeStop(record, ticket)
        : ticket.action === "reload"
          ? judgeReload(supervisor, record, ticket)
          : judgeStart(supervisor, record, ticket, waitingSince);
    if (typeof verdict !== "number") {
      const { forcedStop } = record;
      const port = runOf(record)?.doubtedPort;
      const portDoubt = port === undefined ? undefined : describePortDoubt(port, TAKEN_PORT_WAIT);
      const isForced = forcedStop !== undefined && forcedStop.time !== ticket.last_forced_stop;
      return outcomeOf(driver, verdict, isForced ? describeForcedStop(forcedStop) : portDoubt);
    }
    await within(verdict, Promise.race([driver.nextChange(), aborted]), clock);
    if (!isHeldUp(supervisor, record)) waitingSince = clock.now();
  }
  return ticket;
}

export async function awaitOutcomes(
  supervisor: Supervisor,
  answers: readonly (Outcome | Ticket)[],
  signal: AbortSignal,
): Promise<(Outcome | Ticket)[]> {
  const synced = within(SYNC_PATIENCE, supervisor.store.synced(), supervisor.system.clock);
  const { promise: aborted, resolve } = Promise.withResolvers<void>();
  const onAbort = (): void => resolve();
  signal.addEventListener("abort", onAbort);
  const pending = answers.map((one) => ("ok" in one ? one : awaitOutcome(supervisor, one, signal, aborted)));
  const results = await Promise.all(pending).finally(() => signal.removeEventListener("abort", onAbort));
  await synced;
  supervisor.store.flush();
  return results.map((result, index) => withLateFailure(supervisor, answers[index], result));
}

/** Returns the verdict, or else how long to wait before judging again if the record does not change. */
function judgeStop(record: ServiceRecord, { attempts }: Ticket): Verdict | number {
  if (!runOf(record) || record.attempts > attempts) return success("stopped");
  if (isStuck(record)) return failure(sentenceOf({ code: "stuck" }));
  return isLive(record.phase) && record.wanted === "up"
    ? failure("left running, since a later command started it")
    : LOOK_AGAIN;
}

function judgeStart(
  supervisor: Supervisor,
  record: ServiceRecord,
  ticket: Ticket,
  waitingSince: number,
): Verdict | number {
  const { system, folder } = supervisor;
  const { phase, outcome, accepted, name } = record;
  const now = system.clock.now();
  const { state, reason: why } = describeService(record, now);
  const reason = why?.text ?? "";
  const ownOutcome = outcome && outcome.attempt > ticket.attempts ? outcome : undefined;
  if (ownOutcome?.result === "failure") {
    const message = `${isJob(accepted?.settings) ? "failed" : "failed to start"}: ${sentenceOf(ownOutcome.reason)}`;
    return { ok: false, message, output: system.lastOutput(name, ticket.since) };
  }
  if (folder.isBeingRead(scriptNameOf(record))) return LOOK_AGAIN;
  if (ownOutcome?.result === "cut-short" && phase.name === "idle")
    return failure(`its run ${sentenceOf(ownOutcome.reason)}`);
  if (isStuck(record) || (!mayRun(record) && !runOf(record))) return failure(`not started: ${reason}`);
  if (phase.name === "idle") {
    const hasJobRun = state === "scheduled" && ownOutcome?.result === "success";
    return {
      ok: state !== "failed",
      message: hasJobRun ? `ran, and ${sentenceOf(ownOutcome.reason)}; ${reason}` : `${state}: ${reason}`,
    };
  }
  if (phase.name === "backoff" && phase.reason !== undefined && record.attempts === ticket.attempts)
    return success(`${state}: ${reason}`);
  if (isHeldUp(supervisor, record) && blockerOf(record)) {
    const isOverdue = now - waitingSince > (accepted?.settings.readyTimeout ?? 0);
    if (isOverdue || blockerOf(record)?.needs !== "time") return failure(`waiting: ${reason}`);
  }
  if (!isLive(phase) || !mayRun(record)) return LOOK_AGAIN;
  const problem = problemOf(record);
  if (record.attempts === ticket.attempts) {
    if (phase.run.haltedBy !== undefined) return failure(reason);
    if (ticket.action === "start" && problem) return notApplied(problem);
    const isComing = phase.run.isRestartAsked || (!phase.run.keptBecause && wantedStop(record) && !problem);
    if (isComing) return LOOK_AGAIN;
    return ticket.action === "start"
      ? success("already running")
      : failure(`left running, since ${describeRefusal(phase.run.keptBecause)}`);
  }
  if (phase.name === "starting") return LOOK_AGAIN;
  const left = phase.run.since + MINIMUM_UPTIME - now;
  if (left > 0 && (phase.run.isYoung || !hasReadyCheck(phase.run.settings))) return left;
  return problem ? notApplied(problem) : success(ticket.was_running ? "already running" : "running");
}
