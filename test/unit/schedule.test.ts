import { expect, test } from "bun:test";
import { FakeService } from "../support/fake-service";

const MINUTE = 60_000;
const minutes = (from, count) => Array.from({ length: count }, (_, index) => Date.parse(from) + index * MINUTE);

/** The times at which a job runs, when the wall clock shows these readings in turn. */
function runsAt(schedule, timezone, readings) {
  const service = new FakeService();
  const show = (time) => Object.assign(service.clock, { wallOffset: time - service.clock.time });
  show(readings[0]);
  service.edit({ schedule, timezone });
  return readings.flatMap((now) => {
    service.clock.advance(1000);
    show(now);
    if (service.send("clock").phase !== "running") return [];
    service.run.exit(0);
    return [new Date(now).toISOString().slice(5, 16)];
  });
}

test("a time that spring skips still runs once that day", () => {
  const runs = runsAt("30 2 * * *", "Europe/Berlin", minutes("2026-03-28T00:00Z", 3 * 1440));
  expect(runs).toEqual(["03-28T01:30", "03-29T01:30", "03-30T00:30"]);
});

test("a time that autumn repeats runs once", () => {
  const runs = runsAt("30 2 * * *", "Europe/Berlin", minutes("2026-10-24T00:00Z", 3 * 1440));
  expect(runs).toEqual(["10-24T00:30", "10-25T00:30", "10-26T01:30"]);
});

test("an hourly job runs in both of the repeated hours", () => {
  const runs = runsAt("0 * * * *", "Europe/Berlin", minutes("2026-10-24T23:30Z", 180));
  expect(runs).toEqual(["10-25T00:00", "10-25T01:00", "10-25T02:00"]);
});

test("a week of missed runs comes to one", () => {
  const readings = [...minutes("2026-05-01T12:00Z", 2), ...minutes("2026-05-08T12:00Z", 60)];
  expect(runsAt("@daily", "UTC", readings)).toEqual(["05-08T12:00"]);
});

test("a small step back repeats no daily job, and silences no frequent one", () => {
  const readings = [...minutes("2026-05-01T02:58Z", 4), ...minutes("2026-05-01T02:50Z", 12)];
  expect(runsAt("0 3 * * *", "UTC", readings)).toEqual(["05-01T03:00"]);
  expect(runsAt("*/5 * * * *", "UTC", readings)).toEqual(["05-01T03:00", "05-01T02:55", "05-01T03:00"]);
});

test("a clock that was years ahead does not silence a job once it is corrected", () => {
  const readings = [...minutes("2031-01-01T02:59Z", 2), ...minutes("2026-05-01T02:58Z", 4)];
  expect(runsAt("0 3 * * *", "UTC", readings)).toEqual(["01-01T03:00", "05-01T03:00"]);
});
