/** Joins the supervisor to what only the cronmon command has: a guard, a socket, chores and upgrades. */

import { Alarm, nextTurn, systemClock, within } from "../base/clock";
import { attempt, describeError } from "../base/errors";
import { networkFileSystem } from "../base/files";
import { plural, printable } from "../base/text";
import { UnblockingOutput, writeStderrNow } from "../base/unblocking-output";
import type { Claim } from "../control/claim";
import { type Ping, RequestError, type UpgradeBegun } from "../control/protocol";
import { Api, type Daemon } from "../control/routes";
import { ControlServer } from "../control/server";
import { nextRound } from "../folder/folder";
import { hasRecordedPaths, type KnownPath, recordPaths } from "../instance/identity";
import { type Instance, instanceFlags } from "../instance/instance";
import { executablePath, GUARD_COMMAND, installedRevision, selfCommand, VERSION } from "../instance/self";
import { mayWrite } from "../instance/write-check";
import { type Journaler, warning } from "../journal/events";
import { type FileJournal, saveJournal } from "../journal/file";
import type { PreviousState } from "../journal/previous-state";
import { dismissFormerGuard, Guard } from "../process/guard";
import { HiddenList } from "../process/hidden";
import type { Leftover, LeftoverFinder } from "../process/leftovers";
import { type Mark, markSelf, OUTER, SUPERVISOR } from "../process/mark";
import { hidesProcesses } from "../process/proc";
import { ProcessTracker } from "../process/tracker";
import { STABLE_RUN } from "../service/queries";
import { closeSupervisor, type LinuxSupervisor, openSupervisor, saveSupervisor } from "../supervisor/lifetime";
import { isDown } from "./background";
import { noteCleanQuit, takeCleanQuit } from "./clean-quit";
import { endOfService } from "./exit-with";
import { Footprint } from "./footprint";
import { takeForcedStops } from "./forced-stops";
import { SWEEP_ONLY } from "./guard-duty";
import { HANDOVER_FORMAT, type Handover, type Mode, type Ticks } from "./handover/handover";
import { hostLimits } from "./host-limits";
import { describeSurvivors, describeUncleanEnd, findLeftovers, hiddenListOf, keyOfPath, sweepUp } from "./recovery";
import { findRivals } from "./rivals";
import { SharedHome } from "./shared-home";
import { checkSuccessor, programOf, replaceProgram, type Successor } from "./upgrade";
import { ZoneWatch } from "./zone-watch";

/** How long an upgrade waits for the commands that are under way. */
const COMMAND_PATIENCE = 2000;

/** What the process has acquired before it begins to supervise. */
export interface Startup {
  readonly instance: Instance;
  readonly mode: Mode;
  readonly claim: Claim;
  readonly file: FileJournal;
  /** The file, and stderr. */
  readonly journal: Journaler;
  readonly previous: PreviousState | undefined;
  readonly handover: Handover | undefined;
  requestStop(): void;
}

/** The supervisor as the cronmon command runs it: a subreaper, with a guard and a socket. */
export class SupervisorProcess implements Daemon {
  readonly instance: Instance;
  readonly supervisor: LinuxSupervisor;
  readonly startedAt: number;
  readonly #startup: Startup;
  readonly #mark: Mark;
  readonly #guard: Guard;
  readonly #api: Api;
  readonly #server: ControlServer;
  readonly #formerPaths: readonly KnownPath[];
  readonly #revision = installedRevision();
  readonly #upgrades: number;
  readonly #zone: ZoneWatch;
  readonly #hidden: HiddenList | undefined;
  readonly #sharedHome: SharedHome | undefined;
  #hiddenTimer: Timer | undefined;
  #ticks: Ticks;
  #mode: Mode;
  #isUpgrading = false;
  #exitCode = 0;
  #recovery: Promise<unknown> | undefined;
  #footprint: Footprint | undefined;

