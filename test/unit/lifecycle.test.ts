import { describe, expect, test } from "bun:test";
import { parseDirectives } from "../../src/script/directives";
import { describeService } from "../../src/service/describe";
import { STALL } from "../../src/service/queries";
import { step } from "../../src/service/step/step";
import { entriesOf, restore } from "../../src/supervisor/stored-form";
import { FakeService } from "../support/fake-service";

const enabled = (settings) => new FakeService().edit(settings);

/** Crashes the run after `lifetime`, and returns how long the next start took to come. */
function delayAfterCrash(service, lifetime = 1000) {
  service.clock.advance(lifetime);
  const [crashedAt, count] = [service.clock.time, service.starts.length];
  service.run.exit(1);
  while (service.starts.length === count && service.clock.time < crashedAt + 120_000) service.clock.advance(50);
  expect(service.starts.length, "it is started again").toBeGreaterThan(count);
  return service.starts.at(-1) - crashedAt;
}

describe("backoff", () => {
  test("the ladder is 0, 5 and 15 s, then every minute", () => {
    const service = enabled();
    expect([1, 2, 3, 4, 5].map(() => delayAfterCrash(service))).toEqual([0, 5000, 15_000, 60_000, 60_000]);
  });

  test("a run of 30 s resets it, and a shorter one does not", () => {
    const service = enabled();
    expect([1000, 29_999, 30_000, 1000].map((time) => delayAfterCrash(service, time))).toEqual([0, 5000, 0, 5000]);
  });

  test("an edit resets it, and starts the service at once", () => {
    const service = enabled();
    delayAfterCrash(service);
    service.run.exit(1);
    service.clock.advance(200);
    expect(service.edit().phase).toBe("running");
    expect(delayAfterCrash(service)).toBe(0);
  });

  test("a failed start climbs it too", () => {
    const service = new FakeService();
    service.spawnError = "no such interpreter";
    service.edit().clock.advance(90_000);
    expect(service.starts).toEqual([0, 100, 5100, 20_100, 80_100]);
    expect(service.journal.of("process spawn error")[0]).toEqual({ file: "app", reason: "no such interpreter" });
  });

  test("a ladder of zeros makes ten starts a second", () => {
    const service = new FakeService();
    service.spawnError = "no";
    service.edit({ backoff: [0] }).clock.advance(999);
    expect(service.starts).toHaveLength(10);
  });
});

describe("stopping", () => {
  test("SIGKILL follows after the timeout, and the next run waits for the end", () => {
    const service = new FakeService();
    service.dies = "KILL";
    const first = service.edit().run;
    service.send("restart").clock.advance(2999);
    expect(first.signals).toEqual(["TERM"]);
    expect(service.runs.length).toBe(1);
    service.clock.advance(1);
    expect(first.signals).toEqual(["TERM", "KILL"]);
    expect(service.runs.length).toBe(2);
  });

  test("what outlives SIGKILL is reported once, and is not doubled", () => {
    const service = new FakeService();
    service.dies = "never";
    service.edit().send("restart").clock.advance(600_000);
    expect(service.runs.length).toBe(1);
    expect(service.alerts).toEqual(["stuck"]);
    expect(service.journal.of("warning").length).toBe(1);
    service.run.end();
    expect(service.runs).toHaveLength(2);
  });

  test("a requested stop or restart raises no alert", () => {
    const service = enabled().send("restart");
    service.clock.advance(100);
    expect(service.send("stop").alerts).toEqual([]);
    expect(service.phase).toBe("stopped");
    expect(service.runs.length).toBe(2);
  });

  test("an edit does not start a stopped service", () => {
    const service = enabled().send("stop").edit();
    service.clock.advance(1000);
    expect(service.phase).toBe("stopped");
    expect(service.runs.length).toBe(1);
  });
});

