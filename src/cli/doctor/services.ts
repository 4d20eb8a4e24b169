/** What `doctor` checks of the supervisor, the scripts and the state of each service. */

import { existsSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { attempt, describeError } from "../../base/errors";
import { shellQuote } from "../../base/shell";
import { plural } from "../../base/text";
import { needsRestartToUpgrade, upgradeCommand } from "../../control/older-releases";
import type { ServiceStatus, Status } from "../../control/protocol";
import { findRivals, folderConflict } from "../../daemon/rivals";
import { type Entry, listFolder, readEntry } from "../../folder/scan";
import type { Instance } from "../../instance/instance";
import { logPath } from "../../logs/paths";
import { explainForcedStop } from "../../process/stop-progress";
import { readEnvFile } from "../../script/env-file";
import { envFilesOf, sharedEnvFileOf } from "../../script/environment";
import { describeParked, HOOK_NAME } from "../../script/names";
import { readScript } from "../../script/prepare";
import type { ServiceRecord } from "../../service/record";
import { NEVER_DUE } from "../../service/schedule";
import { storedRecords } from "../../supervisor/store";
import { describeAlertFailure } from "../view/status-table";
import { caution, type Finding, ok, problem } from "./finding";
import { checkOrder, checkScript, type ScriptFinding } from "./script-check";
import { modeBits } from "./storage";

export function checkSupervisor({ supervisor }: Status): Finding {
  const { running, reachable, reason, pid, upgrade_pending } = supervisor;
  if (!running) return problem("the supervisor is not running", 'Run "cronmon up".');
  if (!reachable) return problem(reason ?? "", 'When you have fixed that, "cronmon status" shows the services again.');
  if (upgrade_pending)
    return caution(
      "the cronmon on disk is not the one that is running",
      `Run "${upgradeCommand(needsRestartToUpgrade(supervisor.version))}".`,
    );
  return ok(`the supervisor is running (pid ${pid})`);
}

export function checkConflicts(asked: Instance, { supervisor: { reachable, scripts } }: Status): Finding[] {
  const conflicts = [reachable && folderConflict(asked, scripts), ...findRivals({ ...asked, scripts })];
  return conflicts.flatMap((conflict) => (conflict ? problem(conflict.text, conflict.cure) : []));
}

export function checkAlerts({ supervisor: { alert_failure } }: Status, { logs }: Instance): Finding[] {
  if (!alert_failure) return [];
  return [
    problem(
      describeAlertFailure(alert_failure),
      `Its output is in ${logPath(logs, HOOK_NAME)}. Fix it with "cronmon edit ${HOOK_NAME}", and try it with "cronmon test-alert".`,
    ),
  ];
}

function asFinding({ file, line, level, cause, publicCause = cause, cure }: ScriptFinding): Finding {
  const advice = cure
    ? `${cure[0]?.toUpperCase()}${cure.slice(1)}.`
    : "Fix that. cronmon notices the change by itself.";
  return (level === "mistake" ? problem : caution)(`${file}:${line}: ${publicCause}`, advice);
}

function* checkEntry({ name, path, isExecutable }: Entry, envFiles: Set<string>): Generator<Finding> {
  if (!isExecutable) {
    yield caution(`${name} is not executable, so it does not run`, `If it should, run: chmod +x ${shellQuote(path)}`);
    return;
  }
  const parked = describeParked(dirname(path), name);
  if (parked) yield caution(parked.text, parked.cure);
  const { problem: cause, configuration } = readScript(path);
  for (const file of configuration && !cause ? envFilesOf(configuration.settings) : []) envFiles.add(file);
  if (modeBits(path, 0o002)) yield problem(`anyone may change ${path}`, `Run: chmod go-w ${shellQuote(path)}`);
  yield* checkScript(path).map(asFinding);
}

/** A file of another user, such as one in /etc, is not the reader's to protect. */
function* checkPrivacy(path: string): Generator<Finding> {
  const stats = attempt(() => statSync(path));
  if (!stats || stats.uid !== process.getuid?.() || !(stats.mode & 0o044)) return;
  yield caution(
    `other users can read the env file ${path}`,
    `If it holds a password or another secret, run: chmod go= ${shellQuote(path)}`,
  );
}

function* checkVariables(path: string): Generator<Finding> {
  if (!existsSync(path)) return;
  try {
    const { variables, problems, doubts } = readEnvFile(path);
    for (const text of problems) yield problem(text, "Correct that line.");
    for (const text of doubts) yield caution(text, "Correct that line.");
    if (/(^|:)~/.test(variables.get("PATH") ?? "")) {
      yield caution(
        `PATH in ${path} has a ~, but cronmon does not expand ~ in an env file`,
        "Write the full path of each folder.",
      );
    }
  } catch (error) {
    yield problem(`${path} is skipped: ${describeError(error)}`, "Make it a text file that you can read.");
  }
}

function* checkState(
  {
    name,
    replica_of,
    state,
    reason,
    problem: unused,
    last_failure,
    next_run,
    trouble,
    reason_code,
    ping_failure,
  }: ServiceStatus,
  { forcedStop }: ServiceRecord,
  scripts: string,
): Generator<Finding> {
  const seeLogs = `See: cronmon logs ${shellQuote(name)}`;
  if (state === "backoff" || state === "failed") yield problem(`${name} is not running: ${reason}`, seeLogs);
  else if (last_failure) yield problem(`the last run of ${name} failed: ${last_failure}`, seeLogs);
  else if (
    trouble &&
    !unused &&
    (state === "running" || state === "stopping" || ["cannot-listen", "name-clash"].includes(reason_code ?? ""))
  )
    yield problem(`${name} has a problem: ${trouble}`, seeLogs);
  if (state === "scheduled" && !next_run)
    yield problem(`${name}: ${NEVER_DUE}`, "Write the field that begins with * as a list of days, such as 0,2,4,6.");
  // A problem that shows in the file itself is already reported by the check of the script.
  if (unused && !readScript(join(scripts, replica_of ?? name)).problem)
    yield problem(
      `the last edit of ${name} is not applied: ${unused}`,
      "Fix that. cronmon then applies the edit by itself.",
    );
  if (ping_failure)
    yield problem(
      `the pings of ${name} do not arrive: ${ping_failure.reason}`,
      "Check its ping URL. If you use a proxy, also check variables such as https_proxy.",
    );
  if (forcedStop) {
    const { what, cure } = explainForcedStop(forcedStop);
    yield caution(`at the last stop of ${name}, ${what}`, `To prevent that, ${cure}.`);
  }
}

export function* checkServices({ scripts, state }: Instance, status: Status): Generator<Finding> {
  const findings: Finding[] = [];
  let count = 0;
  try {
    const { entries, garbled } = listFolder(scripts);
    const hook = readEntry(scripts, HOOK_NAME);
    count = entries.size;
    for (const name of garbled) findings.push(problem(`"${name}" is not run: its name is not UTF-8`, "Rename it."));
    const envFiles = new Set<string>();
    for (const entry of [...entries.values(), ...(hook ? [hook] : [])]) findings.push(...checkEntry(entry, envFiles));
    // The shared file has checks of its own.
    envFiles.delete(sharedEnvFileOf(scripts));
    for (const file of envFiles) findings.push(...checkVariables(file), ...checkPrivacy(file));
    const enabled = [...entries.values()].filter(({ isExecutable }) => isExecutable).map(({ name }) => name);
    findings.push(...checkOrder(scripts, enabled).map(asFinding), ...checkVariables(sharedEnvFileOf(scripts)));
  } catch (error) {
    findings.push(
      problem(
        `cannot read ${scripts}: ${describeError(error)}`,
        "Restore the folder, create it again, or choose another folder with -s.",
      ),
    );
  }
  const stored = storedRecords(state);
  for (const service of status.services) findings.push(...checkState(service, stored(service.name).record, scripts));
  yield* findings.length > 0 ? findings : [ok(`${plural(count, "script")} in ${scripts}, and no problem was found`)];
}
