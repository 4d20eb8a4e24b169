/** The generated parts of commands.md, from each command's own description, usage, flags and remarks. */
import type { ArgsDef } from "citty";
import { type Command, GLOBAL_ARGS } from "../../src/cli/parse/command";
import { CATALOG, loadForeground } from "../../src/cli/registry";
import { DIRECTIVES } from "../../src/script/directive-table";
import { code, codeBlock, sentence, table } from "./markdown";
import type { PageParts, Section } from "./regions";

/** The heading of the section about `cronmon` with no command. */
const FOREGROUND = "cronmon";

function flagTable(args: ArgsDef): string {
  const rows = Object.entries(args).map(([name, flag]) => {
    const short = "alias" in flag && flag.alias ? `${code(`-${flag.alias}`)}, ` : "";
    const fallback = flag.default === undefined ? "" : ` (${flag.default})`;
    return [short + code(`--${name} ${flag.valueHint ?? ""}`.trimEnd()), sentence(`${flag.description}${fallback}`)];
  });
  return table(["Flag", "What it does"], rows);
}

/** `add` has a flag for each directive. Those are left to directives.md. */
function ownFlags({ usage = "", args = {} }: Command): ArgsDef {
  const takesDirectives = usage.includes("--DIRECTIVE");
  return Object.fromEntries(Object.entries(args).filter(([name]) => !(takesDirectives && DIRECTIVES.has(name))));
}

function sectionOf(name: string, command: Command): Section {
  const flags = ownFlags(command);
  const words = name === FOREGROUND ? "cronmon" : `cronmon ${name}`;
  const everyFlag = Object.entries(flags).map(([flag, { valueHint }]) => `[--${`${flag} ${valueHint ?? ""}`.trim()}]`);
  const aliases = [...CATALOG.aliases].filter(([, target]) => target === name);
  const paragraphs = [
    sentence(command.description),
    codeBlock("text", [`${words} ${command.usage ?? everyFlag.join(" ")}`.trimEnd()]),
    ...aliases.map(([alias]) => `${code(`cronmon ${alias}`)} is another name for this command.`),
    ...(Object.keys(flags).length > 0 ? [flagTable(flags)] : []),
    ...(command.remarks ?? []).map(sentence),
  ];
  const example = codeBlock("bash", command.examples?.length ? command.examples : [words]);
  return {
    name,
    generated: paragraphs.join("\n\n"),
    firstDraft: `${example}\n\n**Exit codes:** 0 if it worked, 1 if it failed, and 2 for a mistake on the command line.`,
  };
}

function contents(): string {
  const link = (name: string): string => `[${code(name)}](#${name})`;
  const rows = Object.entries(CATALOG.groups).map(([title, group]) => [title, Object.keys(group).map(link).join(", ")]);
  return table(["Group", "Commands"], [...rows, ["In the foreground", link(FOREGROUND)]]);
}

export async function commandParts(): Promise<PageParts> {
  const loaders = [...CATALOG.commands, [FOREGROUND, loadForeground] as const];
  return {
    regions: { "list of commands": contents(), "common flags": flagTable(GLOBAL_ARGS) },
    sections: await Promise.all(loaders.map(async ([name, load]) => sectionOf(name, await load()))),
  };
}
