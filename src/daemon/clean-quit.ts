/** Notes a clean shutdown that the journal had no room for. An empty file still fits on a full disk. */
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { attempt } from "../base/errors";
import type { Instance } from "../instance/instance";
import { mayWrite } from "../instance/write-check";

const pathOf = ({ state }: Instance): string => join(state, "clean-quit");

export function noteCleanQuit(instance: Instance): void {
  if (mayWrite()) attempt(() => writeFileSync(pathOf(instance), "", { mode: 0o600 }));
}

/** Whether the last supervisor left the note. It is removed, so that it cannot hide a later crash. */
export function takeCleanQuit(instance: Instance): boolean {
  return attempt(() => rmSync(pathOf(instance)) ?? true) ?? false;
}
