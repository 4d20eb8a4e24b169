import { isatty } from "node:tty";
import { styleText } from "node:util";
import { printable } from "../base/text";

export type Style = "bold" | "dim" | "inverse" | "red" | "green" | "yellow" | "cyan" | "magenta" | "blue";

export const isTerminal: boolean = isatty(1);

const hasColour = isTerminal && !process.env.NO_COLOR && process.env.TERM !== "dumb";

export function paint(style: Style, text: string): string {
  return hasColour ? styleText(style, text, { validateStream: false }) : text;
}

/** Pads each column to its widest cell, as a terminal counts width. */
export function alignColumns(rows: readonly (readonly string[])[], rightAligned: readonly number[] = []): string[] {
  const widths: number[] = [];
  for (const row of rows) {
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, Bun.stringWidth(cell));
  }
  const pad = (cell: string, column: number): string => {
    const padding = " ".repeat((widths[column] ?? 0) - Bun.stringWidth(cell));
    return rightAligned.includes(column) ? padding + cell : cell + padding;
  };
  return rows.map((row) => row.map(pad).join("  ").trimEnd());
}

const ESCAPE = "\x1b";
const COLOUR_CODE = new RegExp(`(${ESCAPE}\\[[\\d;]*m)`);

/** A line of a service's output for a terminal: its colours stay, and nothing else in it can act. */
export function harmlessOutput(line: string): string {
  const parts = line.replace(/\r$/, "").split(COLOUR_CODE);
  const text = parts.map((part, index) => {
    if (index % 2 === 1) return hasColour ? part : "";
    return part.split("\t").map(printable).join("\t");
  });
  return text.join("") + (hasColour && parts.length > 1 ? `${ESCAPE}[0m` : "");
}
