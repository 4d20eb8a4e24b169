import { expect, test } from "bun:test";
import { hasProvedReady } from "../../src/service/queries";
import { Machine } from "../support/simulation/machine";

const NO_CHECKS = new Proxy({}, { get: () => () => {} });

test("in a mass start, a request for one script takes in its edit, and a request for all does not wait", async () => {
  const machine = new Machine(NO_CHECKS);
  machine.folder.save("a", { kind: "service" });
  machine.boot();
  await machine.run(5000);
  const { supervisor, clock } = machine;
  const isReady = () => hasProvedReady(supervisor.recordOf("a"), clock.now());
  Object.defineProperty(supervisor.scheduler, "isBusy", { value: true });
  machine.folder.save("a", { kind: "service" });

  const answers = {};
  void supervisor.takeInEdits().then(() => Object.assign(answers, { all: isReady() }));
  void supervisor.takeInEdits("a").then(() => Object.assign(answers, { named: isReady() }));
  await machine.run(5000);
  expect(answers).toEqual({ all: true, named: false });
});
