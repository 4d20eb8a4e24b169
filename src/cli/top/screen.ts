/** Lays out the whole screen of `top`. */

import { printable } from "../../base/text";
import type { Status } from "../../control/protocol";
import type { RunRow } from "../../history/row";
import type { WindowSize } from "../../process/input";
import { runTable } from "../view/run-table";
import { noteOf, supervisorLine } from "../view/status-table";
import { harmlessOutput, paint } from "../view/terminal";
import type { History } from "./history";
import type { LogPane } from "./log-pane";
import { cutTo, fitTable } from "./table";

const KEYS = "↑↓ select  s start  x stop  r restart  a attach  PgUp/Dn log  / search  q quit";
/** The supervisor's line, the table's header, the rule above the log, and the keys. */
const FIXED_LINES = 4;

interface TopModel {
  readonly status: Status;
  readonly selected: number;
  readonly notice: string;
  readonly isSearching: boolean;
  readonly history: History;
  readonly pane: LogPane;
  /** The last runs of the selected service. */
  readonly runs: readonly RunRow[];
}

/** How many are in each state, where the table cannot show them all. */
function tally({ services }: Status): string {
  return [...Map.groupBy(services, ({ state }) => state)].map(([state, some]) => `${some.length} ${state}`).join(", ");
}

/** The whole screen, as exactly `rows` lines that each fit in `columns`. */
export function renderTop(
  { status, selected, notice, isSearching, history, pane, runs }: TopModel,
  { rows, columns }: WindowSize,
): string[] {
  const { services } = status;
  const { header, lineOf } = fitTable(services, history, columns - 2);
  const room = Math.max(1, rows - FIXED_LINES);
  const tableRoom = Math.min(services.length, Math.ceil(room / 2));
  const first = Math.max(0, Math.min(selected - Math.floor(tableRoom / 2), services.length - tableRoom));
  const table = services.slice(first, first + tableRoom).map((one, index) => {
    return first + index === selected ? paint("inverse", `> ${Bun.stripANSI(lineOf(one))}`) : `  ${lineOf(one)}`;
  });

  const service = services[selected];
  const place =
    services.length > tableRoom
      ? ` (${selected + 1} of ${services.length}; ←→ page, n next in trouble; ${tally(status)})`
      : "";
  const title = service
    ? [service.name + (pane.caption ? "" : place), pane.caption].filter(Boolean).join(": ")
    : "no services";
  const note = service && !Bun.stripANSI(lineOf(service)).endsWith(noteOf(service)) ? noteOf(service) : "";
  const notes = [note, printable(notice)]
    .flatMap((text) => (text ? Bun.wrapAnsi(text, columns, { hard: true }).split("\n") : []))
    .slice(0, room - tableRoom);
  const below = room - tableRoom - notes.length;
  // The runs get a third of what is left at most, with their header.
  const runCount = Math.min(runs.length, Math.floor(below / 3) - 1);
  const runLines = runCount > 0 ? [...runTable(runs.slice(-runCount), false), paint("dim", "─".repeat(columns))] : [];
  const log = service ? pane.lines(service.log, below - runLines.length) : [];
  const body = [
    supervisorLine(status.supervisor),
    `  ${header}`,
    ...table,
    paint("dim", Bun.sliceAnsi(`── ${printable(title)} ${"─".repeat(columns)}`, 0, columns)),
    ...notes.map((line) => paint("yellow", line)),
    ...runLines,
    ...log.map((line) => harmlessOutput(line).replaceAll("\t", "    ")),
  ];
  const footer = isSearching
    ? `/${printable(pane.search)}█  ${paint("dim", "Enter keeps it, Esc clears it")}`
    : paint("dim", KEYS);
  return [...Array.from({ length: rows - 1 }, (_, row) => body[row] ?? ""), footer].map((line) => cutTo(line, columns));
}
