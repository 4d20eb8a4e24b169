/** supervisord's files, by the rules of Python's configparser, shlex and % operator. */
import { linesOf, type Place, SourceError, type SourceFile, trimBlanks } from "../source-file";

export interface Setting extends Place {
  value: string;
}

export interface Section extends Place {
  readonly name: string;
  readonly settings: Map<string, Setting>;
}

export function parseIni(file: SourceFile): Section[] {
  const sections: Section[] = [];
  let last: { setting: Setting; indent: number } | undefined;
  for (const { text: raw, ...place } of linesOf(file)) {
    const text = trimBlanks(raw.replace(/(^|\s)[;#].*/s, ""));
    const indent = raw.search(/\S/);
    const name = /^\[(.+)\]/.exec(text)?.[1];
    const [, key, value = ""] = /^([^=:]+)[=:](.*)$/s.exec(text) ?? [];
    const section = sections.at(-1);
    if (text === "") continue;
    if (last && indent > last.indent) last.setting.value += `\n${text}`;
    else if (name) {
      sections.push({ ...place, name, settings: new Map() });
      last = undefined;
    } else if (!section) throw new SourceError(place, "it comes before any [section]");
    else if (!key) throw new SourceError(place, "it is neither a [section] nor KEY=VALUE");
    else {
      last = { setting: { ...place, value: trimBlanks(value) }, indent };
      section.settings.set(trimBlanks(key).toLowerCase(), last.setting);
    }
  }
  return sections;
}

export function expand(text: string, values: ReadonlyMap<string, string | number>): string {
  return text.replace(
    /%(?:(%)|\(([^)]*)\)(0?)(\d{0,2})([sd])|)/g,
    (whole, percent?: string, name?: string, zero?: string, width?: string, type?: string) => {
      if (percent) return percent;
      if (name === undefined) throw new Error("a % must be written %%, or be like %(here)s");
      const value = values.get(name);
      if (value === undefined)
        throw new Error(
          `${whole} has no value${name.startsWith("ENV_") ? `; export ${name.slice(4)} before you import` : ""}`,
        );
      return String(value).padStart(Number(width), zero && type === "d" ? "0" : " ");
    },
  );
}

/** No shell is involved, so only quotes and backslashes mean anything. */
export function splitCommand(text: string): string[] {
  const piece = /'([^']*)'|"((?:[^"\\]|\\.)*)"|\\(.)|([^ \t\n'"\\]+)/gs;
  const anyWord = new RegExp(`(?:${piece.source})+|['"\\\\]`, "gs");
  return (text.match(anyWord) ?? []).map((spelled) => {
    if (/^['"\\]$/.test(spelled)) throw new Error("a closing quote is missing, or the value ends with a backslash");
    return spelled.replace(
      piece,
      (_, single?: string, double?: string, escaped?: string, bare?: string) =>
        single ?? double?.replace(/\\(["\\])/g, "$1") ?? escaped ?? bare ?? "",
    );
  });
}

export function parseEnvironment(text: string): [string, string][] {
  const tokens = (text.match(/#.*|"[^"]*"|'[^']*'|[\w/.+():-][\w/.+():'"-]*|[^ \t\n]/gu) ?? []).filter(
    (token) => !token.startsWith("#"),
  );
  const pairs: [string, string][] = [];
  while (tokens.length > 0) {
    const [name = "", equals, value, comma = ","] = tokens.splice(0, 4);
    if (equals !== "=" || value === undefined || /^['",]$/.test(value) || /^['"]$/.test(name) || comma !== ",")
      throw new Error('it must be like A="1",B="2", with quotes around any value that is more than a word');
    pairs.push([name, value.replace(/^['"]+|['"]+$/g, "")]);
  }
  return pairs;
}
