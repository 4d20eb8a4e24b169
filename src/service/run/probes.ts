/** What is watched while a run lasts: readiness, health, memory and CPU. Each loop awaits its check, so none pile up. */

import { statfsSync } from "node:fs";
import type { Clock } from "../../base/clock";
import { sleep } from "../../base/clock";
import { attempt, describeError } from "../../base/errors";
import { homeFolder } from "../../instance/instance";
import type { Capture } from "../../logs/capture";
import type { ProcessInfo } from "../../process/proc";
import { cpuTimeOf, proportionalMemory, residentMemory } from "../../process/usage";
import { heldPorts } from "../../script/addresses";
import type { Check, CpuLimit, Settings } from "../../script/settings";
import type { RunEvent } from "../events";
import { MINIMUM_UPTIME, STALL, TAKEN_PORT_WAIT } from "../queries";
import type { HeldPorts } from "./checks";
import { type RunCommand, runCheck } from "./checks";
import { isOwnPort, loopbackEndpointOf } from "./ports";

const CHECK_TIMEOUT = 10_000;
const SHORTEST_CHECK_TIMEOUT = 1000;

/** How long a program that has reloaded may take to pass its readiness check again. */
const RELOAD_CHECK_TIME = 5000;
const MEMORY_INTERVAL = 1000;
/** The duration in `max-cpu` is divided into `count` samples, whose length stays within these bounds. */
const CPU_SAMPLES = { count: 10, shortest: 1000, longest: 30_000 };

export interface Probing {
  readonly clock: Clock;
  readonly settings: Settings;
  readonly since: number;
  /** Whether the port of its readiness check answered before the start. */
  readonly wasPortTaken: Promise<boolean> | boolean;
  /** Aborts when the run begins to stop. */
  readonly signal: AbortSignal;
  readonly capture: Capture | undefined;
  readonly runCommand: RunCommand;
  processes(): readonly ProcessInfo[];
  /** Whether the service has reported that it is ready. */
  isRunning(): boolean;
  send(event: RunEvent): void;
}

const heldBy = ({ settings, processes }: Probing): HeldPorts => ({
  ports: heldPorts(settings),
  areShared: settings.replicas !== undefined,
  processes,
});

export function runProbes(probing: Probing, isReady: boolean): void {
  const { maxMemory, maxCpu } = probing.settings;
  if (maxCpu) void watchCpu(maxCpu, probing);
  void watchChecks(probing, isReady);
  if (maxMemory !== undefined) void watchMemory(maxMemory, probing);
}

async function watchChecks(probing: Probing, isReady: boolean): Promise<void> {
  const { settings, signal, clock } = probing;
  const { ready, health } = settings;
  if (ready?.kind === "exit") return;
  if (ready?.kind === "notify") {
    if (!isReady) probing.send({ type: "unready", reason: "it has not sent READY=1" });
    while (!probing.isRunning() && !signal.aborted) await sleep(250, signal, clock);
  } else if (ready && !isReady) {
    await (ready.kind === "log" ? untilPrinted(ready.text, probing) : untilPasses(ready, probing));
    if (!signal.aborted) probing.send({ type: "ready" });
  }
  if (health) await watchHealth(health, probing);
}

function untilPrinted(text: string, { capture, signal, send }: Probing): Promise<void> {
  send({ type: "unready", reason: 'it has not printed the text that "ready" names' });
  const wanted = Buffer.from(text);
  let carried = Buffer.alloc(0);
  return new Promise((resolve) => {
    if (!capture) return;
    const finish = (): void => {
      capture.onOutput = undefined;
      signal.removeEventListener("abort", finish);
      resolve();
    };
    signal.addEventListener("abort", finish);
    capture.onOutput = (chunk) => {
      const window = Buffer.concat([carried, chunk]);
      carried = window.subarray(-wanted.length);
      if (window.includes(wanted)) finish();
    };
  });
}

/** The port was taken before the start, so another program may be answering. Returns why a pass does not count yet. */
async function doubtAbout(port: number, { clock, since, processes, send }: Probing): Promise<string | undefined> {
  if (await isOwnPort(port, processes())) return undefined;
  send({ type: "port-doubted", port });
  const doubt = `port ${port} already answered before the service started, so it may be another program's`;
  return clock.now() < since + TAKEN_PORT_WAIT ? doubt : undefined;
}

