/** Finds and corrects encodings, line ends and leading blanks that keep a script from running. */
import { detectEncoding, withUnixLineEnds } from "../base/text";

const UTF8_BOM = "\xef\xbb\xbf";

interface TextForm {
  /** The content with its faults mended, one character for each byte, so that a legacy code page passes untouched. */
  readonly text: string;
  /** What keeps the kernel or the shell from running the file as it is. */
  readonly faults: readonly string[];
}

/** Undefined for a file that is not text. Also works on a file's start alone. */
export function examineText(bytes: Buffer): TextForm | undefined {
  const faults: string[] = [];
  const encoding = detectEncoding(bytes);
  let text = bytes.toString("latin1");
  if (encoding !== "utf-8") {
    faults.push("UTF-16 encoding");
    text = Buffer.from(new TextDecoder(encoding as Bun.Encoding).decode(bytes)).toString("latin1");
  }
  while (text.startsWith(UTF8_BOM)) {
    if (faults.length === 0) faults.push("a byte-order mark");
    text = text.slice(UTF8_BOM.length);
  }
  const blanks = /^[ \t\r\n]+(?=#!)/.exec(text)?.[0];
  if (blanks) {
    faults.push(/[\r\n]/.test(blanks) ? "blank lines above the #!" : "spaces before the #!");
    text = text.slice(blanks.length);
  }

  const [, firstLine = "", lineEnd] = /^([^\r\n]*)(\r*\n|\r)?/.exec(text) ?? [];
  if (firstLine.includes("\0")) return undefined;
  if (lineEnd !== undefined && lineEnd !== "\n") {
    faults.push(lineEnd === "\r" ? "CR line ends" : "CRLF line ends");
    text = withUnixLineEnds(text);
  }
  return { text, faults };
}

export const toUnicode = (text: string): string => Buffer.from(text, "latin1").toString();
