/** Checks on JSON that came from a file or a socket. */

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** A field's type; `?` lets it be missing, and `[]` makes it a list. */
type Kind = `${"string" | "number" | "boolean" | "object"}${"" | "?"}` | "string[]" | "number[]";

export type Shape = Record<string, Kind>;

function isOfKind(value: unknown, kind: Kind): boolean {
  if (kind.endsWith("[]")) return Array.isArray(value) && value.every((item) => kind.startsWith(typeof item));
  return value === undefined ? kind.endsWith("?") : value !== null && kind.startsWith(typeof value);
}

export function hasShape(value: unknown, shape: Shape): value is Record<string, unknown> {
  return isRecord(value) && Object.entries(shape).every(([field, kind]) => isOfKind(value[field], kind));
}
