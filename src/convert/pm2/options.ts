/** Reads the values of pm2's options. */
import { isRecord } from "../../base/shape";

/** One app's options, by any of their names, and which of them nobody has asked for. */
export class Options {
  readonly unread: Set<string>;
  readonly #app: Record<string, unknown>;

  constructor(app: Record<string, unknown>) {
    this.#app = app;
    this.unread = new Set(Object.keys(app));
  }

  any(...names: string[]): unknown {
    for (const name of names) this.unread.delete(name);
    return names.map((name) => this.#app[name]).find((value) => value !== undefined && value !== null && value !== "");
  }

  text(...names: string[]): string | undefined {
    const value = this.any(...names);
    if (typeof value === "object") throw new Error(`${names[0]} must be a text`);
    return value === undefined ? undefined : String(value);
  }

  isOff(name: string): boolean {
    return this.text(name) === "false";
  }

  /** `units` are the letters that may follow it, each with what it multiplies by. pm2 overlooks a comma after it. */
  number(name: string, units: Record<string, number> = {}): number | undefined {
    const text = this.text(name);
    const [, amount, unit] = /^(-?[\d.]+) ?([a-z]?)b?,?$/i.exec(text ?? "") ?? [];
    const value = Number(amount) * (unit ? (units[unit.toUpperCase()] ?? Number.NaN) : 1);
    if (text !== undefined && Number.isNaN(value)) throw new Error(`${name}: "${text}" is not a number`);
    return text === undefined ? undefined : value;
  }

  words(...names: string[]): string[] {
    const value = this.any(...names) ?? [];
    return Array.isArray(value) ? value.map(String) : splitArguments(String(value));
  }

  /** Unlike `words`, it takes a text as one item. */
  list(name: string): string[] {
    return [this.any(name) ?? []].flat().map(String);
  }

  variables(name: string): [string, string][] {
    const value = this.any(name) ?? {};
    if (!isRecord(value)) throw new Error(`${name} must hold names and their values`);
    return Object.entries(value).map(([key, one]) => [
      key,
      typeof one === "object" ? JSON.stringify(one) : String(one),
    ]);
  }
}

/** As pm2 does it: quotes come off only where they enclose a whole word, and a backslash means nothing. */
export function splitArguments(text: string): string[] {
  const words = text.match(/(?:[^\s"'=]+=)?(?:"[^"]*"|'[^']*')|\S+/g) ?? [];
  return words.map((one) => /^(["'])(.*)\1$/s.exec(one)?.[2] ?? one).filter((one) => one.trim() !== "");
}
