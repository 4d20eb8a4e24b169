import { expect, test } from "bun:test";
import { DEFAULT_SETTINGS } from "../../src/script/settings";
import { newRecord } from "../../src/service/record";
import { AlertQueue } from "../../src/supervisor/alert-queue";
import { proxyFor } from "../../src/supervisor/ping-request";
import { Pings } from "../../src/supervisor/pings";
import { FakeService } from "../support/fake-service";
import { FakeClock } from "../support/fakes";

function failingHook() {
  const clock = new FakeClock();
  const [began, tries] = [clock.now(), []];
  const send = () => {
    for (let next = queue.take([]); next; next = queue.take([])) {
      tries.push(`${next.event} at ${(clock.now() - began) / 1000}`);
      queue.retry(next);
    }
  };
  const queue = new AlertQueue(clock, send);
  const raise = (event) => {
    queue.add({ service: "a", event, count: 1, text: "" });
    send();
  };
  return { clock, tries, raise, queue };
}

test("an alert is tried six times, over half an hour", () => {
  const { clock, tries, raise, queue } = failingHook();
  raise("crash");
  clock.advance(86_400_000);
  expect(tries).toEqual([0, 10, 60, 300, 900, 1800].map((time) => `crash at ${time}`));
  expect(queue.waiting).toEqual([]);
});

test("news of a service neither waits for its earlier alert nor overtakes it", () => {
  const { clock, tries, raise } = failingHook();
  raise("crash");
  clock.advance(1000);
  raise("recovered");
  expect(tries).toEqual(["crash at 0", "crash at 1", "recovered at 1"]);
});

function pinging(answer) {
  const service = new FakeService();
  const { clock } = service;
  const [began, requests, warnings] = [clock.now(), [], []];
  const pings = new Pings({
    clock,
    variablesFor: () => ({}),
    async request({ url }) {
      requests.push(`${url.slice("http://h".length)} at ${Math.round((clock.now() - began) / 1000)}`);
      return answer(url);
    },
    warn: (_, message) => warnings.push(message),
  });
  const pass = async (seconds) => {
    for (let step = 0; step < seconds * 10; step++) {
      for (const _ of [1, 2]) {
        clock.advance(0);
        await Promise.resolve().then().then();
      }
      clock.advance(100);
    }
  };
  return { service, pings, requests, warnings, pass };
}

const JOB = {
  ...newRecord("job"),
  accepted: { settings: { ...DEFAULT_SETTINGS, schedule: "@daily", ping: "http://h/k/?q" } },
};

test("a ping is tried four times, the next waits for that, and only a lasting failure shows", async () => {
  const { pings, requests, warnings, pass } = pinging((url) =>
    url.includes("start") ? { reason: "down" } : undefined,
  );
  pings.noteRun(JOB, { type: "began" });
  pings.noteRun(JOB, { type: "ended", result: "success" });
  await pass(0.5);
  expect(pings.failureOf(JOB)).toBeUndefined();
  await pass(10);
  expect(pings.failureOf(JOB).reason).toBe("down");
  await pass(60);
  expect(requests).toEqual([...[0, 1, 6, 36].map((time) => `/k/start?q at ${time}`), "/k/0?q at 36"]);
  expect([pings.failureOf(JOB), warnings.length]).toEqual([undefined, 1]);
});

test.each([
  ["success", { code: 24, signal: null }, "0"],
  ["failure", { code: 3, signal: null }, "3"],
  ["failure", { code: null, signal: "SIGKILL" }, "137"],
  ["failure", { code: 0, signal: null }, "fail"],
  ["stopped", { code: null, signal: "SIGTERM" }, "143"],
  ["interrupted", undefined, "fail"],
])("a run that ends in %s with %j is reported as %s", async (result, exit, suffix) => {
  const { pings, requests, pass } = pinging(() => undefined);
  pings.noteRun(JOB, { type: "ended", result, exit });
  await pass(1);
  expect(requests).toEqual([`/k/${suffix}?q at 0`]);
});

test("a service pings once a minute, and only while it is ready and healthy", async () => {
  const { service, pings, requests, pass } = pinging(() => undefined);
  const tell = (type, more) => {
    const before = service.driver.record;
    pings.noteRecord(service.send(type, more).driver.record, before);
  };
  service.edit({ ping: "http://h/k", ready: { kind: "notify" }, health: { kind: "tcp", port: 1 } });
  await pass(5);
  tell("ready");
  await pass(70);
  tell("health-checked", { failure: "down", wasStalled: false });
  await pass(100);
  expect(requests).toEqual(["/k at 5", "/k at 65"]);
  tell("health-checked", { failure: undefined, wasStalled: false });
  await pass(2);
  expect(requests).toHaveLength(3);
});

test.each([
  ["https://a.example/", { https_proxy: "p:1", HTTPS_PROXY: "q:1" }, "p:1"],
  ["https://a.example/", { http_proxy: "p:1" }, undefined],
  ["http://a.example/", { ALL_PROXY: "http://p:1" }, "p:1"],
  ["http://a.example/", { http_proxy: "p:1", no_proxy: "b, .example" }, undefined],
  ["http://a.example/", { http_proxy: "p:1", NO_PROXY: "*" }, undefined],
  ["http://aa.example/", { http_proxy: "p:1", no_proxy: "a.example" }, "p:1"],
])("%s with %j goes by way of %s", (url, variables, proxy) => {
  expect(proxyFor(new URL(url), variables)?.host).toBe(proxy);
});
