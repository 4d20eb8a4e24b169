import { expect, test } from "bun:test";
import { AlertThrottle } from "../../src/supervisor/alerts";
import { FakeClock } from "../support/fakes";

const FIVE_MINUTES = 300_000;

function setUp() {
  const clock = new FakeClock();
  const sent = [];
  const throttle = new AlertThrottle(clock, ({ service, event }, count) => sent.push(`${service} ${event} ${count}`));
  return {
    clock,
    sent,
    throttle,
    raise: (service, event) => throttle.raise({ service, event, reason: "", output: [] }),
  };
}

test("the first alert goes at once, and repeats are folded into one every five minutes", () => {
  const { clock, sent, raise } = setUp();
  for (const service of ["a", "a", "b", "a", "a"]) raise(service, "crash");
  clock.advance(FIVE_MINUTES - 1);
  expect(sent).toEqual(["a crash 1", "b crash 1"]);
  clock.advance(1);
  raise("a", "memory");
  expect(sent.slice(2)).toEqual(["a crash 3"]);
  clock.advance(2 * FIVE_MINUTES);
  expect(sent.slice(3)).toEqual(["a memory 1"]);
  expect(clock.timers.size).toBe(0);
});

test("a flapping service gets one all-clear for each alarm", () => {
  const { clock, sent, raise } = setUp();
  for (let flap = 0; flap < 5; flap++) for (const event of ["crash", "recovered"]) raise("a", event);
  expect(sent).toEqual(["a crash 1", "a recovered 0"]);
  clock.advance(FIVE_MINUTES);
  expect(sent.slice(2)).toEqual(["a recovered 4"]);
});

test("closing leaves no timer", () => {
  const { clock, throttle, raise } = setUp();
  raise("a", "crash");
  throttle.close();
  expect(clock.timers.size).toBe(0);
});

test("alerts that are held back pass through an upgrade", () => {
  const { clock, throttle, raise } = setUp();
  for (const event of ["crash", "crash", "memory"]) raise("a", event);
  const [saved, sent] = [JSON.parse(JSON.stringify(throttle.save())), []];
  new AlertThrottle(clock, ({ event }, count) => sent.push(`${event} ${count}`), saved);
  clock.advance(FIVE_MINUTES);
  expect(sent).toEqual(["memory 2"]);
});