async function untilPasses(check: Check, probing: Probing): Promise<void> {
  const { signal, runCommand, send } = probing;
  send({ type: "unready", reason: "its check has not answered" });
  const taken = (await probing.wasPortTaken) && !signal.aborted ? loopbackEndpointOf(check) : undefined;
  if (taken) send({ type: "port-taken" });
  for (let pause = 25; ; pause = Math.min(500, pause * 1.3)) {
    await sleep(pause, signal, probing.clock);
    if (signal.aborted) return;
    const failure =
      (await runCheck(check, CHECK_TIMEOUT, signal, runCommand, heldBy(probing)).catch(describeError)) ??
      (taken && (await doubtAbout(taken.port, probing)));
    if (failure === undefined || signal.aborted) return;
    send({ type: "unready", reason: failure });
  }
}

/** Waits a moment after a reload, then repeats the readiness check. Resolves with the reason if that keeps failing. */
export async function checkAfterReload(probing: Probing): Promise<string | undefined> {
  const { clock, settings, signal, runCommand } = probing;
  const { ready, readyTimeout } = settings;
  await sleep(MINIMUM_UPTIME, signal, clock);
  if (ready?.kind !== "tcp" && ready?.kind !== "http" && ready?.kind !== "exec") return undefined;
  for (
    const giveUp = clock.now() + Math.min(readyTimeout, RELOAD_CHECK_TIME);
    !signal.aborted;
    await sleep(250, signal, clock)
  ) {
    const failure = await runCheck(ready, CHECK_TIMEOUT, signal, runCommand, heldBy(probing)).catch(describeError);
    if (failure === undefined || clock.now() > giveUp) return failure && `it is no longer ready (${failure})`;
  }
  return undefined;
}

/** Whether the home folder's file server is slow to answer. Checks that fail meanwhile are not the service's fault. */
function hasJustStalled(): boolean {
  const began = performance.now();
  attempt(() => statfsSync(homeFolder()));
  return performance.now() - began > SHORTEST_CHECK_TIMEOUT;
}

async function watchHealth(check: Check, probing: Probing): Promise<void> {
  const { clock, settings, signal, runCommand, send } = probing;
  const timeout = Math.min(CHECK_TIMEOUT, Math.max(SHORTEST_CHECK_TIMEOUT, settings.healthInterval));
  for (;;) {
    await sleep(settings.healthInterval, signal, clock);
    if (signal.aborted) return;
    let failure: string | undefined;
    const began = clock.now();
    try {
      failure = await runCheck(check, timeout, signal, runCommand, heldBy(probing));
    } catch (error) {
      const message = `cannot run its health check: ${describeError(error)}; that does not count against it, so cronmon does not restart it for that`;
      send({ type: "warning", message });
      continue;
    }
    if (signal.aborted) return;
    const wasStalled = clock.now() - began > timeout + STALL || (failure !== undefined && hasJustStalled());
    send({ type: "health-checked", failure, wasStalled });
  }
}

async function watchMemory(limit: number, { clock, signal, processes, send }: Probing): Promise<void> {
  const measure = (): number => {
    const members = processes();
    return residentMemory(members) > limit ? proportionalMemory(members) : 0;
  };
  for (let wasOver = true; ; ) {
    await sleep(MEMORY_INTERVAL, signal, clock);
    if (signal.aborted) return;
    const used = attempt(measure) ?? 0;
    if (wasOver || used > limit) send({ type: "memory-sampled", used });
    wasOver = used > limit;
  }
}

async function watchCpu(limit: CpuLimit, { clock, signal, processes, send }: Probing): Promise<void> {
  const pause = Math.min(CPU_SAMPLES.longest, Math.max(CPU_SAMPLES.shortest, limit.duration / CPU_SAMPLES.count));
  const sample = () => ({ time: clock.now(), used: cpuTimeOf(processes()) });
  // Defer the first sample, so that it does not slow down the start.
  await sleep(0, signal, clock);
  for (let [last, wasOver] = [sample(), true]; ; ) {
    await sleep(pause, signal, clock);
    if (signal.aborted) return;
    const next = sample();
    const interval = next.time - last.time;
    const percent = (100 * (next.used - last.used)) / interval;
    if (wasOver || percent > limit.percent) send({ type: "cpu-sampled", percent, interval });
    [last, wasOver] = [next, percent > limit.percent];
  }
}
