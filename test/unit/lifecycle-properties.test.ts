import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { step } from "../../src/service/step/step";
import { FakeService } from "../support/fake-service";

const settings = fc.record(
  {
    restart: fc.constantFrom("always", "on-failure", "never"),
    backoff: fc.constantFrom([0], [0, 5000], [200]),
    daemon: fc.constantFrom("auto", "yes", "no"),
    ready: fc.constantFrom({ kind: "exit" }, { kind: "tcp" }),
    health: fc.constant({ kind: "tcp" }),
    maxMemory: fc.constant(1),
    schedule: fc.constant("@daily"),
    timeout: fc.constantFrom(100, 10_000),
    stopTimeout: fc.constantFrom(0, 3000),
  },
  { requiredKeys: [] },
);

const MOVES = {
  command: (service, type) => service.send(type),
  edit: (service, edited) => service.edit(edited),
  due: (service) => service.due(),
  wait: (service, time) => service.clock.advance(time),
  exit: (service, [code, leftProcesses]) => service.run?.exit(code, leftProcesses),
  end: (service) => service.run?.end(),
  report: (service, type) => service.run?.send({ type, reason: "no", failure: "refused", used: 2 }),
  set: (service, change) => Object.assign(service, change).send("cleared"),
};

const move = (kind, argument) => fc.tuple(fc.constant(kind), argument);
const moves = fc.array(
  fc.oneof(
    move("command", fc.constantFrom("start", "restart", "stop")),
    move("due", fc.constant(null)),
    move("edit", settings),
    move("wait", fc.constantFrom(1, 99, 100, 2999, 3000, 5000, 30_000, 61_000)),
    move("exit", fc.tuple(fc.constantFrom(0, 1), fc.boolean())),
    move("end", fc.constant(null)),
    move("report", fc.constantFrom("ready", "unready", "health-checked", "memory-sampled")),
    move("set", fc.record({ dies: fc.constantFrom("TERM", "KILL", "never") })),
    move("set", fc.record({ spawnError: fc.constantFrom(undefined, undefined, "no"), isBlocked: fc.boolean() })),
  ),
  { maxLength: 80, size: "max" },
);

function afterAnyHistory(check) {
  return fc.assert(
    fc.property(settings, moves, (first, history) => {
      const service = new FakeService().edit(first);
      for (const [kind, argument] of history) MOVES[kind](service, argument);
      check(service);
    }),
  );
}

test("there are never two live runs", async () => {
  await afterAnyHistory((service) => expect(service.mostAlive).toBeLessThanOrEqual(1));
});

test("no start comes within 100 ms of the last", async () => {
  await afterAnyHistory(({ starts }) => {
    expect(starts.filter((time, index) => index > 0 && time - starts[index - 1] < 100)).toEqual([]);
  });
});

test("a stop leaves no process and no timer, and nothing starts after it", async () => {
  await afterAnyHistory((service) => {
    const starts = service.starts.length;
    if (service.run?.dies === "never") service.run.dies = "KILL";
    service.send("stop").clock.advance(3000);
    expect(service.phase).toBe("stopped");
    expect(service.alive).toBe(0);
    expect(service.clock.timers.size).toBe(0);
    expect(service.due().send("cleared").starts).toHaveLength(starts);
  });
});

test("a good edit brings a wanted service up", async () => {
  await afterAnyHistory((service) => {
    Object.assign(service, { dies: "TERM", spawnError: undefined, isBlocked: false });
    if (service.run) service.run.dies = "KILL";
    service.edit().send("start").clock.advance(3100);
    expect(service.phase).toBe("running");
    expect(service.alive).toBe(1);
  });
});

test("every run that ended has its exit in the journal", async () => {
  await afterAnyHistory((service) => {
    const exited = new Set(service.journal.of("process exited").map(({ pid }) => pid));
    expect(service.runs.filter((run) => !run.hasMain && !exited.has(run.pid))).toEqual([]);
  });
});

test("a step changes nothing that it was given", async () => {
  await afterAnyHistory(({ driver: { record: state }, clock }) => {
    const time = { now: clock.time, wall: clock.wall(), zone: () => 0 };
    const before = structuredClone(state);
    for (const type of ["shutdown", "start", "restart", "stop", "clock", "cleared", "timer", "gone", "ready"]) {
      expect(step(state, { type }, time)).toEqual(step(before, { type }, time));
    }
    expect(state).toEqual(before);
  });
});

test("a record comes through JSON unchanged", async () => {
  await afterAnyHistory(({ driver: { record } }) => expect(JSON.parse(JSON.stringify(record))).toEqual(record));
});