test.each([
  ["always", 0, "running"],
  ["always", 1, "running"],
  ["on-failure", 0, "done"],
  ["on-failure", 1, "running"],
  ["never", 0, "done"],
  ["never", 1, "failed"],
])("restart = %s after exit %d leaves it %s", (restart, code, phase) => {
  const service = enabled({ restart });
  service.clock.advance(1000);
  service.run.exit(code);
  expect(service.phase).toBe(phase);
});

test.each([
  ["auto", 4999, 0, true],
  ["auto", 5000, 0, false],
  ["auto", 10, 1, false],
  ["yes", 60_000, 0, true],
  ["no", 10, 0, false],
])("daemon = %s, an exit after %d ms with code %d: followed is %p", (daemon, age, code, isFollowed) => {
  const service = enabled({ daemon });
  const { run } = service;
  service.clock.advance(age);
  run.exit(code, true);
  expect(run.isFollowed).toBe(isFollowed);
  service.send("stop");
  expect(run.signals).toEqual([isFollowed ? "TERM tree" : "TERM"]);
});

describe("readiness", () => {
  const ready = { kind: "tcp", port: 1 };

  test("it is starting until its check passes", () => {
    const service = enabled({ ready });
    expect(service.phase).toBe("starting");
    service.run.send({ type: "ready" });
    expect(service.phase).toBe("running");
    expect(service.clock.timers.size).toBe(0);
  });

  test("past the timeout the start has failed, and a later success is a recovery", () => {
    const service = enabled({ ready });
    service.run.send({ type: "unready", reason: "connection refused" });
    service.clock.advance(60_000);
    service.run.send({ type: "ready" });
    expect(service.journal.of("process stopping")[0].reason).toBe("not ready after 1m (connection refused)");
    expect(service.alerts).toEqual(["start-failed", "recovered"]);
  });

  test("a word from an ended run does not land in the next", () => {
    const service = enabled({ ready });
    const first = service.run;
    service.clock.advance(1000);
    first.exit(1);
    first.send({ type: "ready" });
    expect(service.runs.length).toBe(2);
    expect(service.phase).toBe("starting");
  });

  test("a one-off step is retried until it succeeds", () => {
    const service = enabled({ ready: { kind: "exit" } });
    delayAfterCrash(service);
    service.run.exit(0);
    expect(service.phase).toBe("done");
  });
});

describe("jobs", () => {
  const schedule = "@daily";

  test("runs never overlap, and start runs one now", () => {
    const service = enabled({ schedule });
    expect(service.phase).toBe("scheduled");
    service.due().due().send("start");
    expect(service.journal.of("service state").map(({ state }) => state)).toEqual(["scheduled", "starting", "skipped"]);
    service.clock.advance(1000);
    service.run.exit(0);
    expect(service.phase).toBe("scheduled");
    expect(service.runs.length).toBe(1);
    expect(service.send("start").runs).toHaveLength(2);
  });

  test("a run past its timeout is a failure", () => {
    const service = enabled({ schedule, timeout: 5000 }).due();
    service.clock.advance(5000);
    expect(service.phase).toBe("scheduled");
    expect(service.alerts).toEqual(["job-failed"]);
  });

  test("an edit lets the current run finish", () => {
    const service = enabled({ schedule }).due();
    expect(service.edit({ schedule }).run.signals).toEqual([]);
  });
});

test("a crashed service has recovered once it has run for 30 s", () => {
  const service = enabled();
  delayAfterCrash(service);
  service.clock.advance(29_999);
  expect(service.alerts).toEqual(["crash"]);
  service.clock.advance(1);
  expect(service.alerts).toEqual(["crash", "recovered"]);
});

