/** What is known of alerts beyond the life of one supervisor. It stands in `alerts.json`. */
import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { attempt } from "../base/errors";
import { replaceFile, UNSYNCED } from "../base/files";
import { number, object, optional, text } from "../base/form";
import { readEntry } from "../folder/scan";
import { makeStateFolder } from "../instance/instance";
import { mayWrite } from "../instance/write-check";
import { HOOK_NAME } from "../script/names";

export interface HookFailure {
  /** On the wall clock. */
  readonly time: number;
  readonly reason: string;
}

export interface AlertState {
  /** Set from a failure of the hook until it has worked again. */
  readonly failure?: HookFailure | undefined;
}

const FORM = object<AlertState>({ failure: optional(object<HookFailure>({ time: number, reason: text })) });

const pathIn = (state: string): string => join(state, "alerts.json");

export const hasHook = (scripts: string): boolean =>
  attempt(() => readEntry(scripts, HOOK_NAME))?.isExecutable ?? false;

export function readAlertState(state: string | undefined): AlertState {
  return (state !== undefined && attempt(() => FORM.read(JSON.parse(readFileSync(pathIn(state), "utf8")), "it"))) || {};
}

/** On a full disk it is left as it was, and the supervisor's own memory serves. */
export function writeAlertState(state: string | undefined, alerts: AlertState): void {
  if (state === undefined || !mayWrite()) return;
  attempt(() => {
    if (!alerts.failure) return rmSync(pathIn(state), { force: true });
    makeStateFolder(state);
    replaceFile(pathIn(state), `${JSON.stringify({ version: 1, ...Object(FORM.write(alerts)) })}\n`, UNSYNCED);
  });
}
