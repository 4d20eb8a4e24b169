import { printable } from "../base/text";
import type { Status } from "../control/protocol";
import { serviceTable, supervisorLine } from "./status-view";
import { harmlessOutput, paint } from "./terminal";

const KEYS = "↑↓ select  s start  x stop  r restart  q quit";
/** The supervisor's line, the table's header, the rule above the log, and the keys. */
const FIXED_LINES = 4;

interface TopModel {
  readonly status: Status;
  readonly selected: number;
  readonly notice: string;
  readLog(lines: number): string[];
}

/** The whole screen, as exactly `rows` lines that each fit in `columns`. */
export function renderTop({ status, selected, notice, readLog }: TopModel, columns: number, rows: number): string[] {
  const [header = "", ...table] = serviceTable(status.services);
  const room = Math.max(1, rows - FIXED_LINES);
  const tableRoom = Math.min(table.length, Math.ceil(room / 2));
  const first = Math.max(0, Math.min(selected - Math.floor(tableRoom / 2), table.length - tableRoom));
  const shown = table.slice(first, first + tableRoom).map((line, index) => {
    return first + index === selected ? paint("inverse", `> ${Bun.stripANSI(line)}`) : `  ${line}`;
  });

  const name = status.services[selected]?.name;
  const place = table.length > tableRoom ? ` (${selected + 1} of ${table.length})` : "";
  const title = name === undefined ? "no services" : `${printable(name)}${place}`;
  const log = readLog(room - tableRoom).map((line) => harmlessOutput(line).replaceAll("\t", "    "));
  const body = [
    supervisorLine(status.supervisor),
    `  ${header}`,
    ...shown,
    paint("dim", `── ${title} ${"─".repeat(columns)}`),
    ...log,
  ];
  const lines = Array.from({ length: rows - 1 }, (_, row) => body[row] ?? "");
  return [...lines, `${paint("dim", KEYS)}  ${printable(notice)}`].map((line) => Bun.sliceAnsi(line, 0, columns));
}