describe("what is owed", () => {
  const schedule = "@daily";

  test.each([[{ restart: "never" }], [{ schedule }]])("a start that gave no process is no run, with %j", (settings) => {
    const service = new FakeService();
    service.spawnError = "no room";
    service.edit(settings).due().clock.advance(10_000);
    service.spawnError = undefined;
    service.clock.advance(60_000);
    expect(service.phase).toBe("running");
    expect(service.runs.length).toBe(1);
  });

  test("a job that is mended while it waits for its retry runs at once", () => {
    const settings = { schedule, restart: "on-failure", backoff: [3_600_000] };
    const service = enabled(settings).due();
    service.clock.advance(1000);
    service.run.exit(1);
    expect(service.phase).toBe("backoff");
    expect(service.edit(settings).runs.length).toBe(2);
  });

  test("a stop drops a job's retry, and --all does not bring it back", () => {
    const service = enabled({ schedule, restart: "on-failure", backoff: [5000] }).due();
    service.run.exit(1);
    service.send("stop").send("start", { addsNoRun: true }).clock.advance(10_000);
    expect(service.phase).toBe("scheduled");
    expect(service.runs.length).toBe(1);
  });

  test("a time that comes while a job is stopped is not owed", () => {
    const service = enabled({ schedule }).send("stop").due().send("start", { addsNoRun: true });
    expect(service.phase).toBe("scheduled");
    expect(service.runs).toEqual([]);
  });

  test("a stop drops a due run that was waiting, for the next supervisor too", () => {
    const service = Object.assign(enabled({ schedule }), { isBlocked: true }).due();
    const isOwedLater = () =>
      restore(
        "app",
        (file) => entriesOf(service.driver.record)[file],
        () => 0,
      ).record.schedule.next <= service.clock.wall();
    expect(isOwedLater()).toBe(true);
    service.send("stop");
    expect(isOwedLater()).toBe(false);
  });

  test("a job that is edited during a retry begins its ladder anew", () => {
    const settings = { schedule, restart: "on-failure", backoff: [0, 60_000] };
    const service = enabled(settings).due();
    expect(delayAfterCrash(service)).toBe(0);
    expect(delayAfterCrash(service.edit(settings))).toBe(0);
  });

  test("--all runs a finished step again only on restart", () => {
    const service = enabled({ ready: { kind: "exit" } });
    service.clock.advance(1000);
    service.run.exit(0);
    const runsAfter = (type) => service.send(type, { addsNoRun: true }).runs.length;
    expect(runsAfter("start")).toBe(1);
    expect(runsAfter("restart")).toBe(2);
  });

  test("a service's crash is not held against the job that it becomes", () => {
    const service = enabled({ backoff: [5000] });
    service.run.exit(1);
    service.edit({ schedule }).clock.advance(10_000);
    expect(service.driver.record.failure).toBeUndefined();
    expect(service.runs.length).toBe(1);
  });
});

describe("stop settings", () => {
  function stubborn(settings) {
    const service = new FakeService();
    service.dies = "KILL";
    return service.edit(settings, 7);
  }

  test.each([
    ["the same code, the new ones", 7, "INT", 1000],
    ["other code, the old signal and the longer timeout", 8, "TERM", 5000],
  ])("an edit stops the old run by, with %s", (_, code, signal, timeout) => {
    const service = stubborn({ stopTimeout: 5000 });
    const { run } = service;
    service.edit({ stopSignal: "SIGINT", stopTimeout: 1000 }, code).clock.advance(timeout - 1);
    expect(run.signals).toEqual([signal]);
    service.clock.advance(1);
    expect(run.signals).toEqual([signal, "KILL"]);
  });

  test("nothing but SIGKILL follows the stop signal, though the main process goes first", () => {
    const service = stubborn({ stopSignal: "SIGQUIT" }).send("stop");
    service.run.exit(131, true);
    service.clock.advance(3000);
    expect(service.run.signals).toEqual(["QUIT", "KILL"]);
  });

  test("a stop that ended in SIGKILL is remembered until one does not", () => {
    const service = stubborn();
    service.dies = "TERM";
    service.send("restart").clock.advance(3000);
    expect(service.driver.record.forcedStop).toMatchObject({ signal: "SIGTERM", timeout: 3000 });
    expect(service.send("stop").driver.record.forcedStop).toBeUndefined();
  });
});

