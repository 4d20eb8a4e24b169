/** Takes an instance's locks, or takes them over in an upgrade, and then runs its supervisor. */
import { closeSync } from "node:fs";
import { unblockSignals } from "../../native";
import { resumeClock, sleep } from "../base/clock";
import { attempt, describeError, errorCode, isDiskFault } from "../base/errors";
import { makePrivateFolder, statIfExists } from "../base/files";
import { signalNumber } from "../base/signals";
import { printable } from "../base/text";
import { writeStderrNow } from "../base/unblocking-output";
import { type Claim, claimHolder, describeLeftBehind, formerHolder, takeClaim } from "../control/claim";
import { request } from "../control/client";
import type { Status } from "../control/protocol";
import type { Instance } from "../instance/instance";
import { warning } from "../journal/events";
import { adoptJournal, FileJournal } from "../journal/file";
import { JournalLockedError } from "../journal/lock";
import { readPreviousState } from "../journal/previous-state";
import { HumanWriter, MultiWriter } from "../journal/writers";
import { isDown, SERVICE_VARIABLES } from "./background";
import { nameProcess } from "./guard-duty";
import type { Handover, Mode } from "./handover/handover";
import { receiveHandover } from "./handover/transfer";
import { folderConflict } from "./rivals";
import { SupervisorProcess } from "./supervisor-process";
import { BLOCKED_SIGNALS } from "./upgrade";

const LOCK_TRIES = 4;

/** Undefined if another process holds the journal. */
async function openJournal(path: string, onFault: (message: string) => void): Promise<FileJournal | undefined> {
  for (let tries = 1; ; tries++) {
    try {
      return FileJournal.open(path, { onFault });
    } catch (cause) {
      if (!(cause instanceof JournalLockedError)) {
        const cure = errorCode(cause) === "ENOLCK" ? "; choose a file system with locks, using -j" : "";
        throw new Error(`cannot lock the journal ${path}: ${describeError(cause)}${cure}`, { cause });
      }
    }
    // Retry, since a command that tests the lock holds it for an instant.
    if (tries === LOCK_TRIES) return undefined;
    await sleep(15);
  }
}

function makeScriptsFolder(path: string): void {
  try {
    if (statIfExists(path)?.isDirectory() === false)
      throw new Error("it is a file; -s takes the folder that holds the scripts");
    makePrivateFolder(path);
  } catch (cause) {
    if (!isDiskFault(cause))
      throw new Error(`cannot use ${path} as the scripts folder: ${describeError(cause)}`, { cause });
  }
}

async function sayAlreadyRunning(instance: Instance): Promise<void> {
  writeStderrNow("cronmon is already running\n");
  const holder = claimHolder(instance);
  if (holder?.isLeftBehind) writeStderrNow(`cronmon: ${printable(describeLeftBehind(holder))}\n`);
  if (!instance.isScriptsGiven) return;
  const status = await request<Status>(instance, "/status", { timeout: 1000 }).catch(() => undefined);
  const conflict = status && folderConflict(instance, status.supervisor.scripts);
  if (conflict) writeStderrNow(`cronmon: ${printable(conflict.text)}. ${conflict.cure}\n`);
}

/** Bun cannot listen on a descriptor, so release the claim and take it again. The flock keeps rivals out meanwhile. */
async function retakeClaim({ instance, claim: fd }: Handover, onRepairRequest: () => string): Promise<Claim> {
  if (fd !== undefined) closeSync(fd);
  for (let tries = 0; tries < 100; tries++) {
    const claim = await takeClaim(instance, onRepairRequest);
    if (claim) return claim;
    await sleep(10);
  }
  return { fd: undefined, release() {} };
}

/** Supervises until told to stop. Resolves with the exit code. */
export async function supervise(asked: Instance, askedMode: Mode): Promise<number> {
  const { promise: stopRequest, resolve: requestStop } = Promise.withResolvers<void>();
  for (const signal of ["SIGTERM", "SIGINT"]) process.on(signal, () => requestStop());
  process.on("SIGHUP", () => {});
  // An upgrade blocks these signals, and whoever started cronmon may have blocked them too.
  unblockSignals([...BLOCKED_SIGNALS, signalNumber("SIGCHLD")]);
  nameProcess("cronmon");
  // A binary of Bun's cannot start in a folder that has been deleted, and an upgrade starts one in this process.
  process.chdir("/");
  for (const name of SERVICE_VARIABLES) delete process.env[name];
  const handover = receiveHandover();
  const { instance, mode } = handover ?? { instance: asked, mode: askedMode };
  if (handover) resumeClock(handover.clock);

  const human = new HumanWriter({ write: mode.isBackground ? () => {} : writeStderrNow }, "stderr");
  const onFault = (message: string): void => human.write(warning("journal", message));
  let running: SupervisorProcess | undefined;
  const repair = (): string => running?.repair() ?? "";
  const claim = await (handover ? retakeClaim(handover, repair) : takeClaim(instance, repair));
  const file = handover
    ? adoptJournal(instance.journal, { onFault }, handover.journal)
    : claim && !formerHolder(instance) && (await openJournal(instance.journal, onFault));
  if (!claim || !file) {
    claim?.release();
    await sayAlreadyRunning(instance);
    // With --exit-with, 0 would say that the service has run and succeeded.
    return !mode.isBackground && mode.exitWith !== undefined ? 1 : 0;
  }
  try {
    if (!handover && mode.isBackground && isDown(instance)) return 0;
    if (!handover) makeScriptsFolder(instance.scripts);
    const previous = handover ? undefined : attempt(() => readPreviousState(file));
    const journal = new MultiWriter(file, human);
    const crash = new Promise<never>((_, reject) => {
      for (const event of ["uncaughtException", "unhandledRejection"]) process.on(event, reject);
    });
    running = new SupervisorProcess({ instance, mode, claim, file, journal, previous, handover, requestStop });
    return await Promise.race([running.runUntil(stopRequest), crash]).then(
      () => running?.exitCode ?? 0,
      // No `monitor quit`: the guard ends the services, and the next start knows that this one crashed.
      (error: unknown) => {
        journal.write(warning("supervisor", `uncaught exception: ${(error instanceof Error && error.stack) || error}`));
        return 1;
      },
    );
  } finally {
    file.close();
    claim.release();
  }
}
