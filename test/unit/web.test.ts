/** The parts of the web page and its server that need neither a browser nor a supervisor. */
import { expect, jest, test } from "bun:test";
import { appendFileSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import * as fc from "fast-check";
import { resolveInstance } from "../../src/instance/instance";
import { stretchesOf } from "../../src/web/page/log/ansi";
import { EMPTY_FEED, withNewer, withOlder } from "../../src/web/page/log/feed";
import { linkTo, parseRoute } from "../../src/web/page/route";
import { isBeyondLoopback } from "../../src/web/server/addresses";
import { readLogPage } from "../../src/web/server/log-pages";
import { Observer } from "../../src/web/server/observer";
import { Samples } from "../../src/web/server/samples";
import { serveWeb } from "../../src/web/server/server";
import { freePort } from "../support/ports";
import { scratchFolder } from "../support/scratch";

const stampAt = (millisecond) => new Date(Date.UTC(2026, 0, 1) + millisecond).toISOString();
const textsOf = ({ lines }) => lines.map(({ text }) => text);
const numbers = (from, count) => Array.from({ length: count }, (_, index) => String(from + index));

function logs(services = ["a"]) {
  const folder = scratchFolder();
  const path = (service) => join(folder, `${service}.log`);
  return {
    path,
    print: (millisecond, texts, service = "a") =>
      appendFileSync(path(service), texts.map((text) => `${stampAt(millisecond)} ${text}\n`).join("")),
    read: (query = {}) => readLogPage(folder, services, { search: "", ...query }),
  };
}

function readAll({ read }, search = "") {
  let page = read({ search });
  const texts = textsOf(page);
  while (page.older) {
    page = read({ search, before: page.older });
    texts.unshift(...textsOf(page));
  }
  return texts;
}

test("paging back gives each line once, through equal stamps, replicas and a rotation", () => {
  const burst = fc.record({
    service: fc.constantFrom("a@1", "a@2"),
    count: fc.integer({ min: 1, max: 700 }),
    rotates: fc.boolean(),
  });
  fc.assert(
    fc.property(fc.array(burst, { maxLength: 6 }), (bursts) => {
      const log = logs(["a@1", "a@2"]);
      const [printed, rotated] = [[], new Set()];
      for (const [time, { service, count, rotates }] of bursts.entries()) {
        const texts = numbers(printed.length, count);
        printed.push(...texts);
        log.print(time, texts.slice(0, 5), service);
        if (rotates && !rotated.has(service)) renameSync(log.path(service), `${log.path(service)}.1`);
        if (rotates) rotated.add(service);
        log.print(time, texts.slice(5), service);
      }
      expect(readAll(log)).toEqual(printed);
    }),
    { numRuns: 40 },
  );
});

test("following gives only what is new, also when it has the stamp of what was seen", () => {
  const log = logs(["a", "b"]);
  log.print(1, ["one"]);
  appendFileSync(log.path("a"), `${stampAt(1)} 10%\r50%`);
  log.print(2, ["two"], "b");
  const first = log.read();
  expect(textsOf(first)).toEqual(["one", "two"]);
  expect(first.unfinished).toMatchObject([{ text: "50%" }]);
  appendFileSync(log.path("a"), "\r100%\n");
  expect(log.read({ after: first.ends })).toMatchObject({ continues: true, lines: [{ text: "100%" }], unfinished: [] });
});

test("after a flood, or a log that was cleared, following begins anew at the end", () => {
  const log = logs();
  log.print(5, ["old"]);
  const { ends } = log.read();
  log.print(6, numbers(0, 2000));
  const flooded = log.read({ after: ends });
  expect(flooded.continues).toBe(false);
  expect(textsOf(flooded)).toEqual(numbers(1500, 500));
  writeFileSync(log.path("a"), "");
  log.print(1, ["new"]);
  expect(log.read({ after: flooded.ends })).toMatchObject({ continues: false, lines: [{ text: "new" }] });
});

test("a search is plain text, sees through colours, minds case only with a capital, and goes on in steps", () => {
  const log = logs();
  log.print(1, ["\x1b[31mEr\x1b[0mror a.c", "error abc"]);
  renameSync(log.path("a"), `${log.path("a")}.1`);
  for (let time = 2; time < 32; time++) log.print(time, numbers(0, 1000));
  expect(log.read({ search: "error" })).toMatchObject({ lines: [], older: expect.any(Array) });
  expect(readAll(log, "error")).toHaveLength(2);
  expect(readAll(log, "Error")).toHaveLength(1);
  expect(readAll(log, "a.c")).toHaveLength(1);
});

test("older lines come from a compressed log too", () => {
  const log = logs();
  log.print(1, numbers(0, 1200));
  writeFileSync(`${log.path("a")}.1.gz`, Bun.gzipSync(readFileSync(log.path("a"))));
  writeFileSync(log.path("a"), "");
  log.print(2, ["1200"]);
  expect(readAll(log)).toEqual(numbers(0, 1201));
});

test("of a long line, 4,000 bytes are shown", () => {
  const log = logs();
  log.print(1, ["x".repeat(4001)]);
  expect(textsOf(log.read())).toEqual([`${"x".repeat(4000)}…`]);
});

test("a log that cannot be read is an error, and is not shown as empty", () => {
  const log = logs();
  mkdirSync(log.path("a"));
  expect(() => log.read()).toThrow("EISDIR");
});

test("a tab holds 3,000 lines, with no hole, whichever way it reads", () => {
  const log = logs();
  let feed = EMPTY_FEED;
  for (let time = 0; time < 10; time++) {
    log.print(time, numbers(time * 400, 400));
    feed = withNewer(feed, log.read({ after: feed.ends }));
  }
  expect(textsOf(feed)).toEqual(numbers(1000, 3000));
  feed = withOlder(feed, log.read({ before: feed.older }));
  expect(textsOf(feed)).toEqual(numbers(500, 3000));
  expect(textsOf(withNewer(feed, log.read({ after: feed.ends })))).toEqual(numbers(3500, 500));
});

test("styles are kept, and every other escape code is dropped", () => {
  const line = "\x1b]0;title\x07\x1b[2Ja\x1b[1;31mb\x1b[22;38;2;200;200;200mc\x1b[0;48;5;2md\x1b[m\x08\te\x1b";
  expect(stretchesOf(line)).toEqual([
    { text: "a", style: {} },
    { text: "b", style: { isBold: true, colour: "#ff8585" } },
    { text: "c", style: { isBold: false, isDim: false, colour: "rgb(200 200 200)" } },
    { text: "d", style: { background: "#6fdc96" } },
    { text: "\te", style: {} },
  ]);
});

test("any name and any search survive their view's address", () => {
  const text = fc.string({ unit: fc.constantFrom(..."a@1 /?#%&=+<é"), minLength: 1 });
  const route = fc.oneof(
    fc.record({ view: fc.constant("list"), filter: text, show: text }),
    fc.record({ view: fc.constant("log"), name: text, search: text }),
    fc.record({ view: fc.constant("service"), name: text, run: fc.record({ of: text, number: fc.nat() }) }),
  );
  fc.assert(fc.property(route, (one) => void expect(parseRoute(new URL(linkTo(one), "http://a").hash)).toEqual(one)));
});

const usage = (cpu_percent, name = "a") => [{ name, cpu_percent, memory_bytes: 1 }];

test("the plots reach back 24 hours in a bounded number of points, and keep the peaks", () => {
  const samples = new Samples();
  const [day, peak] = [86_400_000, 1.5 * 86_400_000];
  for (let time = 0; time < 2 * day; time += 30_000) samples.add(time, usage(time === peak ? 90 : 1));
  const { times, series } = samples.plots(["a"], 0);
  expect(Math.round((times.at(-1) - times[0]) / 3600)).toBe(24);
  expect(times.length).toBeLessThanOrEqual(1020);
  expect(Math.max(...series[0].cpu)).toBe(90);
});

test("a supervisor that is down leaves a gap, a service that is gone is forgotten, and time never runs back", () => {
  const samples = new Samples();
  for (const [index, sample] of [usage(10), undefined, usage(5)].entries()) samples.add((index + 1) * 2000, sample);
  expect(samples.plots(["a"], 0).series[0].cpu).toEqual([10, null, 5]);
  expect(samples.spark("a", "cpu")).toBe("z i");
  samples.add(8000, usage(1, "b"));
  expect(samples.plots(["a"], 0).series[0].cpu).toEqual([null, null, null, null]);
  samples.add(1000, usage(2));
  expect(samples.plots(["a"], 0).times).toEqual([1]);
});

test("with no tab open, the supervisor is asked once in 30 s", () => {
  const instance = resolveInstance({ journal: join(scratchFolder(), "journal.json") });
  const sample = jest.spyOn(Observer.prototype, "sample").mockResolvedValue(undefined);
  jest.useFakeTimers();
  try {
    using _web = serveWeb(instance, { address: `127.0.0.1:${freePort()}`, isReadOnly: false });
    jest.advanceTimersByTime(10 * 30_000 - 1);
    expect(sample).toHaveBeenCalledTimes(10);
  } finally {
    jest.useRealTimers();
    sample.mockRestore();
  }
});

test("only an address that other machines can reach counts as beyond loopback", () => {
  const addresses = ["127.0.0.1:1", "127.8.0.1:1", "[::1]:1", "/web.sock", "*:1", "0.0.0.0:1", "[::]:1", "192.0.2.7:1"];
  expect(addresses.filter(isBeyondLoopback)).toEqual(addresses.slice(4));
});