test("max-restarts counts only restarts with no good run in between", () => {
  const service = enabled({ maxRestarts: 1 });
  for (const lifetime of [1000, 30_000, 30_000]) delayAfterCrash(service, lifetime);
  service.run.exit(1);
  service.clock.advance(600_000);
  expect(service.starts.length).toBe(4);
  expect(service.phase).toBe("failed");
  expect(service.alerts.at(-1)).toBe("gave-up");
});

test("stop-input is typed first, and the signal follows at half the timeout", () => {
  const service = enabled({ stdin: "open", stopInput: "quit", stopTimeout: 10_000 }).send("stop");
  service.clock.advance(4999);
  expect(service.run.signals).toEqual(["type quit"]);
  service.clock.advance(1);
  expect(service.run.signals).toEqual(["type quit", "TERM"]);
});

test("restart-schedule restarts a running service, and leaves a stopped one alone", () => {
  const service = enabled({ restartSchedule: "0 4 * * *" }).send("clock");
  expect(service.starts).toHaveLength(1);
  service.due().clock.advance(1000);
  expect(service.starts.length).toBe(2);
  expect(service.alerts).toEqual([]);
  service.send("stop").due().clock.advance(1000);
  expect(service.starts).toHaveLength(2);
});

test("a stop for restart-schedule names that directive as its reason", () => {
  const service = enabled({ restartSchedule: "0 4 * * *" }).send("clock");
  service.run.dies = "KILL";
  service.due().clock.advance(1000);
  expect(describeService(service.driver.record, service.clock.time)).toMatchObject({
    state: "stopping",
    reason: { code: "restart-requested", text: expect.stringContaining('"restart-schedule"') },
  });
});

test("the signal follows before-stop when that ends, or at half the timeout", () => {
  const [quick, hung] = [1, 2].map(() =>
    enabled({ stopCommand: "ctl", signalFollows: true, stopTimeout: 10_000 }).send("stop"),
  );
  quick.send("stop-command-done");
  hung.clock.advance(4999);
  expect(quick.run.signals).toEqual(["ctl", "TERM"]);
  expect([...hung.run.signals]).toEqual(["ctl"]);
  hung.clock.advance(1);
  expect(hung.run.signals).toEqual(["ctl", "TERM"]);
  expect(enabled({ stopCommand: "ctl" }).send("stop").send("stop-command-done").run.signals).toEqual(["ctl"]);
});

test("a service that has daemonized before is stopped as a tree, even before it has done so again", () => {
  const service = enabled();
  service.run.exit(0, true);
  service.clock.advance(1000);
  service.send("restart").clock.advance(1000);
  service.send("stop");
  expect(service.runs.map(({ signals }) => signals)).toEqual([["TERM tree"], ["TERM tree"]]);
  expect(enabled().send("stop").run.signals).toEqual(["TERM"]);
});

test("reloads that are asked for during one come to one more", () => {
  const service = enabled({ reload: { command: "x" } })
    .send("reload")
    .send("reload")
    .send("reload");
  expect(service.run.signals).toHaveLength(1);
  expect(service.send("reloaded").send("reloaded").run.signals).toHaveLength(2);
});

test("a recovery stores nothing, and a failure with none yet is stored when cronmon ends", () => {
  const [lasting, ended] = [enabled(), enabled()];
  for (const service of [lasting, ended]) delayAfterCrash(service, 2000);
  const before = entriesOf(lasting.driver.record);
  lasting.clock.advance(30_000);
  expect(lasting.alerts).toEqual(["crash", "recovered"]);
  expect(entriesOf(lasting.driver.record)).toEqual(before);
  expect(entriesOf(ended.send("shutdown").driver.record)["services.json"].failure.kind).toBe("crash");
});

test("a change of zone moves the time of a restart-schedule", () => {
  const { driver, clock } = enabled({ restartSchedule: "0 4 * * *" });
  const { phase } = driver.record;
  const anHourAhead = { now: clock.now(), wall: clock.wall(), zone: () => 3_600_000 };
  const { run } = step(driver.record, { type: "zone" }, anHourAhead).record.phase;
  expect(run.restartAt).toBe(phase.run.restartAt - 3_600_000);
});

