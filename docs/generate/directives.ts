/** The generated parts of directives.md, from the table of directives. */
import { DIRECTIVES } from "../../src/script/directive-table";
import { parseDirectives } from "../../src/script/directives";
import { code, codeBlock, sentence, table } from "./markdown";
import type { PageParts } from "./regions";

const lineOf = (name: string, value: string): string => `# cronmon: ${name} = ${value}`;

/** A directive's help ends with its default, in brackets. That is either a value, or words such as "the machine's". */
function splitHelp(name: string, help: string): { summary: string; fallback: string } {
  const [, summary = help, value] = /^(.*) \(([^()]+)\)$/.exec(help) ?? [];
  if (value === undefined) return { summary, fallback: "not set" };
  return { summary, fallback: parseDirectives(lineOf(name, value)).problems.length === 0 ? code(value) : value };
}

export function directiveParts(): PageParts {
  const entries = [...DIRECTIVES].map(([name, entry]) => ({ name, ...entry, ...splitHelp(name, entry.help) }));
  const rows = entries.map(({ name, summary, fallback }) => [code(name), `[${summary}](#${name})`, fallback]);
  return {
    regions: { "list of directives": table(["Directive", "What it does", "Default"], rows) },
    sections: entries.map(({ name, value, repeats, examples, summary, fallback }) => ({
      name,
      generated: [
        `- Form: ${code(`${name} = ${value}`)}`,
        `- Default: ${fallback}`,
        ...(repeats ? ["- You may write it more than once."] : []),
      ].join("\n"),
      firstDraft: `${sentence(summary)}\n\n${codeBlock("bash", [lineOf(name, examples?.[0] ?? value)])}`,
    })),
  };
}
