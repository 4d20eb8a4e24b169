/** The table of `top`, fitted to the window so that reasons keep their room. */
import { printable } from "../../base/text";
import type { ServiceStatus } from "../../control/protocol";
import { noteOf, paintState, usageCells } from "../view/status-table";
import { paint } from "../view/terminal";
import type { History } from "./history";

const GAP = "  ";
const REASON_ROOM = 24;

interface Column {
  readonly title: string;
  readonly isLeft?: true;
  /** Whether the column is left out for a service with no process, so that the reason can take its place. */
  readonly isUsage?: true;
  /** In a narrow window, the column with the lowest rank is dropped first. */
  readonly rank: number;
  cell(service: ServiceStatus): string;
}

export function cutTo(text: string, width: number): string {
  return Bun.stringWidth(text) <= width ? text : `${Bun.sliceAnsi(text, 0, Math.max(0, width - 1))}…`;
}

function columnsFor(history: History, width: number): Column[] {
  const chartWidth = Math.max(6, Math.min(20, Math.floor(width / 12)));
  const charted = (measure: "memory_bytes" | "cpu_percent"): Column => ({
    title: "",
    isUsage: true,
    rank: 4,
    cell: ({ name }) => paint("cyan", history.chart(name, measure, chartWidth)),
  });
  return [
    { title: "NAME", isLeft: true, rank: Infinity, cell: ({ name }) => cutTo(printable(name), Math.floor(width / 4)) },
    { title: "STATE", isLeft: true, rank: Infinity, cell: paintState },
    { title: "RESTARTS", rank: 3, cell: ({ restarts }) => String(restarts) },
    { title: "PID", isUsage: true, rank: 1, cell: ({ pid }) => String(pid ?? "-") },
    { title: "UPTIME", isUsage: true, rank: 2, cell: (service) => usageCells(service).uptime },
    { title: "MEMORY", isUsage: true, rank: 5, cell: (service) => usageCells(service).memory },
    charted("memory_bytes"),
    { title: "   CPU", isUsage: true, rank: 5, cell: (service) => usageCells(service).cpu },
    charted("cpu_percent"),
  ];
}

/** The header, and a function for a service's line. Widths fit all services, so that scrolling does not change them. */
export function fitTable(services: readonly ServiceStatus[], history: History, width: number) {
  let columns = columnsFor(history, width).map((column) => ({
    ...column,
    width: Math.max(column.title.length, ...services.map((service) => Bun.stringWidth(column.cell(service)))),
  }));
  const notes = services.filter(({ pid }) => pid !== null).map((service) => Bun.stringWidth(noteOf(service)));
  const room = width - Math.min(REASON_ROOM, Math.max(0, ...notes));
  for (
    let rank = 1;
    rank <= 5 && columns.reduce((sum, one) => sum + one.width + GAP.length, 0) > room + GAP.length;
    rank++
  )
    columns = columns.filter((column) => column.rank > rank);

  const line = (shown: typeof columns, cell: (column: Column) => string, note: string): string => {
    const cells = shown.map((column) => {
      const text = cell(column);
      const padding = " ".repeat(column.width - Bun.stringWidth(text));
      return column.isLeft ? text + padding : padding + text;
    });
    return cutTo([...cells, note].join(GAP).trimEnd(), width);
  };
  return {
    header: paint(
      "bold",
      line(columns, ({ title }) => title, notes.some(Boolean) ? "REASON" : ""),
    ),
    lineOf: (service: ServiceStatus): string =>
      line(
        columns.filter(({ isUsage }) => !isUsage || service.pid !== null),
        (column) => column.cell(service),
        noteOf(service),
      ),
  };
}
