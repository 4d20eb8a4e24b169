import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { shellQuote, splitWords } from "../../src/base/shell";
import { closest, printable } from "../../src/base/text";
import { formatDuration, formatSize } from "../../src/base/units";
import { isServiceName } from "../../src/script/names";

test("quoted words reach a real shell's command unchanged", async () => {
  const word = fc.string({ unit: fc.constantFrom(..."a é'\"\\$`*~#;&|<>(){}!=%\n\t-") });
  const words = await fc.sample(word, 500);
  const line = words.map(shellQuote).join(" ");
  expect(Bun.spawnSync(["/bin/sh", "-c", `printf '%s\\0' ${line}`]).stdout.toString()).toBe(`${words.join("\0")}\0`);
  expect(splitWords(line)).toEqual(words);
});

test("control characters and changes of direction are spelled out", () => {
  expect(printable("é\x1b[2J\n\x9b\u202e")).toBe(String.raw`é\x1b[2J\n\x9b\u202e`);
});

test("a slip gets a suggestion, and an unrelated word none", () => {
  const known = ["status", "start", "stop", "restart"];
  expect(["stauts", "STOP", "restar", "xyz"].map((word) => closest(word, known))).toEqual([
    "status",
    "stop",
    "restart",
    undefined,
  ]);
});

test("durations and sizes are shown briefly", () => {
  expect([0, 250, 200_000, 187_300_000].map(formatDuration)).toEqual(["0s", "250ms", "3m20s", "2d4h"]);
  expect([0, 1536, 500 * 1024 ** 2].map(formatSize)).toEqual(["0B", "1.5K", "500M"]);
});

test("dotfiles and leftovers are not services, and names that only resemble them are", () => {
  const leftovers = ".x x~ #x# x.swp x.bak x.orig x.tmp x.part x.filepart x.dpkg-old 4913".split(" ");
  expect(leftovers.filter(isServiceName)).toEqual([]);
  expect(["bak", "x.partner", "tmp.sh", "#1", "-x"].every(isServiceName)).toBe(true);
});
