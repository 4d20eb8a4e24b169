/** Lays out the help from the commands' and the directives' own descriptions. */
import type { ArgsDef } from "citty";
import { DIRECTIVES } from "../../script/directive-table";
import { type Catalog, GLOBAL_ARGS, type Loader } from "../parse/command";
import { alignColumns, paint } from "./terminal";

function section(title: string, rows: readonly (readonly string[])[]): string[] {
  return rows.length === 0 ? [] : ["", paint("bold", title), ...alignColumns(rows).map((line) => `  ${line}`)];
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
      ["cronmon [--echo]", "Supervise in the foreground; --echo prints the services' output"],
      ["cronmon COMMAND [ARGUMENTS]", "Any of the commands below; a NAME may be a pattern, like 'web-*'"],
    ]),
    ...section("To begin", [["cronmon install"], ["cronmon add web -- python3 -m http.server --bind 127.0.0.1"]]),
    ...(await Promise.all(groups)).flat(),
    ...section("Flags", flagRows(GLOBAL_ARGS)),
    "",
    'See "cronmon help COMMAND" for one command, and "cronmon help directives" for what a script can ask for.',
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
  return [
    `${command.description}.`,
    ...section("Usage", [[`cronmon ${name} ${command.usage ?? ""}`]]),
    ...(command.remarks ? ["", ...command.remarks] : []),
    ...section("Flags", flagRows({ ...command.args, ...GLOBAL_ARGS })),
  ];
}
