import { expect, test } from "bun:test";
import { parseMoment } from "../../src/cli/parse/times";
import { newestFrame } from "../../src/logs/frames";
import { describeParked } from "../../src/script/names";

test.each([
  ["10%\r20%\r30%", "30%"],
  ["\r10%\r20%\r", "20%"],
  ["10%\r\x1b[K20%\r\x1b[2K\r   \r", "20%"],
  ["plain\r", "plain"],
  ["é\r\x1b[32mü\x1b[0m", "\x1b[32mü\x1b[0m"],
  ["\r", ""],
])("the newest frame of %j is %j", (line, frame) => {
  expect(newestFrame(Buffer.from(line)).toString()).toBe(frame);
});

test.each([
  ["yesterday", "2030-02-28T00:00"],
  ["Today", "2030-03-01T00:00"],
  ["yesterday 9:30", "2030-02-28T09:30"],
  ["08:15", "2030-03-01T08:15"],
  ["2 hours ago", "2030-03-01T10:00"],
  ["2030-01-31", "2030-01-31T00:00"],
  ["2030-01-31 14:00:00", "2030-01-31T14:00"],
  ["2030-01-31T14:00:00.000+09:00", "2030-01-31T05:00"],
  ["2030-01-31 14:00 UTC", "2030-01-31T14:00"],
])("%j is a time", (text, time) => {
  process.env.TZ = "UTC";
  expect(new Date(parseMoment(text, Date.parse("2030-03-01T12:00Z"))).toISOString()).toStartWith(time);
});

test.each(["tomorrow", "2030-13-01", "25:00", "31/01/2030", "5"])("%j is refused", (text) => {
  expect(() => parseMoment(text)).toThrow(/is not a time|has no unit/);
});

test("names that look parked are told from ordinary ones", () => {
  const parked = ["web.disabled", "web.OFF", "web_disabled", "web copy", "web (copy)", "web.bak2", "web.old.20300101"];
  const ordinary = ["web", "db-backup", "kick-off", "photocopy", "disabled-users", "web.sh"];
  expect([...parked, ...ordinary].filter((name) => describeParked("/", name))).toEqual(parked);
});
