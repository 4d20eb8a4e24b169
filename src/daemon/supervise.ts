import { sleep } from "../base/clock";
import { attempt, describeError, errorCode, isDiskFault } from "../base/errors";
import { makePrivateFolder, statIfExists } from "../base/files";
import type { Instance } from "../base/instance";
import { writeStderrNow } from "../base/stderr";
import { takeClaim } from "../control/claim";
import { warning } from "../journal/events";
import { FileJournal } from "../journal/file";
import { JournalLockedError } from "../journal/lock";
import { readPreviousState } from "../journal/previous-state";
import { HumanWriter, MultiWriter } from "../journal/writers";
import { isDown, SERVICE_VARIABLES } from "./background";
import { nameProcess } from "./guard-duty";
import { type Mode, RunningSupervisor } from "./running";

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
    // A command that only wants to know if it is held has it for an instant.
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

/** Supervises until told to stop. Resolves with the exit code. */
export async function supervise(instance: Instance, mode: Mode): Promise<number> {
  const stopRequest = Promise.withResolvers<void>();
  for (const signal of ["SIGTERM", "SIGINT"]) process.on(signal, () => stopRequest.resolve());
  process.on("SIGHUP", () => {});
  nameProcess("cronmon");
  for (const name of SERVICE_VARIABLES) delete process.env[name];

  const human = new HumanWriter({ write: mode.isBackground ? () => {} : writeStderrNow }, "stderr");
  const knocks = { answer: (): string => "" };
  const claim = await takeClaim(instance, () => knocks.answer());
  const file = claim && (await openJournal(instance.journal, (message) => human.write(warning("journal", message))));
  if (!claim || !file) {
    writeStderrNow("cronmon is already running\n");
    return 0;
  }
  try {
    if (mode.isBackground && isDown(instance)) return 0;
    makeScriptsFolder(instance.scripts);
    const previous = attempt(() => readPreviousState(file));
    const journal = new MultiWriter(file, human);
    const crash = new Promise<never>((_, reject) => {
      for (const event of ["uncaughtException", "unhandledRejection"]) process.on(event, reject);
    });
    const running = new RunningSupervisor(instance, mode, { file, journal, previous }, stopRequest.resolve);
    knocks.answer = () => running.repair();
    return await Promise.race([running.runUntil(stopRequest.promise), crash]).then(
      () => 0,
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
