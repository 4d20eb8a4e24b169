/** What `doctor` checks of the supervisor, the scripts and the state of each service. */

import { existsSync, readFileSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { attempt, describeError } from "../../base/errors";
import { shellQuote } from "../../base/shell";
import { decodeText, plural } from "../../base/text";
import { needsRestartToUpgrade, upgradeCommand } from "../../control/older-releases";
import type { ServiceStatus, Status } from "../../control/protocol";
import { findRivals, folderConflict } from "../../daemon/rivals";
import { type Entry, listFolder, readEntry } from "../../folder/scan";
import type { Instance } from "../../instance/instance";
import { explainForcedStop } from "../../process/stop-progress";
import { strayDirectiveLines } from "../../script/directives";
import { readEnvFile } from "../../script/env-file";
import { envFilesOf, sharedEnvFileOf } from "../../script/environment";
import { inspect } from "../../script/inspect";
import { describeParked, HOOK_NAME } from "../../script/names";
import { readScript } from "../../script/prepare";
import type { ServiceRecord } from "../../service/record";
import { NEVER_DUE } from "../../service/schedule";
import { sentenceOf } from "../../service/sentences";
import { Dependencies } from "../../supervisor/dependencies";
import { storedRecords } from "../../supervisor/store";
import { caution, type Finding, ok, problem } from "./finding";
import { modeBits } from "./storage";

const LARGEST_SEARCHED_SCRIPT = 16 * 1024 * 1024;

export function checkSupervisor({ supervisor }: Status): Finding {
  const { running, reachable, reason, pid, upgrade_pending } = supervisor;
  if (!running) return problem("the supervisor is not running", 'Run "cronmon up".');
  if (!reachable) return problem(reason ?? "", 'Once that is put right, "cronmon status" shows the services again.');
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

function* checkScript({ name, path, isExecutable }: Entry): Generator<Finding> {
  if (!isExecutable) {
    yield caution(`${name} is not executable, so it does not run`, `If it should, run: chmod +x ${shellQuote(path)}`);
    return;
  }
  const parked = describeParked(dirname(path), name);
  if (parked) yield caution(parked.text, parked.cure);
  const { problem: cause, configuration } = readScript(path);
  for (const file of configuration && !cause ? envFilesOf(configuration.settings) : []) yield* checkEnvFile(file);
  if (cause) yield problem(`${name}: ${cause.text}`, "Put that right, and cronmon starts it by itself.");
  if (modeBits(path, 0o002)) yield problem(`anyone may change ${path}`, `Run: chmod go-w ${shellQuote(path)}`);

  const inspection = attempt(() => inspect(path));
  if (!inspection?.head) return;
  if (inspection.faults.length > 0) {
    yield caution(
      `${name} has ${inspection.faults.join(" and ")}, so a cleaned copy runs`,
      "Save it as UTF-8 with LF line ends and #! first.",
    );
  }
  if (statSync(path).size > LARGEST_SEARCHED_SCRIPT) return;
  for (const line of strayDirectiveLines(decodeText(readFileSync(path)), inspection.head)) {
    yield problem(
      `${path}:${line}: this directive is too far down to count`,
      "Move it into the opening comments, above any code and within the first 64 KiB.",
    );
  }
}

function* checkDependencies(entries: readonly Entry[]): Generator<Finding> {
  const declared = new Map(
    entries.map(({ name, path }) => [name, readScript(path).configuration?.settings.after ?? []]),
  );
  const dependencies = new Dependencies(declared);
  for (const name of declared.keys()) {
    const cycle = dependencies.cycleThrough(name);
    if (cycle)
      yield problem(
        `${name}: ${sentenceOf({ code: "dependency-cycle", names: cycle })}`,
        'Remove one of those "after" directives.',
      );
    for (const needed of dependencies.of(name).filter((other) => !declared.has(other))) {
      yield problem(
        `${name} comes after "${needed}", which is not a service`,
        "Correct the name, or add that service.",
      );
    }
  }
}

function* checkEnvFile(path: string): Generator<Finding> {
  if (!existsSync(path)) return;
  try {
    const { variables, problems, doubts } = readEnvFile(path);
    for (const text of problems) yield problem(text, "Correct that line.");
    for (const text of doubts) yield caution(text, "Correct that line.");
    if (/(^|:)~/.test(variables.get("PATH") ?? "")) {
      yield caution(`PATH in ${path} has a ~, and nothing in that file is expanded`, "Write the folders out in full.");
    }
  } catch (error) {
    yield problem(`${path} is skipped: ${describeError(error)}`, "Make it a text file that you can read.");
  }
}

function* checkState(
  { name, state, reason, problem: unused, last_failure, next_run }: ServiceStatus,
  { forcedStop }: ServiceRecord,
  scripts: string,
): Generator<Finding> {
  const seeLogs = `See: cronmon logs ${shellQuote(name)}`;
  if (state === "backoff" || state === "failed") yield problem(`${name} is not running: ${reason}`, seeLogs);
  else if (last_failure) yield problem(`the last run of ${name} failed: ${last_failure}`, seeLogs);
  if (state === "scheduled" && !next_run)
    yield problem(`${name}: ${NEVER_DUE}`, "Write out that field's days, as in 0,2,4,6.");
  // The script's own check has the problems that show in the file.
  if (unused && !readScript(join(scripts, name)).problem)
    yield problem(
      `the last edit of ${name} is not applied: ${unused}`,
      "Put that right, and cronmon applies it by itself.",
    );
  if (forcedStop) {
    const { what, cure } = explainForcedStop(forcedStop);
    yield caution(`at the last stop of ${name}, ${what}`, `To cure that, ${cure}.`);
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
    for (const entry of [...entries.values(), ...(hook ? [hook] : [])]) findings.push(...checkScript(entry));
    findings.push(...checkDependencies([...entries.values()]), ...checkEnvFile(sharedEnvFileOf(scripts)));
  } catch (error) {
    findings.push(
      problem(
        `cannot read ${scripts}: ${describeError(error)}`,
        "Put it back, make it anew, or choose another with -s.",
      ),
    );
  }
  const stored = storedRecords(state);
  for (const service of status.services) findings.push(...checkState(service, stored(service.name).record, scripts));
  yield* findings.length > 0 ? findings : [ok(`${plural(count, "script")} in ${scripts}, with nothing amiss`)];
}
