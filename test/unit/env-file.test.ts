import { expect, test } from "bun:test";
import { decodeText } from "../../src/base/text";
import { parseEnvFile } from "../../src/script/env-file";

const variablesOf = (text) => Object.fromEntries(parseEnvFile(text).variables);

test.each([
  ["A=b", "b"],
  ["  export A = b c  ", "b c"],
  ["A=pass#word", "pass#word"],
  ["A=b # remark", "b"],
  ["A=", ""],
  ['A="b # c" # remark', "b # c"],
  [String.raw`A="b\n\"c\" \$d"`, 'b\n"c" $d'],
  [String.raw`A='b\n$c'`, String.raw`b\n$c`],
  ['A="two\nlines"', "two\nlines"],
  ["A=1\n# A=2\nA=3", "3"],
])("%j", (text, value) => {
  expect(variablesOf(text)).toEqual({ A: value });
  expect(parseEnvFile(text).problems).toEqual([]);
});

test("a bad line is reported by number, without its value, and costs no other", () => {
  const text = 'A="secret\nB=2\nnonsense\nC=“secret”\nD=4';
  const { problems } = parseEnvFile(text);
  expect(variablesOf(text)).toEqual({ B: "2", D: "4" });
  expect(problems.map((problem) => problem.slice(0, 6))).toEqual(["line 1", "line 3", "line 4"]);
  expect(problems.join()).not.toContain("secret");
});

test.each([
  ["a byte-order mark and CRLF", Buffer.from("\ufeffA=é\r\nB=2\r\n")],
  ["UTF-16LE", Buffer.from("\ufeffA=é\r\nB=2", "utf16le")],
  ["UTF-16BE with no mark", Buffer.from("A=é\nB=2", "utf16le").swap16()],
])("a file saved with %s", (_, bytes) => {
  expect(variablesOf(decodeText(bytes))).toEqual({ A: "é", B: "2" });
});

test.each([
  ["B=$A/bin", "$A/bin"],
  ['B="$' + '{A}/bin"', "$" + "{A}/bin"],
  ["B=$(hostname)", "$(hostname)"],
  ["root=/srv\nB=$root/bin", "$root/bin"],
  ["export B=1; export C=2", "1; export C=2"],
  ["B=1 C=2", "1 C=2"],
  ["B=1;", "1;"],
])("%j is kept as it stands, with a warning that holds no value", (text, value) => {
  const { variables, doubts } = parseEnvFile(text);
  expect(variables.get("B")).toEqual(value);
  expect(doubts.length).toBe(1);
  expect(doubts[0].includes(value)).toBe(false);
});

test.each([
  "B='$A'",
  String.raw`B="\$A"`,
  "B=pa$sword",
  "B=$2b$10$abc",
  "B=Server=x;Database=y",
  "B=-Xmx1g -Dx=y",
  'B="1 C=2"',
])("%j raises no doubt", (text) => {
  expect(parseEnvFile(text).doubts).toEqual([]);
});
