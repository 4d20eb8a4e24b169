/**
 * The local time zone comes from the C library, so that it matches `date`. Bun's own needs the zone's name, which a
 * copied or mounted /etc/localtime does not have, and does not understand a rule like JST-9.
 */

import { existsSync } from "node:fs";
import { isAbsolute, join } from "node:path";
import { loadZone, zoneAt } from "../../native";
import { attempt } from "./errors";
import { readAt, withFile } from "./files";
import { formatTimeIn, namedZone } from "./zone-rules";

let chosen: string | undefined;
/** The TZ that the C library has loaded, and the zone's name for Bun to use if that library has no file for it. */
let loaded: { setting: string | undefined; standIn: string | undefined } | undefined;

const isZoneFile = (path: string): boolean =>
  attempt(() => withFile(path, "r", (fd) => readAt(fd, 0, 4).toString() === "TZif")) ?? false;

function isUnderstood(setting: string): boolean {
  const name = setting.replace(/^:/, "");
  if (/^(UTC|GMT)?$|^([A-Za-z]{3,}|<[\w+-]+>)[+-]?\d/.test(name)) return true;
  const folders = [process.env.TZDIR, "/usr/share/zoneinfo", "/share/zoneinfo", "/etc/zoneinfo"];
  return isAbsolute(name) ? isZoneFile(name) : folders.some((folder) => folder && isZoneFile(join(folder, name)));
}

/** Uses this value of TZ instead of the process's own, and has the zone's file read again if it has changed. */
export function chooseZone(setting: string | undefined): void {
  chosen = setting;
  loaded = undefined;
}

function current(): NonNullable<typeof loaded> {
  const setting = chosen ?? process.env.TZ;
  if (loaded && loaded.setting === setting) return loaded;
  loadZone(setting);
  const name = setting?.replace(/^:/, "") ?? "";
  const needsStandIn = !isUnderstood(name) && attempt(() => namedZone(name)(0)) !== undefined;
  loaded = { setting, standIn: needsStandIn ? name : undefined };
  return loaded;
}

export function localZone(time: number): number {
  const { standIn } = current();
  return standIn === undefined ? zoneAt(time).offset : namedZone(standIn)(time);
}

export const formatLocalTime = (time: Date): string => formatTimeIn(localZone, time.getTime());

/** Such as JST. */
export const zoneName = (time: Date): string => current().standIn ?? (zoneAt(time.getTime()).name || "UTC");

export const formatZonedTime = (time: Date): string => `${formatLocalTime(time)} ${zoneName(time)}`;

/** Adds the time in a job's own zone, since that is the time that its schedule names. */
export function formatJobTime(time: Date, timezone: string | null | undefined): string {
  const own = timezone && attempt(() => formatTimeIn(namedZone(timezone), time.getTime()));
  return `${formatZonedTime(time)}${own && timezone !== zoneName(time) ? ` (${own} in ${timezone})` : ""}`;
}

/** The time at which the local clocks show `reading`, which is given as if it were UTC. */
export const fromLocal = (reading: number): number => reading - localZone(reading - localZone(reading));

/** Why the local zone may not be the one that is meant, if it may not. */
export function zoneDoubt(): string | undefined {
  const { setting, standIn } = current();
  if (standIn)
    return `this machine has no file for the time zone ${standIn}, so jobs follow that zone while "date" shows UTC; install tzdata`;
  if (setting !== undefined) {
    return isUnderstood(setting)
      ? undefined
      : `the time zone "${setting}" is unknown, so jobs run on UTC; write it like Europe/Berlin`;
  }
  const isSetElsewhere = ["/etc/localtime", "/etc/TZ"].some(existsSync) && !isZoneFile("/etc/localtime");
  if (!isSetElsewhere || localZone(Date.now()) !== 0) return undefined;
  return "cannot tell this machine's time zone from /etc/localtime, so jobs run on UTC; put CRONMON_TZ=ZONE into scripts/.env";
}
