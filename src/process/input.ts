/** A service's stdin when that is not /dev/null: a pipe that never ends, or a terminal. */

import { closeSync, constants, openSync, readSync, writeSync } from "node:fs";
import { discardInput, isReady, pipe, setInputModes, setWindowSize, unlockTerminal, unreadBytes } from "../../native";
import { sleep } from "../base/clock";
import { attempt } from "../base/errors";

export interface WindowSize {
  readonly rows: number;
  readonly columns: number;
}

export const FIRST_SIZE: WindowSize = { rows: 24, columns: 80 };

/** The descriptors of a service's input. They stay open through an upgrade. */
export interface InputEnds {
  /** Where cronmon writes. */
  readonly writer: number;
  /** What the service reads. cronmon has it open to see what is still unread. */
  readonly reader: number;
  /** The terminal's device, if it is one. */
  readonly terminal?: string;
}

const POLL = 20;

/** The service's end is open for writing too, so the service reads no EOF even if cronmon dies. */
export function openPipeInput(): InputEnds {
  const { reader, writer } = pipe();
  try {
    return { writer, reader: openSync(`/proc/self/fd/${reader}`, constants.O_RDWR) };
  } catch (error) {
    closeSync(writer);
    throw error;
  } finally {
    closeSync(reader);
  }
}

export function openTerminalInput(): InputEnds {
  const flags = constants.O_RDWR | constants.O_NOCTTY;
  const writer = openSync("/dev/ptmx", flags);
  try {
    const terminal = `/dev/pts/${unlockTerminal(writer)}`;
    setInputModes(writer);
    setWindowSize(writer, FIRST_SIZE.rows, FIRST_SIZE.columns);
    return { writer, reader: openSync(terminal, flags), terminal };
  } catch (error) {
    closeSync(writer);
    throw error;
  }
}

export function closeInput({ writer, reader }: InputEnds): void {
  for (const fd of [reader, writer]) attempt(() => closeSync(fd));
}

/** Writes as much as fits, and returns how much that was. The descriptor is shared, so it cannot be made non-blocking. */
export function writeInput({ writer }: InputEnds, bytes: Uint8Array): number {
  let written = 0;
  while (written < bytes.length && isReady(writer, "write") && attempt(() => writeSync(writer, bytes, written, 1)))
    written++;
  return written;
}

const LONGEST_ANSWER = 255;

/** Writes a terminal's answer in one piece, as programs expect. Drops it if too much input is still unread. */
export function writeAtOnce({ writer, reader }: InputEnds, answer: string): void {
  const hasRoom = isReady(writer, "write") && (attempt(() => unreadBytes(reader)) ?? 0) < 8 * LONGEST_ANSWER;
  if (hasRoom) attempt(() => writeSync(writer, answer.slice(0, LONGEST_ANSWER)));
}

export const asLine = ({ terminal }: InputEnds, text: string): Buffer =>
  Buffer.from(`${text}${terminal ? "\r" : "\n"}`);

export function withdraw({ reader, terminal }: InputEnds): void {
  if (terminal) discardInput(reader);
  else {
    const own = openSync(`/proc/self/fd/${reader}`, constants.O_RDONLY | constants.O_NONBLOCK);
    attempt(() => readSync(own, Buffer.alloc(1024 * 1024)));
    closeSync(own);
  }
}

/** Resolves with whether the service read the line in time. An unread line is withdrawn, so it cannot act later. */
export async function typeLine(
  ends: InputEnds,
  text: string,
  patience: number,
  state: () => "open" | "withdrawn" | "closed",
): Promise<boolean> {
  let rest = asLine(ends, text);
  for (const giveUp = performance.now() + patience; performance.now() < giveUp; await sleep(POLL)) {
    // If the service has ended meanwhile, it has most likely done so because it read the line.
    if (state() !== "open") return state() === "closed" && rest.length === 0;
    if (rest.length > 0) rest = rest.subarray(writeInput(ends, rest));
    else if (!isReady(ends.reader, "read")) return true;
  }
  if (state() === "open") attempt(() => withdraw(ends));
  return false;
}
