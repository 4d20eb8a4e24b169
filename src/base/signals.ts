/** The names and numbers of signals. */

import { constants } from "node:os";
import { BadValue } from "./errors";
import { didYouMean } from "./text";

export type Signal = NodeJS.Signals;

const NUMBERS: Partial<Record<string, number>> = constants.signals;

export const signalNumber = (signal: Signal): number => constants.signals[signal];

export function isSignal(name: unknown): name is Signal {
  return typeof name === "string" && Object.hasOwn(NUMBERS, name);
}

export function signalName(number: number): string {
  return Object.keys(NUMBERS).find((name) => NUMBERS[name] === number) ?? `SIG${number}`;
}

/** `hup`, `SIGHUP` or `1`. */
export function parseSignal(text: string): Signal {
  const bare = text.toUpperCase().replace(/^SIG/, "");
  const name = /^\d+$/.test(text) ? signalName(Number(text)) : `SIG${bare}`;
  if (isSignal(name)) return name;
  const known = Object.keys(NUMBERS).map((signal) => signal.slice(3));
  throw new BadValue(text, `is not a signal${didYouMean(bare, known, "; try TERM, INT, HUP, QUIT or USR1")}`);
}
