import { expect, test } from "bun:test";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import * as fc from "fast-check";
import { LogFile } from "../../src/logs/log-file";
import { logGenerations } from "../../src/logs/paths";
import { PlainText } from "../../src/logs/plain-text";
import { allLines, lastLines, openLog, parseLogLine } from "../../src/logs/tail";
import { scratchFolder } from "../support/scratch";

function newLog(rotation) {
  const path = join(scratchFolder(), "state", "logs", "a.log");
  const file = Object.assign(new LogFile(path, (message) => expect.unreachable(message)), { rotation });
  return { path, file };
}

const texts = (lines) => lines.map(({ text }) => text.toString("latin1"));

test("however output is cut into chunks, no line is lost, split or reordered by rotation", async () => {
  const line = fc.oneof(fc.string(), fc.constantFrom("\0\xff\r", "x".repeat(3000), "y".repeat(70_000)));
  const cuts = fc.array(fc.integer({ min: 1, max: 5000 }), { minLength: 1, maxLength: 4 });
  await fc.assert(
    fc.property(fc.array(line, { maxLength: 30, size: "max" }), cuts, (lines, sizes) => {
      const { path, file } = newLog({ size: 2048, keep: 1000 });
      using follower = openLog(path, true);
      const followed = [];
      const bytes = Buffer.from(lines.map((text) => `${text}\n`).join(""), "latin1");
      for (let start = 0, turn = 0; start < bytes.length; turn++) {
        const end = start + sizes[turn % sizes.length] + (turn > 50 ? 50_000 : 0);
        file.write(bytes.subarray(start, end));
        if (turn % 3 === 1) followed.push(...follower.onward());
        start = end;
      }
      file.close();
      for (let more = follower.onward(); more.length > 0; more = follower.onward()) followed.push(...more);
      using reader = openLog(path);
      expect(texts(lastLines(new Map([["a", reader]]), Infinity))).toEqual(lines);
      expect(texts(followed.map((raw) => parseLogLine("a", raw)))).toEqual(lines);
    }),
    { numRuns: 60 },
  );
});

test("a log keeps to its size and its count, also when the count is lowered", () => {
  const { path, file } = newLog({ size: 1024, keep: 5 });
  const flood = () => file.write(Buffer.from("a line of output\n".repeat(1000)));
  flood();
  expect(logGenerations(path).map((one) => statSync(one).size <= 1024)).toEqual(Array(6).fill(true));
  file.rotation = { size: 1024, keep: 1 };
  flood();
  file.close();
  expect(readdirSync(dirname(path)).sort()).toEqual(["a.log", "a.log.1"]);
});

test("last words with no newline get their own line", () => {
  const { path, file } = newLog({ size: 1024, keep: 0 });
  file.write(Buffer.from("last"));
  file.endLine();
  file.write(Buffer.from("first\n"));
  file.close();
  expect(readFileSync(path, "utf8")).toMatch(/^\S+Z last\n\S+Z first\n$/);
});

test("logs merge by time, and each keeps its own order across a clock step", () => {
  const logOf = (...seconds) => {
    const path = join(scratchFolder(), "log");
    writeFileSync(path, seconds.map((second) => `2026-01-01T00:00:0${second}.000Z ${second}\n`).join(""));
    return openLog(path);
  };
  using a = logOf(1, 4, 9, 7);
  using b = logOf(2, 3, 5);
  expect(texts(lastLines(new Map(Object.entries({ a, b })), 6)).join("")).toBe("234597");
});

test("halving finds the same lines as reading everything", async () => {
  const stamp = (second) => new Date(second * 1000).toISOString();
  const line = fc.tuple(fc.nat(2), fc.constantFrom(0, 5, 70_000));
  const files = fc.array(fc.array(line, { maxLength: 12 }), { minLength: 1, maxLength: 4 });
  const property = fc.property(files, fc.nat(30), fc.nat(30), fc.nat(8), (generations, from, span, count) => {
    const path = join(scratchFolder(), "log");
    let [second, number] = [0, 0];
    const all = generations.flatMap((lines, index) => {
      const written = lines.map(([pause, length]) => {
        second += pause;
        return { second, text: `${number++}${"x".repeat(length)}` };
      });
      const age = generations.length - 1 - index;
      writeFileSync(age ? `${path}.${age}` : path, written.map((one) => `${stamp(one.second)} ${one.text}\n`).join(""));
      return written;
    });
    const wanted = all.filter((one) => one.second >= from && one.second <= from + span).map(({ text }) => text);
    const selection = { since: stamp(from), until: stamp(from + span) };
    using forward = openLog(path);
    using backward = openLog(path);
    expect(texts([...allLines(new Map([["a", forward]]), selection, false)])).toEqual(wanted);
    expect(texts(lastLines(new Map([["a", backward]]), count + 1, selection))).toEqual(wanted.slice(-count - 1));
  });
  await fc.assert(property, { numRuns: 150 });
});

test("what a terminal's program draws is logged as the same text, wherever it is cut", () => {
  const drawn = Buffer.from("\x1b[?1049h\x1b]0;title\x07\x1b[1;1H\x1b[31mtop\x1b[m\x1b[5Cright\x1b[9;1Hü\r\nend\r\n");
  for (let cut = 0; cut <= drawn.length; cut++) {
    const plain = new PlainText();
    const pieces = [drawn.subarray(0, cut), drawn.subarray(cut)].map((piece) => plain.convert(piece));
    expect(Buffer.concat(pieces).toString()).toBe("top right\nü\nend\n");
  }
});
