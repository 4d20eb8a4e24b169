/** What `start`, `stop`, `restart` and `signal` do inside the supervisor. */
import { nextTurn, within } from "../base/clock";
import type { Signal } from "../base/signals";
import { type Action, type Outcome, RequestError, type Targets, unknownService } from "../control/protocol";
import { isListed } from "../control/report";
import { excerpt } from "../logs/tail";
import { sendSignal } from "../process/proc";
import { readScript } from "../script/prepare";
import { describeService } from "../service/describe";
import { STUCK_REASON } from "../service/step";
import type { ScriptService } from "./script-service";
import type { Supervisor } from "./supervisor";

/** With no readiness check, a start has succeeded once it has lasted this long. */
const PROBATION = 1000;
const OUTPUT_LINES = 10;

function outcome(service: ScriptService, ok: boolean, message: string, output: string[] = []): Outcome {
  const { name, driver } = service;
  return { name, ok, state: describeService(service).state, pid: driver.run?.pid ?? null, message, output };
}

function serviceNamed(supervisor: Supervisor, name: string): ScriptService {
  const service = supervisor.services.get(name);
  if (service && isListed(service)) return service;
  if (supervisor.folder.arriving.includes(name))
    throw new RequestError(409, `the script "${name}" is still being written`);
  throw unknownService(name, supervisor.folder.scripts.keys());
}

export async function act(supervisor: Supervisor, action: Action, targets: Targets): Promise<Outcome[]> {
  // So that a script saved a moment ago is the one that is meant.
  await supervisor.folder.rescan();
  if (supervisor.isStopping) throw new RequestError(503, "cronmon is shutting down");
  const isAll = "all" in targets;
  const services = isAll
    ? [...supervisor.services.values()].filter(({ script }) => script?.isExecutable)
    : [...new Set(targets.names)].map((name) => serviceNamed(supervisor, name));

  const objections = new Map(services.map((service) => [service, objectionTo(action, service)]));
  const usable = services.filter((service) => objections.get(service) === undefined);
  for (const service of usable) service.hold(action === "stop");
  supervisor.context.stores.save();
  const stops = stopInOrder(supervisor, action === "start" ? [] : usable, `a ${action} was requested`);

  return Promise.all(
    services.map(async (service) => {
      const objection = objections.get(service);
      if (objection !== undefined) return outcome(service, false, objection);
      // It waits for its own stop, and for those of what it comes after, but not for a slow stranger's.
      await Promise.all([...supervisor.dependencies.closureOf(service.name)].map((name) => stops.get(name)));
      if (action !== "stop") return start(supervisor, service, action, isAll);
      return service.driver.isStuck ? outcome(service, false, STUCK_REASON) : outcome(service, true, "stopped");
    }),
  );
}

/** A live process is not given up for a new one that cannot start. */
function objectionTo(action: Action, service: ScriptService): string | undefined {
  const { script, problem, driver } = service;
  const { name: phase } = driver.state.phase;
  if (action === "stop" || (action === "start" && phase === "running")) return undefined;
  if (!script?.isExecutable) return describeService(service).reason ?? "stopped";
  if (phase !== "starting" && phase !== "running") return problem;
  const cause = problem ?? (action === "restart" ? readScript(script.path).obstacle : undefined);
  return cause && `left running, since its script cannot be used: ${cause}`;
}

/** Each service's stop, by its name. */
function stopInOrder(
  supervisor: Supervisor,
  services: readonly ScriptService[],
  reason: string,
): Map<string, Promise<void>> {
  const stops = new Map(services.map(({ name, driver }) => [name, { driver, ...Promise.withResolvers<void>() }]));
  void supervisor.dependencies.inStopOrder(async (name) => {
    const stop = stops.get(name);
    stop?.driver.send({ type: "stop", reason });
    await stop?.driver.stopped();
    stop?.resolve();
  });
  return new Map([...stops].map(([name, { promise }]) => [name, promise]));
}

function start(
  supervisor: Supervisor,
  service: ScriptService,
  action: Action,
  isAll: boolean,
): Outcome | Promise<Outcome> {
  const { driver, problem, script } = service;
  if (action === "start" && driver.state.phase.name === "running") return outcome(service, true, "already running");
  // A stop or an edit may have come in while this restart was waiting.
  if (!script?.isExecutable || service.isHeld || problem)
    return outcome(service, false, problem ?? describeService(service).reason ?? "stopped");

  // `--all` is no reason to run a backup out of turn, nor `start --all` to run a finished step again.
  const keepsItsTurn = isAll && (driver.state.policy.isJob || driver.state.phase.name === "done");
  driver.send({ type: keepsItsTurn ? "enable" : "start" });
  return awaitStart(supervisor, service);
}

async function awaitStart(supervisor: Supervisor, service: ScriptService): Promise<Outcome> {
  const { driver, lastFailure: earlierFailure } = service;
  const began = driver.run?.startedAt ?? new Date();
  const patience = performance.now() + driver.state.policy.readyTimeout;
  const earlierRun = driver.run ? undefined : service.latest;
  // Its reason to wait may be a service that this very request starts.
  if (service.blocker) await nextTurn().then(() => supervisor.reconsidered());
  for (;;) {
    const { phase, policy } = driver.state;
    const { state, reason = "" } = describeService(service);
    if (service.lastFailure && service.lastFailure !== earlierFailure) {
      return outcome(
        service,
        false,
        `${policy.isJob ? "failed" : "failed to start"}: ${service.lastFailure.reason}`,
        excerpt(service.log, OUTPUT_LINES, began),
      );
    }
    if (phase.name === "done" || phase.name === "scheduled") {
      const hasJobRun = phase.name === "scheduled" && service.latest !== earlierRun;
      return outcome(service, true, hasJobRun ? `ran, and exited with code 0; ${reason}` : `${state}: ${reason}`);
    }
    if (phase.name === "stopped" || driver.isStuck) return outcome(service, false, `not started: ${reason}`);
    if (state === "waiting" && (service.blocker?.isLasting || performance.now() > patience)) {
      return outcome(service, false, `waiting: ${reason}`);
    }
    const left = phase.name === "running" ? phase.run.since + PROBATION - performance.now() : PROBATION;
    if (phase.name === "running" && (policy.ready === "check" || left <= 0)) return outcome(service, true, "running");
    await within(left, driver.nextChange());
  }
}

export function signal(supervisor: Supervisor, name: string, which: Signal): Outcome {
  const service = serviceNamed(supervisor, name);
  const { run } = service.driver;
  // Only a PID that is the service's at this very moment is signalled.
  const target = run?.processes().find(({ pid }) => pid === run.pid);
  if (!target) return outcome(service, false, `not running (${describeService(service).state})`);
  if (!sendSignal(target.pid, which)) return outcome(service, false, `pid ${target.pid} may not be signalled`);
  service.report("signalled", `${which} was sent to pid ${target.pid} by the user`);
  return outcome(service, true, `sent ${which}`);
}