test("a death just before cronmon's own shutdown, as at a reboot, raises no alert", () => {
  const service = Object.assign(new FakeService(), { dies: "KILL" }).edit();
  service.run.exit(1, true);
  service.send("shutdown").run.end();
  expect(service.driver.record.phase.name).toBe("idle");
  expect(service.alerts).toEqual([]);
});

test("an exit 0 before it was ready is a failed start", () => {
  const service = enabled({ restart: "never", ready: { kind: "notify" } });
  service.run.exit(0);
  expect(service.phase).toBe("failed");
  expect(service.alerts).toEqual(["start-failed"]);
});

test.each([
  ["ready-timeout", { ready: { kind: "notify" }, readyTimeout: 3000 }, "start", [], "TERM"],
  ["stop-timeout", { stopTimeout: 3000 }, "stop", ["TERM"], "KILL"],
])("a stall of the supervisor does not count against the %s", (_, settings, command, before, last) => {
  const { clock, run } = Object.assign(new FakeService(), { dies: "KILL" }).edit(settings).send(command);
  clock.time += 3000 + STALL;
  clock.advance(2999);
  expect(run.signals).toEqual(before);
  clock.advance(1);
  expect(run.signals).toEqual([...before, last]);
});

test("an interval counts from a start that was out of turn", () => {
  const service = enabled({ schedule: parseDirectives("# cronmon: schedule = every 2h").settings.schedule });
  service.clock.advance(3_600_000);
  expect(service.send("start").driver.record.schedule.next).toBe(service.clock.wall() + 7_200_000);
});

describe.each([
  [
    "health",
    { health: { kind: "tcp" } },
    "unhealthy",
    (isBad) => ({ type: "health-checked", failure: isBad ? "refused" : undefined }),
  ],
  ["max-memory", { maxMemory: 100 }, "memory", (isBad) => ({ type: "memory-sampled", used: isBad ? 101 : 100 })],
])("%s", (_, settings, alert, probe) => {
  test("three bad probes in a row restart it, and a good one begins the count anew", () => {
    const service = enabled(settings);
    for (const isBad of [true, true, false, true, true]) service.run.send(probe(isBad));
    expect(service.alerts).toEqual([]);
    service.run.send(probe(true));
    expect(service.alerts).toEqual([alert]);
  });

  test("the next run begins its own count", () => {
    const service = enabled(settings);
    for (const isBad of [true, true]) service.run.send(probe(isBad));
    service.send("restart").clock.advance(100);
    service.run.send(probe(true));
    expect(service.alerts).toEqual([]);
  });
});

test("a health check during which the machine stood still begins the count anew", () => {
  const service = enabled({ health: { kind: "tcp" } });
  for (const wasStalled of [false, false, true, false, false])
    service.run.send({ type: "health-checked", failure: "timed out", wasStalled });
  expect(service.alerts).toEqual([]);
});

test("a job's good run begins the count of its retries anew", () => {
  const service = enabled({ schedule: "@daily", restart: "on-failure", maxRestarts: 1, backoff: [0] });
  for (const _night of [1, 2]) {
    service.due().clock.advance(1000);
    for (const code of [1, 0]) {
      service.run.exit(code);
      service.clock.advance(1000);
    }
  }
  expect(service.alerts).toEqual(["job-failed", "recovered", "job-failed", "recovered"]);
});

test("each WATCHDOG=1 puts off the watchdog by its interval", () => {
  const service = enabled({ ready: { kind: "notify" } });
  for (const event of [{ type: "watchdog", interval: 1000 }, { type: "ready" }]) service.run.send(event);
  service.clock.advance(999);
  service.run.send({ type: "watchdog" });
  service.clock.advance(999);
  expect(service.alerts).toEqual([]);
  service.clock.advance(1);
  expect(service.alerts).toEqual(["unhealthy"]);
});