  constructor(startup: Startup) {
    const { instance, mode, journal, previous, handover } = startup;
    this.instance = instance;
    this.#startup = startup;
    this.startedAt = handover?.supervisor.startedAt ?? Date.now();
    this.#mode = mode;
    this.#zone = new ZoneWatch(instance.scripts);
    this.#upgrades = handover ? handover.upgrades + 1 : 0;

    const { finder, leftovers, paths } = findLeftovers(instance, handover?.mark);
    const mark = handover?.mark ?? {
      instance: keyOfPath(instance.journal),
      generation: finder.freeGeneration(),
      runId: SUPERVISOR,
    };
    this.#mark = mark;
    this.#formerPaths = paths;
    markSelf(mark);
    this.#hidden = hidesProcesses() ? new HiddenList(hiddenListOf(instance), mark) : undefined;
    this.#sharedHome = networkFileSystem(instance.journal)
      ? new SharedHome(instance, startup.file, () => this.#giveWay())
      : undefined;
    this.#ticks = handover?.ticks ?? { last: null, expectedSince: Date.now() };
    recordPaths(instance, paths);

    const tracker = new ProcessTracker(
      { ...mark, carrier: OUTER, adoptsOrphans: true, canCallSelf: true, onReview: () => this.#listHiddenSoon() },
      handover?.tracker,
    );
    if (handover) journal.write({ type: "upgraded", data: { from: handover.version, version: VERSION } });
    const { scripts, state } = instance;
    const echo = !mode.isBackground && mode.echoes ? new UnblockingOutput(1) : undefined;
    this.supervisor = openSupervisor(
      { scripts, state, journal, tracker, echo, onNewPipes: () => this.#guard.renew() },
      handover?.supervisor,
    );
    const callback = [
      GUARD_COMMAND,
      ...instanceFlags(instance),
      `${mark.instance}.${mark.generation}.${process.pid}`,
      executablePath(),
    ];
    this.#guard = new Guard(
      mark,
      callback,
      mode.isBackground ? String(mode.deaths) : SWEEP_ONLY,
      () => this.supervisor.system.logs.pipes,
      this.#warner("guard"),
    );
    if (handover?.guard) dismissFormerGuard(handover.guard);
    this.#api = new Api(this);
    this.#server = new ControlServer(instance, this.#api.routes, this.#warner("control"));

    if (!tracker.adoptsOrphans)
      this.#warner("process")(
        "this system lets cronmon adopt no orphans, so cronmon looks regularly for processes that services leave behind; you do not need to do anything",
      );
    if (!takeCleanQuit(instance) && previous && !previous.quitCleanly) {
      const reason = describeUncleanEnd(previous);
      this.#warner("supervisor")(reason);
      this.supervisor.system.notifier.raise({ service: "", event: "unclean-exit", reason });
    }
    if (leftovers.length > 0) this.#recovery = this.#recover(finder, leftovers);
    else this.supervisor.noteKills(takeForcedStops(instance));
  }

  ping(): Ping {
    // `cronmon runs` asks this before it reads the files.
    this.supervisor.system.history.flush();
    return {
      pid: process.pid,
      stopping: this.supervisor.isStopping,
      upgrading: this.#isUpgrading,
      upgrades: this.#upgrades,
      disk_full: this.supervisor.system.disk.isFull,
      scripts: this.instance.scripts,
      last_tick: this.#ticks.last === null ? null : new Date(this.#ticks.last).toISOString(),
      ticks_expected_since: new Date(this.#ticks.expectedSince).toISOString(),
    };
  }

  noteCron(what: "tick" | "install"): void {
    this.#ticks =
      what === "tick" ? { ...this.#ticks, last: Date.now() } : { ...this.#ticks, expectedSince: Date.now() };
  }

  /** It is 1 if another host has taken over, and the service's code with `--exit-with`. */
  get exitCode(): number {
    return this.#sharedHome?.isLost ? 1 : this.#exitCode;
  }

  isUpgradePending(): boolean {
    return (installedRevision() ?? this.#revision) !== this.#revision;
  }

  shutDown(): void {
    this.#startup.requestStop();
  }

  /** Brings back the journal and the socket if they are gone. Returns why there is no socket, if there is none. */
  repair(): string {
    this.#startup.file.repair();
    this.#server.repair();
    if (mayWrite() && !hasRecordedPaths(this.instance)) recordPaths(this.instance, this.#formerPaths);
    return this.#server.problem ?? "";
  }

  followZone(): void {
    const { supervisor } = this;
    if (this.#zone.hasChanged()) supervisor.rezone();
    if (!this.#zone.hasDoubt) return;
    const goesByIt = supervisor.services.values().some(({ record: { schedule } }) => schedule && !schedule.timezone);
    const doubt = goesByIt ? this.#zone.takeDoubt() : undefined;
    if (doubt) this.#warner("schedule")(doubt);
  }

  async upgrade(command: readonly string[] = selfCommand()): Promise<UpgradeBegun> {
    if (this.supervisor.isStopping) throw new RequestError(503, "cronmon is shutting down");
    if (this.#isUpgrading) throw new RequestError(409, "another upgrade is under way");
    this.#isUpgrading = true;
    try {
      // Finish stopping leftovers first, or the new program would signal them again and restart their timeout.
      await this.#recovery;
      const successor = await checkSuccessor(command, this.#save(undefined), this.supervisor.system.tracker);
      void this.#handOver(successor);
      return { ...this.ping(), from: VERSION, version: successor.version, program: programOf(command) };
    } catch (error) {
      throw new RequestError(409, this.#abandonUpgrade(error));
    }
  }

  async runUntil(stopRequest: Promise<void>): Promise<void> {
    const { supervisor } = this;
    process.on("SIGHUP", () => void supervisor.folder.rescan());
    const chores: Alarm = new Alarm(systemClock, () => {
      chores.set(nextRound(systemClock));
      this.#doChores();
    });
    chores.set(nextRound(systemClock));
    const proven = setTimeout(() => this.#forgetDeaths(), STABLE_RUN);
    const started = supervisor.start().then(() => this.#settleIn());
    const exitWith = this.#mode.isBackground ? undefined : this.#mode.exitWith;
    if (exitWith !== undefined) void started.then(() => this.#endWith(exitWith));
    await Promise.race([stopRequest, started]);

    await stopRequest;
    chores.set(undefined);
    clearTimeout(proven);
    this.#guard.instruct(SWEEP_ONLY);
    this.#sharedHome?.noteStopping();
    await closeSupervisor(supervisor);
    if (saveJournal(this.#startup.file).outage) noteCleanQuit(this.instance);
    this.#sharedHome?.close();
    this.#listHidden();
    await this.#api.interrupt(COMMAND_PATIENCE);
    await Promise.all([this.#server.close(), this.#guard.dismiss()]);
  }

  async #endWith(name: string): Promise<void> {
    const ending = await endOfService(this.supervisor, name, this.#startup.handover === undefined);
    if (!ending) return;
    this.#exitCode = ending.code;
    writeStderrNow(`cronmon: stopping, because of --exit-with: ${printable(ending.message)}\n`);
    this.shutDown();
  }

  #giveWay(): void {
    this.#warner("supervisor")(
      "the journal's lock lapsed while the file server could not be reached, and another host has taken it; cronmon stops on this host",
    );
    this.shutDown();
  }

  #listHidden(): void {
    clearTimeout(this.#hiddenTimer);
    this.#hiddenTimer = undefined;
    if (mayWrite()) attempt(() => this.#hidden?.update(this.supervisor.system.tracker.hiddenProcesses()));
  }

  #listHiddenSoon(): void {
    if (this.#hidden) this.#hiddenTimer ??= setTimeout(() => this.#listHidden(), 10);
  }

  #warner(component: string): (message: string) => void {
    return (message) => this.#startup.journal.write(warning(component, message));
  }

  async #recover(finder: LeftoverFinder, leftovers: readonly Leftover[]): Promise<void> {
    this.#warner("supervisor")(
      `stopping ${plural(leftovers.length, "process", "processes")} that the previous cronmon left behind`,
    );
    const onChange = (): void => void this.supervisor.reconsider();
    const { sweep, done } = sweepUp(this.instance, finder, leftovers, { onChange });
    this.supervisor.waitFor(sweep);
    const survivors = describeSurvivors(await done);
    this.supervisor.noteKills(takeForcedStops(this.instance));
    if (survivors) this.#warner("process")(`${survivors}; its service waits until it is gone`);
  }

  #save(claim: number | undefined): Handover {
    return {
      format: HANDOVER_FORMAT,
      version: VERSION,
      clock: systemClock.now(),
      upgrades: this.#upgrades,
      instance: this.instance,
      mode: this.#mode,
      ticks: this.#ticks,
      mark: this.#mark,
      claim,
      journal: saveJournal(this.#startup.file),
      guard: this.#guard.save(),
      tracker: this.supervisor.system.tracker.save(),
      supervisor: { startedAt: this.startedAt, ...saveSupervisor(this.supervisor) },
    };
  }

  async #handOver(successor: Successor): Promise<void> {
    await this.#api.interrupt(COMMAND_PATIENCE);
    await within(COMMAND_PATIENCE, this.#server.pause());
    await nextTurn();
    try {
      if (this.supervisor.isStopping) throw new Error("cronmon is shutting down");
      replaceProgram(successor, this.#startup.claim.fd, (claim) => this.#save(claim));
    } catch (error) {
      this.#abandonUpgrade(error);
      this.#api.resume();
      this.#server.resume();
    }
  }

  #abandonUpgrade(cause: unknown): string {
    const message = `${describeError(cause)}; cronmon ${VERSION} goes on as before`;
    this.#isUpgrading = false;
    this.#warner("upgrade")(message);
    return message;
  }

  #forgetDeaths(): void {
    if (!this.#mode.isBackground) return;
    this.#mode = { isBackground: true, deaths: 0 };
    this.#guard.instruct("0");
  }

  #doChores(): void {
    // On a shared home, this is how a `down` from another host arrives.
    if (this.#mode.isBackground && isDown(this.instance)) this.shutDown();
    this.repair();
    const { outage } = saveJournal(this.#startup.file);
    if (outage) this.supervisor.system.disk.noteFault(this.instance.journal, outage);
    this.supervisor.tidy();
    this.#listHidden();
    this.followZone();
    this.#footprint?.trimIfCalm();
  }

  #settleIn(): void {
    if (!this.#startup.handover) {
      for (const { text, cure } of [...hostLimits(this.instance), ...findRivals(this.instance)])
        this.#warner("supervisor")(`${text}. ${cure}`);
      this.#hintIfEmpty();
    }
    this.followZone();
    this.#footprint = attempt(() => new Footprint());
  }

  #hintIfEmpty(): void {
    const { scripts, arriving, path } = this.supervisor.folder;
    if (this.#mode.isBackground || arriving.length > 0 || scripts.values().some((script) => script.isExecutable))
      return;
    const how =
      scripts.size > 0
        ? "None of its files is executable. Run chmod +x on one of them"
        : "Put an executable file there";
    writeStderrNow(`No services yet in ${printable(path)}\n${how}, or run: cronmon add NAME -- COMMAND\n`);
  }
}
