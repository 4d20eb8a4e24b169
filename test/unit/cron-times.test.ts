import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { namedZone } from "../../src/base/zone-rules";
import { nextTime } from "../../src/script/cron-times";
import { parseDirectives } from "../../src/script/directives";

const NEW_YEAR = Date.parse("2030-01-01T00:00:30Z");
const problemsOf = (schedule) => parseDirectives(`# cronmon: schedule = ${schedule}`).problems;

function days(expression, count = 4) {
  const times = [NEW_YEAR];
  while (times.length <= count) times.push(nextTime(expression, times.at(-1), namedZone("UTC")));
  return times
    .slice(1)
    .map((time) => new Date(time).toUTCString().slice(0, 11).replace(",", ""))
    .join(", ");
}

test.each([
  ["0 3 */2 * 1", "Mon 07 Jan, Mon 21 Jan, Mon 11 Feb, Mon 25 Feb"],
  ["0 3 1-7 * */7", "Sun 06 Jan, Sun 03 Feb, Sun 03 Mar, Sun 07 Apr"],
  ["0 3 */1 * mon", "Mon 07 Jan, Mon 14 Jan, Mon 21 Jan, Mon 28 Jan"],
  ["0 3 *,5 * mon", "Mon 07 Jan, Mon 14 Jan, Mon 21 Jan, Mon 28 Jan"],
  ["0 3 1-31/2 * 1", "Tue 01 Jan, Thu 03 Jan, Sat 05 Jan, Mon 07 Jan"],
  ["0 3 1,15 * 5", "Tue 01 Jan, Fri 04 Jan, Fri 11 Jan, Tue 15 Jan"],
  ["0 3 * * sat-sun", "Sat 05 Jan, Sun 06 Jan, Sat 12 Jan, Sun 13 Jan"],
  ["0 3 * * 6-0", "Sat 05 Jan, Sun 06 Jan, Sat 12 Jan, Sun 13 Jan"],
  ["0 3 * * 2,fri-sun/2", "Tue 01 Jan, Fri 04 Jan, Sun 06 Jan, Tue 08 Jan"],
  ["0 3 * * sun-sun", "Sun 06 Jan, Sun 13 Jan, Sun 20 Jan, Sun 27 Jan"],
  ["*/200 3 * * 0-0", "Sun 06 Jan, Sun 13 Jan, Sun 20 Jan, Sun 27 Jan"],
])("%s", (expression, expected) => {
  expect(problemsOf(expression)).toEqual([]);
  expect(days(expression)).toEqual(expected);
});

test("a day that the two fields never agree on stays valid, and never comes", () => {
  expect(problemsOf("0 0 30 2 */2")).toEqual([]);
  expect(nextTime("0 0 30 2 */2", NEW_YEAR, namedZone("UTC"))).toBeUndefined();
  expect(new Date(nextTime("0 0 29 2 */7", NEW_YEAR, namedZone("UTC"))).toUTCString()).toStartWith("Sun, 29 Feb 2032");
});

const field = (least, most) => {
  const number = fc.integer({ min: least, max: most });
  const range = fc.tuple(number, number).map((ends) => ends.sort((a, b) => a - b).join("-"));
  const stepped = fc
    .tuple(fc.oneof(fc.constant("*"), range, number), fc.integer({ min: 1, max: 127 }))
    .map((parts) => parts.join("/"));
  return fc.oneof(
    fc.constant("*"),
    fc.array(fc.oneof(number, range, stepped), { minLength: 1, maxLength: 2 }).map((parts) => parts.join(",")),
  );
};
const fields = fc.tuple(field(0, 59), field(0, 23), field(1, 31), field(1, 12), field(0, 7));

test("whatever Bun reads stays valid, and means the same unless a day field begins with a star", async () => {
  await fc.assert(
    fc.property(fields, fc.integer({ min: 0, max: 400 * 1440 }), (parts, minutes) => {
      const [expression, after] = [parts.join(" "), NEW_YEAR + minutes * 60_000];
      const expected = Bun.cron.parse(expression, after, { tz: "Asia/Kolkata" });
      fc.pre(expected !== null);
      expect(problemsOf(expression)).toEqual([]);
      const isJoinedByAnd = [parts[2], parts[4]].some((part) => /^\*./.test(part));
      if (!isJoinedByAnd) expect(nextTime(expression, after, namedZone("Asia/Kolkata"))).toBe(expected.getTime());
    }),
  );
});

test("a frequent job keeps its pace through both changes of the clocks", () => {
  for (const start of ["2030-03-30T22:00Z", "2030-10-26T22:00Z"].map(Date.parse)) {
    for (let time = start; time < start + 6 * 3_600_000; time += 600_000) {
      expect(nextTime("*/10 * * * *", time, namedZone("Europe/Berlin"))).toBe(time + 600_000);
    }
  }
});
