/** The timer of an exported job, and the socket of an exported service. */
import { addressesOf, hostAndPort } from "../../script/addresses";
import { intervalOf } from "../../script/cron-times";
import { environmentFor, sharedVariables, ZONE_VARIABLE } from "../../script/environment";
import { DEFAULT_SETTINGS, type Settings } from "../../script/settings";
import { exactDuration } from "../program";
import { cronToCalendar } from "./calendar";
import { type Lines, pathOf } from "./export-service";

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;

/** Only a calendar outlasts a boot. One in UTC keeps its times equally far apart all year. */
function calendarEvery(interval: number): string | undefined {
  if (interval === 7 * DAY) return "Mon *-*-* 00:00:00 UTC";
  if (interval === DAY) return "*-*-* 00:00:00 UTC";
  return interval % HOUR === 0 && DAY % interval === 0 ? `*-*-* 00/${interval / HOUR}:00:00 UTC` : undefined;
}

function intervalLines(interval: number, notes: string[]): Lines {
  const [calendar, span] = [calendarEvery(interval), exactDuration(interval)];
  if (calendar) {
    notes.push(`every ${span} has become the calendar ${calendar}, so its next run may come sooner`);
    return [`OnCalendar=${calendar}`, "Persistent=true"];
  }
  if (interval >= HOUR)
    notes.push(
      `no calendar can express every ${span}, so the timer starts counting again at each boot; to avoid that, write an OnCalendar`,
    );
  return [`OnActiveSec=${span}`, `OnUnitActiveSec=${span}`];
}

export function timerSection({ schedule = "", timezone, jitter }: Settings, scripts: string, notes: string[]): Lines {
  const interval = intervalOf(schedule);
  const zone = timezone ?? /^:?(\w+\/[\w/+-]+|UTC)$/.exec(sharedVariables(scripts).get(ZONE_VARIABLE) ?? "")?.[1];
  const times = interval
    ? intervalLines(interval, notes)
    : [...cronToCalendar(schedule, zone).map((event) => `OnCalendar=${event}`), "Persistent=true"];
  return ["[Timer]", ...times, "AccuracySec=1s", Boolean(jitter) && `RandomizedDelaySec=${exactDuration(jitter ?? 0)}`];
}

/** `service` is the unit that a connection starts. */
export function socketSection(settings: Settings, scripts: string, service: string, notes: string[]): Lines {
  const addresses = addressesOf(settings);
  const streams = addresses.map((address) =>
    hostAndPort(address) ? address.replace(/^\*:/, "") : pathOf(address).replaceAll("%", "%%"),
  );
  // systemd's own default would let anyone connect.
  const umask = settings.umask ?? environmentFor(scripts, DEFAULT_SETTINGS, {}).umask ?? process.umask();
  notes.push("systemd hands over the socket as descriptor 3, which a Node program must now take by itself");
  return [
    "[Socket]",
    ...streams.map((stream) => `ListenStream=${stream}`),
    addresses.some((address) => address.startsWith("*:")) && "BindIPv6Only=both",
    !addresses.every(hostAndPort) && `SocketMode=${(0o666 & ~umask).toString(8).padStart(4, "0")}`,
    `Service=${service}`,
  ];
}
