/** Small pieces of Markdown. */

export const code = (text: string): string => `\`${text}\``;

export const codeBlock = (language: string, lines: readonly string[]): string =>
  [`\`\`\`${language}`, ...lines, "```"].join("\n");

export function table(headings: readonly string[], rows: readonly (readonly string[])[]): string {
  const line = (cells: readonly string[]): string =>
    `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`;
  return [headings, headings.map(() => "---"), ...rows].map(line).join("\n");
}

/** A line of help as a sentence. What the help puts in quotes, and the flags that it names, become code. */
export function sentence(help: string): string {
  const text = help.replace(/"([^"]+)"|(?<![\w-])--[a-z][a-z-]*/g, (flag, quoted?: string) => code(quoted ?? flag));
  return text.endsWith(".") ? text : `${text}.`;
}
