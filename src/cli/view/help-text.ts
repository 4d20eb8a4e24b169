/** Lays out the help from the commands' and the directives' own descriptions. */

import type { ArgsDef } from "citty";
import { DIRECTIVES } from "../../script/directive-table";
import { type Catalog, FOREGROUND_ARGS, GLOBAL_ARGS, type Loader } from "../parse/command";
import { paint } from "./terminal";
import { HELP_WIDTH, wrap } from "./wrap";

/** A term that is longer than this stands on a line of its own, so that the others leave room for their descriptions. */
const WIDEST_TERM = 28;

const paragraph = (text: string): string[] => wrap(text, HELP_WIDTH);

function section(title: string, rows: readonly (readonly string[])[]): string[] {
  const column = 4 + Math.max(0, ...rows.map(([term = ""]) => term.length).filter((length) => length <= WIDEST_TERM));
  const lines = rows.flatMap(([term = "", text]) => {
    if (text === undefined)
      return wrap(
        term.replace(/\[[^\]]*\]/g, (flag) => flag.replaceAll(" ", "\0")),
        HELP_WIDTH - 4,
        "  ",
        6,
      ).map((line) => line.replaceAll("\0", " ").trimEnd());
    const fits = term.length <= WIDEST_TERM;
    return [
      ...(fits ? [] : [`  ${term}`]),
      ...wrap(text, HELP_WIDTH, (fits ? `  ${term}` : "").padEnd(column), column),
    ];
  });
  return rows.length === 0 ? [] : ["", paint("bold", title), ...lines];
}

function flagRows(args: ArgsDef = {}): string[][] {
  return Object.entries(args).map(([name, definition]) => {
    const short = "alias" in definition && definition.alias ? `-${definition.alias},` : "   ";
    const fallback = definition.default === undefined ? "" : ` (${definition.default})`;
    return [`${short} --${name} ${definition.valueHint ?? ""}`.trimEnd(), `${definition.description}${fallback}`];
  });
}

async function overview(catalog: Catalog): Promise<string[]> {
  const rowOf = async ([name, load]: [string, Loader]): Promise<string[]> => {
    const aliases = [...catalog.aliases].filter(([, target]) => target === name).map(([alias]) => alias);
    return [[name, ...aliases].join(", ").padEnd("completions".length), (await load()).description];
  };
  const groups = Object.entries(catalog.groups).map(async ([title, commands]) =>
    section(title, await Promise.all(Object.entries(commands).map(rowOf))),
  );
  return [
    "cronmon keeps every executable in a folder running, with no root and no systemd.",
    ...section("Usage", [
      ["cronmon", "Supervise in the foreground"],
      ["cronmon COMMAND [ARGUMENTS]", "Any of the commands below; a NAME may be a pattern, like 'web-*'"],
    ]),
    ...section("To begin", [["cronmon install"], ["cronmon add web -- python3 -m http.server --bind 127.0.0.1"]]),
    ...(await Promise.all(groups)).flat(),
    ...section("Flags", flagRows(GLOBAL_ARGS)),
    ...section("Flags for the foreground", flagRows(FOREGROUND_ARGS)),
    "",
    ...paragraph(
      'See "cronmon help COMMAND" for one command, and "cronmon help directives" for what a script can ask for.',
    ),
  ];
}

export function directivesHelp(): string[] {
  return [
    "Directives are optional comments at the top of a script, before any code:",
    "",
    "  #!/bin/sh",
    "  # cronmon: after = db",
    "  # cronmon: ready = tcp 8080",
    "  exec ./server",
    ...section(
      "Directives (with their defaults)",
      [...DIRECTIVES].map(([key, { value, help }]) => [`${key} = ${value}`, help]),
    ),
    ...section("Values", [
      ["CHECK", "tcp [HOST:]PORT, http URL or exec COMMAND"],
      ["DURATION", "500ms, 90s, 2 min, 1h30m"],
      ["SIZE", "512K, 500M, 1.5G"],
      ["CRON", "five fields, as in 30 2 * * *, or @hourly, @daily, @weekly, @monthly, @yearly"],
    ]),
  ];
}

export async function helpFor(catalog: Catalog, name: string | undefined): Promise<string[]> {
  const command = name === undefined ? undefined : await catalog.loaderOf(name)?.();
  if (!command) return overview(catalog);
  const { args = {}, commonFlags = Object.keys(args), examples = [] } = command;
  const flags = Object.groupBy(Object.entries(args), ([flag]) => (commonFlags.includes(flag) ? "common" : "other"));
  const common = flagRows(Object.fromEntries(flags.common ?? []));
  return [
    ...paragraph(`${command.description}.`),
    ...section("Usage", [[`cronmon ${name} ${command.usage ?? ""}`]]),
    ...(command.remarks ?? []).flatMap((remark) => ["", ...paragraph(remark)]),
    ...section(
      "Examples",
      examples.map((line) => [line]),
    ),
    ...(flags.other ? section("Common flags", common) : []),
    ...section(flags.other ? "Other flags" : "Flags", [
      ...(flags.other ? flagRows(Object.fromEntries(flags.other)) : common),
      ...flagRows(GLOBAL_ARGS),
    ]),
  ];
}
