/** Colours and columns, and making a service's output safe to show. */
import { isatty } from "node:tty";
import { printable } from "../../base/text";

const ESCAPE = "\x1b";
/** The codes that begin and end each style. Loading `util.styleText` would add a tenth to the time of `status`. */
const STYLES = {
  bold: [1, 22],
  dim: [2, 22],
  inverse: [7, 27],
  red: [31, 39],
  green: [32, 39],
  yellow: [33, 39],
  blue: [34, 39],
  magenta: [35, 39],
  cyan: [36, 39],
} as const;

export type Style = keyof typeof STYLES;

export const isTerminal: boolean = isatty(1);

const hasColour = isTerminal && !process.env.NO_COLOR && process.env.TERM !== "dumb";

export function paint(style: Style, text: string): string {
  const [begin, end] = STYLES[style];
  return hasColour ? `${ESCAPE}[${begin}m${text}${ESCAPE}[${end}m` : text;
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

const COLOUR_CODE = new RegExp(`(${ESCAPE}\\[[\\d;]*m)`);

/** Makes a line of a service's output safe for a terminal: colours stay, and other control codes are escaped. */
export function harmlessOutput(line: string): string {
  const parts = line.replace(/\r$/, "").split(COLOUR_CODE);
  const text = parts.map((part, index) => {
    if (index % 2 === 1) return hasColour ? part : "";
    return part.split("\t").map(printable).join("\t");
  });
  return text.join("") + (hasColour && parts.length > 1 ? `${ESCAPE}[0m` : "");
}
