import { attempt } from "../base/errors";
import { type Instance, instanceFlags, instanceHash } from "../base/instance";
import { executablePath, GUARD_COMMAND } from "../base/self";
import { writeStderrNow } from "../base/stderr";
import { plural, printable } from "../base/text";
import { createRouter } from "../control/routes";
import { ControlServer } from "../control/server";
import { RESCAN_INTERVAL } from "../folder/folder";
import { type Journaler, warning } from "../journal/events";
import type { FileJournal } from "../journal/file";
import type { PreviousState } from "../journal/previous-state";
import { Guard } from "../process/guard";
import { instanceKey, markSelf, SUPERVISOR } from "../process/mark";
import { ProcessTracker } from "../process/tracker";
import { STABLE_RUN } from "../service/step";
import { Supervisor } from "../supervisor/supervisor";
import { isDown } from "./background";
import { Footprint } from "./footprint";
import { SWEEP_ONLY } from "./guard-duty";
import { describeUncleanEnd, leftoverFinder, sweepUp } from "./recovery";

/** In the background, `deaths` is how many supervisors in a row have died young before this one. */
export type Mode = { readonly isBackground: false } | { readonly isBackground: true; readonly deaths: number };

interface Books {
  readonly file: FileJournal;
  readonly journal: Journaler;
  readonly previous: PreviousState | undefined;
}

/** The supervisor as the cronmon command runs it: a subreaper, with a guard and a socket. */
export class RunningSupervisor {
  readonly #instance: Instance;
  readonly #mode: Mode;
  readonly #file: FileJournal;
  readonly #supervisor: Supervisor;
  readonly #guard: Guard;
  readonly #server: ControlServer;
  readonly #requestStop: () => void;
  #footprint: Footprint | undefined;

  constructor(instance: Instance, mode: Mode, { file, journal, previous }: Books, requestStop: () => void) {
    this.#instance = instance;
    this.#mode = mode;
    this.#file = file;
    this.#requestStop = requestStop;
    const warn = (component: string) => (message: string) => journal.write(warning(component, message));

    let generation: number | undefined;
    const finder = leftoverFinder(instance, (other) => other !== generation);
    const leftovers = finder.find();
    generation = finder.freeGeneration();
    const mark = { instance: instanceKey(instanceHash(instance)), generation, owner: SUPERVISOR };
    markSelf(mark);

    const tracker = new ProcessTracker({ ...mark, adoptsOrphans: true, canCallSelf: true });
    const supervisor = new Supervisor({ scripts: instance.scripts, state: instance.state, journal, tracker });
    this.#supervisor = supervisor;
    const callback = [GUARD_COMMAND, ...instanceFlags(instance), String(generation), executablePath()];
    this.#guard = new Guard(mark, callback, mode.isBackground ? String(mode.deaths) : SWEEP_ONLY, warn("guard"));
    this.#server = new ControlServer(instance, createRouter(instance, supervisor, requestStop), warn("control"));

    if (!tracker.adoptsOrphans)
      warn("process")("this system lets cronmon adopt no orphans, so it polls for them instead");
    if (previous && !previous.quitCleanly) {
      const reason = describeUncleanEnd(previous);
      warn("supervisor")(reason);
      supervisor.context.notifier.raise({ service: "", event: "unclean-exit", reason });
    }
    if (leftovers.length === 0) return;
    warn("supervisor")(`stopping ${plural(leftovers.length, "process", "processes")} left by the last run`);
    const { sweep, done } = sweepUp(instance, finder, leftovers, () => supervisor.reconsider());
    supervisor.waitFor(sweep);
    void done.then((stuck) => {
      const pids = stuck.map(({ process }) => process.pid).join(", ");
      if (pids)
        warn("process")(`SIGKILL has not ended pid ${pids} of the last run; its service waits until it is gone`);
    });
  }

  /** Brings back the journal and the socket if they are gone. Returns why there is no socket, if there is none. */
  repair(): string {
    this.#file.repair();
    this.#server.repair();
    return this.#server.problem ?? "";
  }

  async runUntil(stopRequest: Promise<void>): Promise<void> {
    const supervisor = this.#supervisor;
    const { isBackground } = this.#mode;
    process.on("SIGHUP", () => void supervisor.folder.rescan());
    const chores = setInterval(() => this.#doChores(), RESCAN_INTERVAL);
    const proven = setTimeout(() => isBackground && this.#guard.instruct("0"), STABLE_RUN);
    const settleIn = (): void => {
      this.#hintIfEmpty();
      this.#footprint = attempt(() => new Footprint());
    };
    await Promise.race([stopRequest, supervisor.start().then(settleIn)]);

    await stopRequest;
    clearInterval(chores);
    clearTimeout(proven);
    this.#guard.instruct(SWEEP_ONLY);
    await supervisor.stop();
    await Promise.all([this.#server.close(), this.#guard.dismiss()]);
  }

  #doChores(): void {
    // On a shared home, this is how a `down` from another host arrives.
    if (this.#mode.isBackground && isDown(this.#instance)) this.#requestStop();
    this.repair();
    this.#supervisor.tidy();
    attempt(() => this.#footprint?.trimIfCalm());
  }

  #hintIfEmpty(): void {
    const { scripts, arriving, path } = this.#supervisor.folder;
    if (this.#mode.isBackground || arriving.length > 0 || scripts.values().some((script) => script.isExecutable))
      return;
    const how = scripts.size > 0 ? "None of its files is executable: chmod +x one" : "Put an executable file there";
    writeStderrNow(`No services yet in ${printable(path)}\n${how}, or run: cronmon add NAME -- COMMAND\n`);
  }
}
