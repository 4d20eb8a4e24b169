import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { KINDS } from "../support/simulation/folder";
import { Simulation } from "../support/simulation/simulation";

const STEPS = Number(process.env.STEPS ?? 15_000);
const LONGEST_HISTORY = 100;
const TIME_LIMIT = 60_000 + STEPS * 2;

const name = fc.constantFrom("a", "b", "c", "d");
const replica = fc.tuple(name, fc.constantFrom(1, 2)).map((parts) => parts.join("@"));
const script = fc.record({
  kind: fc.constantFrom("service", "pair", "trio", ...Object.keys(KINDS)),
  after: fc.oneof(fc.constant([]), fc.uniqueArray(name, { maxLength: 2 })),
  flaw: fc.constantFrom(undefined, undefined, undefined, undefined, "wrong", "needs the disk"),
  isInPlace: fc.boolean(),
});
const conditions = fc.oneof(
  fc.record({ stopTime: fc.constantFrom(5, 800, 2500, 9000) }),
  fc.record({ readyTime: fc.constantFrom(50, 2000, 9000) }),
  fc.record({ lifetime: fc.constantFrom(undefined, [10, 1], [10, 0], [1200, 1], [70_000, 0]) }),
  fc.record({ canFork: fc.boolean() }),
  fc.record({ arePortsTaken: fc.boolean() }),
  fc.record({ isDiskFull: fc.boolean() }),
);

const change = (simulation, target, fields) =>
  simulation.touch([target], (folder) => folder.files.has(target) && folder.change(target, fields));

/** Each kind of step: its weight, its arguments, and what it does. */
const MOVES = {
  save: [
    8,
    [name, script],
    (simulation, target, what) => simulation.touch([target], (folder) => folder.save(target, what)),
  ],
  deploy: [1, [name, name], (simulation, app, step) => simulation.deploy(app, step)],
  rename: [
    4,
    [name, name],
    (simulation, from, to) => simulation.touch([from, to], (folder) => folder.rename(from, to)),
  ],
  scale: [2, [name, fc.constantFrom(1, 2, 3)], ({ machine }, target, count) => machine.folder.scale(target, count)],
  "files change": [
    1,
    [name],
    ({ machine }, target) =>
      machine.watchers.get(target)?.changed({ file: "src/a", others: 0, time: machine.clock.wall() }),
  ],
  remove: [1, [name], change],
  chmod: [1, [name, fc.boolean()], (simulation, target, isExecutable) => change(simulation, target, { isExecutable })],
  open: [1, [name, fc.boolean()], (simulation, target, isOpen) => change(simulation, target, { isOpen })],
  folder: [
    1,
    [fc.constantFrom("isAway", "hasDisk"), fc.boolean()],
    ({ machine }, field, value) => Object.assign(machine.folder, { [field]: value }),
  ],
  command: [
    8,
    [
      fc.constantFrom("start", "stop", "restart", "start", "stop", "restart", "reload"),
      fc.option(fc.oneof({ arbitrary: name, weight: 5 }, { arbitrary: replica, weight: 1 }), {
        nil: undefined,
        freq: 3,
      }),
    ],
    (simulation, ...words) => simulation.command(...words),
  ],
  exit: [
    3,
    [fc.oneof(name, replica), fc.constantFrom(0, 1)],
    ({ machine }, target, code) => machine.alive.find((one) => one.name === target)?.exit(code),
  ],
  conditions: [3, [conditions], ({ machine }, fields) => Object.assign(machine.conditions, fields)],
  health: [
    2,
    [fc.record({ isSick: fc.boolean(), isTooLarge: fc.boolean() })],
    ({ machine }, fields) => Object.assign(machine.health, fields),
  ],
  zone: [
    1,
    [fc.constantFrom(0, 19_800_000)],
    ({ machine }, zoneOffset) => Object.assign(machine, { zoneOffset }).supervisor.rezone(),
  ],
  wait: [14, [fc.constantFrom(1, 20, 100, 300, 1000, 3500, 31_000)], (simulation, time) => simulation.wait(time)],
  "clock step": [
    1,
    [fc.constantFrom(60_000, -120_000, 86_400_000, -86_400_000)],
    ({ machine: { clock } }, by) => Object.assign(clock, { wallOffset: clock.wallOffset + by }),
  ],
  crash: [2, [], (simulation) => simulation.crash()],
  "down and up": [1, [], (simulation) => simulation.downAndUp()],
  upgrade: [2, [], (simulation) => simulation.upgrade()],
  settle: [2, [], (simulation) => simulation.settle()],
};

const history = fc.array(
  fc.oneof(
    ...Object.entries(MOVES).map(([kind, [weight, parts]]) => ({
      weight,
      arbitrary: fc.tuple(fc.constant(kind), ...parts),
    })),
  ),
  { maxLength: LONGEST_HISTORY, size: "max" },
);

test.serial(
  `the supervisor keeps its promises through ${STEPS} simulated steps`,
  async () => {
    const totals = { steps: 0, starts: 0 };
    const property = fc.asyncProperty(history, async (moves) => {
      const simulation = new Simulation();
      for (const [kind, ...parts] of moves) {
        await MOVES[kind][2](simulation, ...parts);
        await simulation.machine.run(0);
        simulation.checkSockets();
        if (simulation.violations.length > 0) throw new Error(simulation.violations[0]);
      }
      await simulation.finish();
      if (simulation.violations.length > 0) throw new Error(simulation.violations[0]);
      totals.steps += moves.length;
      totals.starts += simulation.machine.processes.length;
    });
    // Shrinking ends in time for the failure to be printed.
    const plugins = [fc.interruptAfterTimeLimit(TIME_LIMIT - 30_000, { failOnInterrupt: true })];
    // A history is half the longest on average, and somewhat less, since short ones are tried more often.
    await fc.assert(property, { numRuns: Math.ceil((2.4 * STEPS) / LONGEST_HISTORY), plugins });
    expect(totals.steps).toBeGreaterThanOrEqual(STEPS);
    expect(totals.starts).toBeGreaterThan(STEPS / 10);
    if (process.env.STEPS) console.log(totals);
  },
  TIME_LIMIT,
);
