/** Finds the lines that were imported from the crontab and are still in it. */
import { join } from "node:path";
import { attempt } from "../../base/errors";
import { shellQuote } from "../../base/shell";
import type { Status } from "../../control/protocol";
import { readCrontabFile } from "../../convert/crontab";
import { isSkipped, type Program } from "../../convert/program";
import { IMPORTED_FROM } from "../../convert/script-text";
import { readCrontab } from "../../cron/crontab";
import type { Instance } from "../../instance/instance";
import { readHead } from "../../script/inspect";
import { caution, type Finding, note } from "./finding";

/** Matches crontab lines by their command, since line numbers change with each edit, and a script may be renamed. */
export function* checkImportedLines({ scripts }: Instance, { services }: Status): Generator<Finding> {
  const imports = services.flatMap((service) => {
    const text = attempt(() => readHead(join(scripts, service.name))) ?? "";
    return text.includes(`\n${IMPORTED_FROM}`) ? [{ ...service, text }] : [];
  });
  if (imports.length === 0) return;
  // If the crontab cannot be read, `checkCron` reports that.
  const found = attempt(() => readCrontabFile({ path: "-", text: Buffer.from(readCrontab(), "latin1").toString() }));
  const jobs = (found ?? []).filter((one): one is Program => !isSkipped(one));
  for (const { name, text, reason_code: code } of imports) {
    if (!jobs.some(({ command }) => text.includes(`\n${command}\n`))) continue;
    const cure = 'Run "crontab -e" and delete that line';
    const start = `cronmon start ${/^# cronmon: schedule/m.test(text) ? "--on-schedule " : ""}${shellQuote(name)}`;
    if (code === "imported" || code === "stopped-by-user" || code === "disabled")
      yield note(`${name} is stopped here, and its line is still in the crontab`, `${cure}, then run "${start}".`);
    else
      yield caution(`${name} runs twice, since the line that it was imported from is still in the crontab`, `${cure}.`);
  }
}
