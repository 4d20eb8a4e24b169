/** What `doctor` checks of permissions, free space and mounts. */

import { accessSync, constants, existsSync, statfsSync } from "node:fs";
import { dirname } from "node:path";
import { isMountedNoexec } from "../../../native";
import { attempt, describeError } from "../../base/errors";
import { networkFileSystem, statIfExists } from "../../base/files";
import { shellQuote } from "../../base/shell";
import { formatSize } from "../../base/units";
import type { Instance } from "../../instance/instance";
import { logPath } from "../../logs/paths";
import { roomOf } from "../../logs/room";
import { sharedEnvFileOf } from "../../script/environment";
import { knownNames } from "../parse/known-names";
import { caution, type Finding, ok, problem } from "./finding";

const LOW_SPACE = 100 * 1024 * 1024;
const LARGE_LOG = 1024 * 1024;
const NO_SPACE = 1024 * 1024;

const nearestExisting = (path: string): string => (existsSync(path) ? path : nearestExisting(dirname(path)));

/** Which of the permission bits in `mask` a path has. */
export const modeBits = (path: string, mask: number): number => (attempt(() => statIfExists(path))?.mode ?? 0) & mask;

function* checkPermissions({ journal, scripts, state }: Instance): Generator<Finding> {
  for (const path of new Set([journal, state].map(nearestExisting))) {
    try {
      accessSync(path, constants.R_OK | constants.W_OK);
    } catch (error) {
      yield problem(
        `${path} cannot be written: ${describeError(error)}`,
        "Make sure that you own it and can write to it, or choose another journal with -j.",
      );
    }
  }
  if (modeBits(scripts, 0o002)) yield problem(`anyone may change ${scripts}`, `Run: chmod go-w ${shellQuote(scripts)}`);
  for (const path of [journal, state, sharedEnvFileOf(scripts)]) {
    if (modeBits(path, 0o077)) yield caution(`${path} is open to other users`, `Run: chmod go= ${shellQuote(path)}`);
  }
}

function checkSpace(folder: string): Finding {
  const { bavail, bsize, files, ffree } = statfsSync(folder);
  const free = files > 0 && ffree === 0 ? 0 : bavail * bsize;
  const text = `${formatSize(free)} of space is free for the journal and logs`;
  if (free >= LOW_SPACE) return ok(text);
  return (free < NO_SPACE ? problem : caution)(
    text,
    `Free some space in ${folder}; on a full disk, output and events are dropped.`,
  );
}

function checkLogs(instance: Instance): Finding {
  const logs = (attempt(() => knownNames(instance)) ?? []).map((name) => ({
    name,
    room: roomOf(logPath(instance.logs, name)),
  }));
  const [largest] = logs.sort((a, b) => b.room - a.room);
  const total = `logs take ${formatSize(logs.reduce((sum, { room }) => sum + room, 0))}`;
  if (!largest || largest.room < LARGE_LOG) return ok(total);
  return ok(`${total}; "cronmon logs ${shellQuote(largest.name)} --clear" frees ${formatSize(largest.room)} of that`);
}

export function* checkStorage(instance: Instance): Generator<Finding> {
  const permissions = [...checkPermissions(instance)];
  yield* permissions.length > 0 ? permissions : [ok("permissions are in order")];
  const folder = nearestExisting(dirname(instance.journal));
  yield checkSpace(folder);
  yield checkLogs(instance);
  const network = networkFileSystem(folder);
  if (network) {
    yield caution(
      `the journal is on ${network}, where ${network === "SMB" ? 'its lock keeps "cronmon events" from reading it' : "two hosts could run the same service at once if one of them loses its connection to the file server"}`,
      "Install the crontab on one host only, or put the journal on a local disk with -j.",
    );
  }
  if (attempt(() => isMountedNoexec(nearestExisting(instance.scripts)))) {
    yield problem(
      `${instance.scripts} is on a file system mounted noexec`,
      "No program can run from there. Choose a scripts folder on another file system with -s.",
    );
  }
}
