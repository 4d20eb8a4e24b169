/** cronmon's answers to a program's questions, beside those of a whole terminal emulator. */
import { expect, test } from "bun:test";
import { Terminal } from "@xterm/headless";
import * as fc from "fast-check";
import { Cursor } from "../../src/service/run/cursor";
import { TerminalQuestions } from "../../src/service/run/terminal-questions";

const SIZE = { rows: 6, columns: 20 };
const count = fc.constantFrom("", 1, 3, 999);
const piece = fc.oneof(
  fc.constantFrom(
    "a",
    "hello, world",
    "x".repeat(45),
    "é",
    "日本",
    "\r",
    "\n",
    "\r\n",
    "\t",
    "\b",
    "\x1b[1;31m",
    "\x1b[2J",
    "\x1b]0;title\x07",
  ),
  fc.constantFrom("\x1b7", "\x1b8", "\x1bM", "\x1bD", "\x1bE", "\x1b[2;4r", "\x1b[r"),
  fc.tuple(count, fc.constantFrom(..."ABCDEFGd")).map(([number, final]) => `\x1b[${number}${final}`),
  fc.tuple(count, count).map(([row, column]) => `\x1b[${row};${column}H`),
);

function answersTo(...chunks) {
  const answers = [];
  const questions = new TerminalQuestions(new Cursor(SIZE), (answer) => answers.push(answer));
  return { shown: chunks.map((chunk) => questions.read(Buffer.from(chunk))).join(""), answered: answers.join("") };
}

test("the cursor is where xterm has it, however the output is cut into chunks", async () => {
  const property = fc.asyncProperty(fc.array(piece, { maxLength: 12 }), fc.nat(), async (pieces, cut) => {
    const terminal = new Terminal({ rows: SIZE.rows, cols: SIZE.columns, scrollback: 0, allowProposedApi: true });
    const bytes = Buffer.from(`${pieces.join("")}\x1b[6n`);
    await new Promise((resolve) => terminal.write(bytes, resolve));
    const { cursorX, cursorY } = terminal.buffer.active;
    const { answered } = answersTo(bytes.subarray(0, cut % bytes.length), bytes.subarray(cut % bytes.length));
    expect(answered).toBe(`\x1b[${cursorY + 1};${Math.min(SIZE.columns, cursorX + 1)}R`);
  });
  await fc.assert(property);
});

test("questions that are answered are not shown, and all else is", () => {
  expect(answersTo("a\x1b[c\x1b[1mb\x1b[1", "8t\x1b[5n\x1b]11;?\x07\r")).toEqual({
    shown: "a\x1b[1mb\x1b]11;?\x07\r",
    answered: "\x1b[?1;2c\x1b[8;6;20t\x1b[0n",
  });
});
