/** Turns the Markdown of the reference into the macros of man(7). It knows only what those pages use. */

const escaped = (text: string): string =>
  text
    .replaceAll("\\", "\\e")
    .replaceAll("-", "\\-")
    .replaceAll("'", "\\(aq")
    .replaceAll("`", "\\(ga")
    .replaceAll("~", "\\(ti")
    .replaceAll("^", "\\(ha")
    .replace(/[^\n -~]/gu, (letter) => `\\[u${letter.codePointAt(0)?.toString(16).toUpperCase().padStart(4, "0")}]`)
    .replace(/^\./gm, "\\&.");

/** Code and bold text become bold. A link becomes its text, and the name of its page if that is not in the man page. */
function inline(markdown: string): string {
  const text = markdown
    .replace(/\s*\n\s*/g, " ")
    .replace(/\[([^[\]]+)\]\(([^)#]*)[^)]*\)/g, (_, label: string, page: string) =>
      ["", "commands.md", "directives.md"].includes(page) ? label : `${label} (${page})`,
    );
  return text
    .split(/(`[^`]+`|\*\*[^*]+\*\*)/)
    .map((part, index) =>
      index % 2 ? `\\fB${escaped(part.replace(/^`|`$|^\*\*(?=.)|\*\*$/g, ""))}\\fR` : escaped(part),
    )
    .join("");
}

/** Each row becomes an entry: its first cell is the term, and the others are the text. */
function table(block: string): string {
  const cellsOf = (row: string): string[] => row.slice(2, -2).replaceAll("\\|", "|").split(" | ");
  const rows = block.split("\n").slice(2).map(cellsOf);
  return rows.map(([term = "", ...rest]) => `.TP\n${inline(term)}\n${inline(rest.join("; "))}`).join("\n");
}

function convert(block: string): string {
  if (block.startsWith("```"))
    return `.PP\n.RS 4\n.nf\n${escaped(block.split("\n").slice(1, -1).join("\n"))}\n.fi\n.RE`;
  if (block.startsWith("## ")) return `.SS ${inline(block.slice(3))}`;
  if (block.startsWith("### ")) return `.PP\n\\fI${inline(block.slice(4))}\\fR`;
  if (block.startsWith("| ")) return table(block);
  if (!block.startsWith("- ")) return `.PP\n${inline(block)}`;
  const items = block.split(/^- /m).slice(1);
  return items.map((item) => `.IP \\(bu 2\n${inline(item.trim())}`).join("\n");
}

export function toRoff(markdown: string): string {
  const blocks = markdown.replace(/^<!--.*-->$/gm, "").match(/^```[\s\S]*?^```$|^.+(?:\n.+)*/gm) ?? [];
  // A heading begins a paragraph by itself.
  return blocks
    .map(convert)
    .join("\n")
    .replace(/^(\.SS .*\n)\.PP\n/gm, "$1");
}
