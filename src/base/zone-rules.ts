/** Time zones as plain functions, for code that must not ask the machine. */

/** How many milliseconds a zone's clocks are ahead of UTC at that time. */
export type Zone = (time: number) => number;

export const UTC: Zone = () => 0;

/**
 * Throws if Bun knows no such zone. It uses Temporal, since `Intl` would bring every language's data into the binary.
 */
export const namedZone =
  (name: string): Zone =>
  (time) =>
    Temporal.Instant.fromEpochMilliseconds(Math.floor(time)).toZonedDateTimeISO(name).offsetNanoseconds / 1e6;

export const zoneOr = (name: string | undefined, local: Zone): Zone => (name === undefined ? local : namedZone(name));

/** `2026-01-31 14:05:09`. */
export function formatTimeIn(zone: Zone, time: number): string {
  return new Date(time + zone(time)).toISOString().slice(0, 19).replace("T", " ");
}
