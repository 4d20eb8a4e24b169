/** The manual's numbers, each from both sides. */
import { describe, expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { nextTurn } from "../../src/base/clock";
import { LogPane } from "../../src/cli/top/log-pane";
import { everyMinutes } from "../../src/cron/lines";
import { serviceRecord } from "../../src/daemon/handover/record-form";
import { ScriptFolder } from "../../src/folder/folder";
import { parseDirectives } from "../../src/script/directives";
import { parseEnvFile } from "../../src/script/env-file";
import { isServiceName } from "../../src/script/names";
import { DEFAULT_SETTINGS } from "../../src/script/settings";
import { isReady, nextRun } from "../../src/service/queries";
import { runProbes } from "../../src/service/run/probes";
import { Screen } from "../../src/service/run/screen";
import { PROJECT } from "../support/box";
import { FakeService } from "../support/fake-service";
import { FakeClock } from "../support/fakes";
import { scratchFolder } from "../support/scratch";
import { FakeFolder } from "../support/simulation/folder";

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const parse = (line) => parseDirectives(`# cronmon: ${line}`);
const page = (name) => readFileSync(join(PROJECT, "docs", name), "utf8");

describe("directives", () => {
  test.each([
    "backoff",
    "stop-signal",
    "stop-timeout",
    "stdin",
    "kill",
    "daemon",
    "ready-timeout",
    "health-interval",
    "log-size",
    "log-keep",
  ])("the default of %s is the one in the manual", (key) => {
    const [, value] = new RegExp(`^\\| \`${key}\` \\| .* \\| \`([^\`]+)\`[^|]*\\|$`, "m").exec(page("directives.md"));
    expect(parse(`${key} = ${value}`)).toEqual({ settings: DEFAULT_SETTINGS, problems: [] });
  });

  test.each([
    ["timeout = 3650d", "timeout = 3654d"],
    ["log-size = 1K", "log-size = 1023B"],
    ["log-keep = 1000", "log-keep = 1001"],
    ["nice = 19", "nice = 20"],
    ["schedule = every 1s", "schedule = every 999ms"],
    ["stop-timeout = 30s", "stop-timeout = 30"],
    ["max-memory = 500M", "max-memory = 500"],
  ])("%s is taken, and %s is a mistake", (good, bad) => {
    expect(parse(good).problems).toEqual([]);
    expect(parse(bad).problems.length).toBe(1);
  });

  test("the line of a variable may take up to 128 KiB, with the zero that ends it", () => {
    const { variables, problems } = parseEnvFile(
      `${"A=".padEnd(128 * 1024 - 1, "x")}\n${"B=".padEnd(128 * 1024, "x")}\n`,
    );
    expect([...variables.keys()]).toEqual(["A"]);
    expect(problems.length).toBe(1);
  });

  test("every ending that the manual calls a leftover's is no service's", () => {
    const [, paragraph] = /^- Temporary files of editors:([\s\S]*?)\n\n/m.exec(page("services.md"));
    const endings = [...paragraph.matchAll(/`(\.[\w*-]+)`/g)].map(([, ending]) => ending.replace("*", "new"));
    expect(endings.length).toBeGreaterThan(15);
    expect(endings.map((ending) => `web${ending}`).filter(isServiceName)).toEqual([]);
  });
});

describe("a service", () => {
  test.each([
    [4999, true],
    [5000, false],
  ])("what an exit 0 leaves after %d ms is followed: %p", (time, isFollowed) => {
    const service = new FakeService().edit();
    const { run } = service;
    service.clock.advance(time);
    run.exit(0, true);
    expect(run.isFollowed).toBe(isFollowed);
  });

  test.each([
    [29_999, "failed"],
    [30_000, "running"],
  ])("at max-restarts, a crash after %d ms leaves it %s", (time, state) => {
    const service = new FakeService().edit({ maxRestarts: 1, backoff: [1000] });
    service.run.exit(1);
    service.clock.advance(1000 + time);
    service.run.exit(1);
    service.clock.advance(1000);
    expect(service.phase).toBe(state);
  });

  test.each([
    [29_999, ["crash"]],
    [30_000, []],
  ])("an exit 0 after %d ms raises %j", (time, alerts) => {
    const service = new FakeService().edit();
    service.clock.advance(time);
    service.run.exit(0);
    expect(service.alerts).toEqual(alerts);
  });

  test("after a run that failed within a second, the next has to last a second to count as ready", () => {
    const service = new FakeService().edit();
    service.clock.advance(999);
    service.run.exit(1);
    service.clock.advance(999);
    expect(isReady(service.driver.record)).toBe(false);
    service.clock.advance(1);
    expect(isReady(service.driver.record)).toBe(true);
  });

  test("its conditions are looked at every 2 s", async () => {
    const service = new FakeService();
    service.unmet = { code: "condition-unmet", text: "not yet" };
    service.isBlocked = true;
    service.edit({ waitFor: [{ kind: "path", path: "/disk" }] });
    await nextTurn();
    service.unmet = undefined;
    const areMetAfter = async (time) => {
      service.clock.advance(time);
      await nextTurn();
      return service.driver.record.phase.conditions.areMet;
    };
    expect(await areMetAfter(1999)).toBe(false);
    expect(await areMetAfter(1)).toBe(true);
  });

  test.each([
    [100, 1000],
    [4000, 4000],
    [30_000, 10_000],
  ])("with a health-interval of %d ms, a check may take %d ms", async (healthInterval, timeout) => {
    const [clock, stop, timeouts] = [new FakeClock(), new AbortController(), []];
    const settings = { ...DEFAULT_SETTINGS, health: { kind: "exec", command: "true" }, healthInterval };
    const runCommand = async (_, limit) => void timeouts.push(limit);
    runProbes({ clock, settings, signal: stop.signal, runCommand, send() {} }, true);
    clock.advance(healthInterval - 1);
    await nextTurn();
    expect(timeouts).toEqual([]);
    clock.advance(1);
    await nextTurn();
    stop.abort();
    expect(timeouts).toEqual([timeout]);
  });

  test("its counts of bad probes, and a port that is in doubt, pass through a handover", () => {
    const service = new FakeService().edit({ health: { kind: "exec", command: "false" }, maxMemory: 1 });
    service.send("health-checked", { failure: "no" }).send("memory-sampled", { used: 2 });
    service.send("port-doubted", { port: 8080 });
    const { phase } = service.driver.record;
    const record = { ...service.driver.record, file: undefined, phase: { ...phase, run: { ...phase.run, runId: 1 } } };
    const { run } = serviceRecord.read(JSON.parse(JSON.stringify(serviceRecord.write(record))), "record").phase;
    expect(run).toMatchObject({ failedChecks: 1, samplesOverLimit: 1, doubtedPort: 8080 });
  });
});

describe("a job", () => {
  /** Whether a job that has just run at its time runs again, once the clock has stepped back and come round. */
  function isRepeated(schedule, stepBack) {
    const service = new FakeService();
    const show = (time) => {
      service.clock.advance(1000);
      service.clock.wallOffset = time - service.clock.time;
      service.send("clock").run?.exit(0);
    };
    const time = Date.UTC(2030, 0, 2, 12);
    service.clock.wallOffset = time - 1;
    service.edit({ schedule });
    for (const reading of [time, time - stepBack, time]) show(reading);
    return service.runs.length > 1;
  }

  test.each([
    ["0 12 * * *", 3 * HOUR, false],
    ["0 12 * * *", 3 * HOUR + 1, true],
    ["0 * * * *", MINUTE, false],
    ["0 * * * *", MINUTE + 1, true],
  ])("at %s, after a step back of %d ms, is repeated: %p", (schedule, stepBack, expected) => {
    expect(isRepeated(schedule, stepBack)).toBe(expected);
  });

  test("its delays are spread over the jitter, and never go beyond it", () => {
    const service = new FakeService().edit({ schedule: "0 0 * * *", jitter: 10 * MINUTE });
    const delays = Array.from({ length: 100 }, () => nextRun(service.due().driver.record) % DAY);
    expect(Math.max(...delays)).toBeWithin(8 * MINUTE, 10 * MINUTE + 1);
    expect(Math.min(...delays)).toBeWithin(0, 2 * MINUTE);
  });
});

describe("the scripts folder", () => {
  async function openFolder({ isWatched }) {
    const clock = new FakeClock();
    const source = new FakeFolder(clock);
    const batches = [];
    const scanned = (changes) => changes.length > 0 && batches.push(changes.map(({ name }) => name).join(" "));
    source.revision = ({ stamp }) => stamp;
    const folder = new ScriptFolder(source, clock, { scanned, warn() {} });
    if (isWatched) await folder.watch();
    await folder.rescan();
    /** The fake's hint comes a millisecond after the save. */
    const save = (name) => {
      source.save(name, { kind: "service" });
      clock.advance(1);
    };
    return { clock, batches, save };
  }

  test("a file counts once it has held still for 250 ms", async () => {
    const { clock, batches, save } = await openFolder({ isWatched: true });
    save("a");
    clock.advance(200);
    save("a");
    clock.advance(249);
    expect(batches).toEqual([]);
    clock.advance(1);
    expect(batches).toEqual(["a"]);
  });

  test("changes that follow one another closely hold one that has settled back for 2 s, and no longer", async () => {
    const { clock, batches, save } = await openFolder({ isWatched: true });
    save("a");
    const keepSavingUntil = (end) => {
      for (; clock.time < end; clock.advance(49)) save("restless");
    };
    keepSavingUntil(2200);
    expect(batches).toEqual([]);
    keepSavingUntil(2300);
    expect(batches).toEqual(["a"]);
  });

  test("with no word from inotify, a change is found within 5 s", async () => {
    const { clock, batches, save } = await openFolder({ isWatched: false });
    save("a");
    clock.advance(5250);
    expect(batches).toEqual(["a"]);
  });
});

test.each([
  [1, "* * * * *"],
  [59, "*/59 * * * *"],
  [60, "0 * * * *"],
  [120, "0 */2 * * *"],
  [1440, "0 0 * * *"],
])("a tick every %d minutes stands in the crontab as %s", (minutes, times) => {
  expect(everyMinutes(minutes)).toBe(times);
});

test("a viewer of a terminal may fall 256 KiB behind, and one that is much further back has to skip ahead", () => {
  const screen = new Screen();
  for (let count = 1; count <= 600; count++) {
    screen.add(Buffer.alloc(1024, "x"));
    if (count >= 256) expect(screen.since(screen.end - 256 * 1024)?.length).toBe(256 * 1024);
  }
  expect(screen.since(0)).toBeUndefined();
});

test("top searches the last 100,000 lines of a log", async () => {
  const log = join(scratchFolder(), "a.log");
  const line = (text) => `2030-01-01T00:00:00.000Z ${text}\n`;
  await Bun.write(log, line("needle beyond") + line("needle within") + line("hay").repeat(99_999));
  expect(Object.assign(new LogPane(), { search: "needle" }).lines(log, 10)).toEqual(["needle within"]);
});
