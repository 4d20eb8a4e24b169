/** The kinds of value in a unit; see systemd.syntax(7), systemd.time(7) and systemd.exec(5). */
import { NO_LIMIT } from "../program";

const ESCAPES: Record<string, string> = {
  a: "\x07",
  b: "\b",
  f: "\f",
  n: "\n",
  r: "\r",
  t: "\t",
  v: "\v",
  s: " ",
  "\\": "\\",
  '"': '"',
  "'": "'",
};

/** An escape that systemd does not know stays as it is. */
function unescaped(text: string): string {
  return text.replace(/(?:\\x[\da-fA-F]{2}|\\[0-3][0-7]{2})+|\\u[\da-fA-F]{4}|\\U[\da-fA-F]{8}|\\./gs, (spelled) => {
    if (spelled.length <= 3) return ESCAPES[spelled.slice(1)] ?? spelled;
    const codes = spelled
      .split("\\")
      .slice(1)
      .map((code) => (/^\d/.test(code) ? Number.parseInt(code, 8) : Number.parseInt(code.slice(1), 16)));
    const result = /^\\u/i.test(spelled) ? String.fromCodePoint(...codes) : Buffer.from(codes).toString();
    if (/[\0\ufffd]/.test(result)) throw new Error(`${spelled} is not UTF-8 text`);
    return result;
  });
}

/** Each word as it is spelled, and with its quotes and escapes taken off. */
export function spelledWords(text: string): { spelled: string; text: string }[] {
  const piece = /"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)'|((?:[^ \t\n"'\\]|\\.)+)/gs;
  const anyWord = new RegExp(`(?:${piece.source})+|["'\\\\]`, "gs");
  return (text.match(anyWord) ?? []).map((spelled) => {
    if (/^["'\\]$/.test(spelled)) throw new Error("a closing quote is missing");
    return {
      spelled,
      text: spelled.replace(piece, (_, a?: string, b?: string, c?: string) => unescaped(a ?? b ?? c ?? "")),
    };
  });
}

export const words = (text: string): string[] => spelledWords(text).map((one) => one.text);

/** The other way round, with % and, in a command line, $ kept as text. */
export function quoted(text: string, isCommand = false): string {
  const plain = text.replace(isCommand ? /[%$]/g : /%/g, "$&$&");
  if (/^[\w@%+=:,./-]+$/.test(plain)) return plain;
  return `"${plain.replace(/["\\]/g, "\\$&").replace(/(?=\p{ASCII})\p{Cc}/gu, (one) => `\\x${one.charCodeAt(0).toString(16).padStart(2, "0")}`)}"`;
}

export function truth(text: string): boolean {
  if (!/^(1|y|yes|t|true|on|0|n|no|f|false|off)$/i.test(text)) throw new Error(`"${text}" is neither yes nor no`);
  return /^(1|y|t|on)/i.test(text);
}

const TIME_UNITS: readonly (readonly [RegExp, number])[] = [
  [/^(us|usec|µs)$/, 0.001],
  [/^(ms|msec)$/, 1],
  [/^(|s|sec|seconds?)$/, 1000],
  [/^(m|min|minutes?)$/, 60_000],
  [/^(h|hr|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
  [/^(w|weeks?)$/, 604_800_000],
  [/^(M|months?)$/, 2_629_800_000],
  [/^(y|years?)$/, 31_557_600_000],
];

/** In milliseconds. A number with no unit is seconds. */
export function timeSpan(text: string): number {
  if (text === "infinity") return NO_LIMIT;
  const parts = [...text.matchAll(/(\d+(?:\.\d+)?|\.\d+)\s*([a-zµM]*)\s*|(.)/gs)].map(
    ([, amount, unit = ""]) =>
      Number(amount) * (TIME_UNITS.find(([spelling]) => spelling.test(unit))?.[1] ?? Number.NaN),
  );
  const total = parts.reduce((sum, part) => sum + part, 0);
  if (Number.isNaN(total)) throw new Error(`"${text}" is not a time span`);
  return total;
}

export const timeout = (text: string): number => timeSpan(text) || NO_LIMIT;

/** An EnvironmentFile has no `export` and no remark after a value, and a backslash outside quotes escapes. */
export function parseEnvironmentFile(text: string): Map<string, string> {
  const line =
    /^[ \t]*(?:[#;].*|([^=\n]+)=[ \t]*((?:(?:"(?:[^"\\]|\\[\s\S])*"|'[^']*')[ \t]*)*)((?:[^\\\n]|\\[\s\S])*))/gm;
  const variables = new Map<string, string>();
  for (const [, name = "", inQuotes = "", bare = ""] of text.matchAll(line)) {
    const start = inQuotes.replace(
      /(?:"((?:[^"\\]|\\.)*)"|'([^']*)')[ \t]*/gs,
      (_, double?: string, single?: string) => single ?? double?.replace(/\\(["\\`$])|\\\n/g, "$1") ?? "",
    );
    const rest = bare.replace(/\\\n|\\(.)|[ \t]+$/gs, "$1");
    if (/^[A-Za-z_]\w*$/.test(name.trim())) variables.set(name.trim(), start + rest);
  }
  return variables;
}
