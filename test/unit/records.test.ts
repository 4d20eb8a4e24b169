/** What is kept of a record, and which file it is kept for. */
import { expect, test } from "bun:test";
import { newRecord } from "../../src/service/record";
import { isLaterVersion } from "../../src/supervisor/renames";
import { Store } from "../../src/supervisor/store";
import { FakeClock } from "../support/fakes";

test("a stop is written before any timer, and a last exit in its own time", async () => {
  const [texts, clock] = [new Map(), new FakeClock()];
  const store = new Store({ read: () => new Map(), write: (file, text) => Boolean(texts.set(file, text)) }, clock);
  const stopped = { ...newRecord("a"), wanted: "down" };
  await store.note(stopped);
  expect(JSON.parse(texts.get("stopped.json")).services).toEqual({ a: true });
  await store.note({ ...stopped, lastExit: { code: 3, signal: null, time: 0 } }, stopped);
  expect(texts.get("services.json")).not.toContain("last_exit");
  clock.advance(50);
  expect(texts.get("services.json")).toContain("last_exit");
});

test("with no birth times, a new file with a deleted one's inode is not taken for that", () => {
  const file = (fileId, words) => ({ path: "/a", fileId, revision: words.join(), words });
  const isSame = (fileId, words) => isLaterVersion(file(fileId, [1, 2, 3]), file(fileId, words));
  expect(isSame("7:0", [4, 5, 6])).toBe(false);
  expect(isSame("7:0", [1, 2, 3, 4])).toBe(true);
  expect(isSame("7:99", [4, 5, 6])).toBe(true);
});
