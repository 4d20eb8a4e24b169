import { existsSync, readFileSync, renameSync } from "node:fs";
import { dirname } from "node:path";
import { attempt, describeError, errorCode } from "./errors";
import { replaceFile } from "./files";
import { makeStateFolder } from "./instance";
import { decodeText } from "./text";

const FORMAT_VERSION = 1;

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Throws if the file exists and cannot be understood. */
export function readStateFile<T>(path: string, isValue: (value: unknown) => value is T): Map<string, T> {
  if (!existsSync(path)) return new Map();
  const stored: unknown = JSON.parse(decodeText(readFileSync(path)));
  if (!isRecord(stored) || !isRecord(stored.services)) throw new SyntaxError('it has no "services"');
  return new Map(Object.entries(stored.services).filter((entry): entry is [string, T] => isValue(entry[1])));
}

/** A value per service that outlives the supervisor. Memory is the truth; the file follows when the disk lets it. */
export class StateFile<T> {
  readonly #path: string | undefined;
  readonly #warn: (message: string) => void;
  #values = new Map<string, T>();
  #unsaved = false;
  #warned = false;

  /** With no path, the values live in memory alone. */
  constructor(path: string | undefined, isValue: (value: unknown) => value is T, warn: (message: string) => void) {
    this.#path = path;
    this.#warn = warn;
    if (path === undefined) return;
    try {
      this.#values = readStateFile(path, isValue);
    } catch (error) {
      const isDamaged = errorCode(error) === undefined;
      if (isDamaged) attempt(() => renameSync(path, `${path}.damaged`));
      warn(`cannot read ${path}: ${describeError(error)}${isDamaged ? "; it is set aside as .damaged" : ""}`);
    }
  }

  get(name: string): T | undefined {
    return this.#values.get(name);
  }

  entries(): Iterable<[string, T]> {
    return this.#values;
  }

  /** Takes effect on disk at the next `save`, so that many changes share one write. */
  set(name: string, value: T | undefined): void {
    if (Bun.deepEquals(this.#values.get(name), value)) return;
    if (value === undefined) this.#values.delete(name);
    else this.#values.set(name, value);
    this.#unsaved = true;
  }

  /** Writes the file if it is out of date or was deleted. */
  save(): void {
    const path = this.#path;
    if (path === undefined || !(this.#unsaved || (this.#values.size > 0 && !existsSync(path)))) return;
    try {
      makeStateFolder(dirname(path));
      replaceFile(path, `${JSON.stringify({ version: FORMAT_VERSION, services: Object.fromEntries(this.#values) })}\n`);
      this.#unsaved = this.#warned = false;
    } catch (error) {
      if (!this.#warned) this.#warn(`cannot write ${path}: ${describeError(error)}; cronmon keeps trying`);
      this.#warned = true;
    }
  }
}
