/** How long one possible launcher of a hidden daemon holds up the next. */
import { expect, test } from "bun:test";
import { DEFAULT_SETTINGS } from "../../src/script/settings";
import { LaunchSpacing } from "../../src/supervisor/launch-spacing";
import { FakeClock } from "../support/fakes";

function secondStart(daemon, startUpAt) {
  const clock = new FakeClock();
  const record = { accepted: { settings: { ...DEFAULT_SETTINGS, daemon } }, phase: { name: "running", run: {} } };
  const driver = { record, startUp: () => startUpAt(clock.now()) };
  let startedAt: number | undefined;
  const tryToStart = () => {
    if (!spacing.mustWait(driver)) startedAt = clock.now();
  };
  const spacing = new LaunchSpacing(clock, tryToStart);
  expect(spacing.mustWait(driver)).toBe(false);
  tryToStart();
  clock.advance(60_000);
  return startedAt;
}

const asleep = { activity: "asleep", cpuTime: 0 };
const working = (cpuTime) => ({ activity: "working", cpuTime });

test.each([
  ["sleeps", "auto", () => asleep, 50],
  ["has a core to itself", "auto", (now) => working(now), 50],
  ["gets a tenth of a core", "auto", (now) => working(now / 10), 500],
  ["waits for the disk for 300 ms", "auto", (now) => (now < 300 ? working(0) : asleep), 300],
  ["waits for the disk forever", "auto", () => working(0), 5000],
  ["is hidden", "auto", () => ({ activity: "hidden", cpuTime: 0 }), 1000],
  ["sleeps", "yes", () => asleep, 1000],
  ["gets half a core", "yes", (now) => working(now / 2), 2000],
])("a service that %s, with daemon = %s, holds up the next only until it has had its time", (_, daemon, at, wait) => {
  expect(secondStart(daemon, at)).toBe(wait);
});
