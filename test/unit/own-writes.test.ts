import { expect, test } from "bun:test";
import { OwnWrites } from "../../src/folder/own-writes";

/** How many restarts one file gets, if it changes at these ages of the runs. */
function restartsFor(ages, writes = new OwnWrites()) {
  const refused = ages.findIndex((age, run) => writes.sift(new Map([["log", run * 1e6 + age]]), run * 1e6).length > 0);
  return refused < 0 ? ages.length : refused;
}

test.each([
  ["at the start of each run", [20, 150, 40, 90, 30], 3],
  ["every 15 s", [15_000, 15_100, 15_050, 15_000, 15_000], 3],
  ["early, at no fixed time", [100, 4000, 900, 7000, 2000, 300, 5000, 100], 6],
  ["whenever a person saves it", [3000, 40_000, 8000, 12_000, 2000, 90_000, 5000, 6000], 8],
  ["by an hourly deploy", Array(8).fill(3_600_000), 8],
])("a file that changes %s (%j) gets %d restarts", (_, ages, restarts) => {
  expect(restartsFor(ages)).toBe(restarts);
});

test("a later change to a file that the service writes at its start counts again", () => {
  const writes = new OwnWrites();
  restartsFor([20, 20, 20, 20], writes);
  expect(writes.explains("log", 4e6 + 20, 4e6)).toBe(true);
  expect(writes.explains("log", 4e6 + 30_000, 4e6)).toBe(false);
});
