/** The state of alerts that outlasts a supervisor. It is stored in `alerts.json`. */
import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { attempt } from "../base/errors";
import { replaceFile, UNSYNCED } from "../base/files";
import { among, list, number, object, optional, text } from "../base/form";
import { readEntry } from "../folder/scan";
import { makeStateFolder } from "../instance/instance";
import { mayWrite } from "../instance/write-check";
import { HOOK_NAME } from "../script/names";
import { ALERT_EVENTS, type Alert } from "./alerts";

/** Why an alert or a ping did not get out. */
export interface SendFailure {
  /** On the wall clock. */
  readonly time: number;
  readonly reason: string;
}

/** An alert as the hook gets it. */
export interface Delivery {
  readonly service: string;
  readonly event: Alert["event"];
  readonly count: number;
  readonly text: string;
  /** How often the hook has failed on it, and when it first did, on the wall clock. */
  readonly failures?: number | undefined;
  readonly failingSince?: number | undefined;
  /** When it is tried again, on the monotonic clock. */
  readonly retryAt?: number | undefined;
}

export interface AlertState {
  /** Set from a failure of the hook until it has worked again. */
  readonly failure?: SendFailure | undefined;
  readonly unsent?: readonly Delivery[] | undefined;
}

export const FAILURE_FORM = object<SendFailure>({ time: number, reason: text });

export const DELIVERY_FORM = object<Delivery>({
  service: text,
  event: among(...ALERT_EVENTS),
  count: number,
  text,
  failures: optional(number),
  failingSince: optional(number),
  retryAt: optional(number),
});

const FORM = object<AlertState>({ failure: optional(FAILURE_FORM), unsent: optional(list(DELIVERY_FORM)) });

const pathIn = (state: string): string => join(state, "alerts.json");

export const hasHook = (scripts: string): boolean =>
  attempt(() => readEntry(scripts, HOOK_NAME))?.isExecutable ?? false;

export function readAlertState(state: string | undefined): AlertState {
  return (state !== undefined && attempt(() => FORM.read(JSON.parse(readFileSync(pathIn(state), "utf8")), "it"))) || {};
}

/** If the write fails, the old file is deleted so that no alert is sent twice. The state then lives only in memory. */
export function writeAlertState(state: string | undefined, alerts: AlertState): void {
  if (state === undefined || !mayWrite()) return;
  const write = (): true => {
    makeStateFolder(state);
    replaceFile(pathIn(state), `${JSON.stringify({ version: 1, ...Object(FORM.write(alerts)) })}\n`, UNSYNCED);
    return true;
  };
  const isNeeded = alerts.failure !== undefined || Boolean(alerts.unsent?.length);
  if (!isNeeded || !attempt(write)) attempt(() => rmSync(pathIn(state), { force: true }));
}
