import { serviceKey } from "../../../src/process/mark";
import { UnusableScript } from "../../../src/service/run/driver";
import { Supervisor } from "../../../src/supervisor/supervisor";
import { FakeClock, MemoryJournal } from "../fakes";
import { FakeFolder } from "./folder";
import { FakeProcess } from "./processes";

/** A machine for the real supervisor: a clock, a folder, state files and a process table. `observer` checks what it does. */
export class Machine {
  clock = new FakeClock();
  folder = new FakeFolder(this.clock);
  journal = new MemoryJournal();
  stateFiles = new Map();
  processes = [];
  alerts = [];
  runNotes = [];
  /** How the next processes behave, and what the machine refuses. */
  conditions = {
    stopTime: 5,
    readyTime: 50,
    lifetime: undefined,
    canFork: true,
    isDiskFull: false,
    arePortsTaken: false,
  };
  /** How the processes fare that have a health check or a limit on memory, and how far the local zone is from UTC. */
  health = { isSick: false, isTooLarge: false };
  zoneOffset = 0;
  /** The sockets that the supervisor has open, by script; and who is told of changes in watched files. */
  sockets = new Map();
  watchers = new Map();
  diskSeenAt = -Infinity;
  supervisor = undefined;
  /** The timers of the current program, which a crash or an upgrade takes away. */
  timers = new Set();
  #onExit = () => {};

  constructor(observer) {
    this.observer = observer;
  }

  get alive() {
    return this.processes.filter(({ isAlive }) => isAlive);
  }

  async run(duration) {
    const end = this.clock.time + duration;
    do await new Promise((resolve) => setImmediate(resolve));
    while (this.clock.fireNext(end));
  }

  /** Starts a supervisor, after ending the last one without a word. With `records`, that is an upgrade. Returns what it began with. */
  boot(records) {
    for (const cancel of this.timers) cancel();
    this.timers = new Set();
    this.folder.onHint = undefined;
    this.watchers.clear();
    if (!records) this.sockets = new Map();
    if (!records) for (const process of this.processes) if (process.send) process.orphan();
    const supervisor = new Supervisor(this.#system(), records);
    this.supervisor = supervisor;
    const restored = supervisor.records();
    const { promise: finished, resolve } = Promise.withResolvers();
    const sweep = { remaining: [], finished };
    this.#onExit = () => {
      sweep.remaining = this.alive.filter(({ send }) => !send).map(({ name }) => ({ service: serviceKey(name) }));
      if (sweep.remaining.length === 0) resolve();
      void supervisor.reconsider();
    };
    supervisor.waitFor(sweep);
    this.#onExit();
    void supervisor.start();
    return restored;
  }

  #system() {
    const { clock, folder, timers } = this;
    const isCurrent = () => timers === this.timers;
    const after = (delay, callback) => {
      if (!isCurrent()) return () => {};
      const cancelTimer = clock.after(delay, () => {
        timers.delete(cancel);
        callback();
      });
      const cancel = () => timers.delete(cancel) && cancelTimer();
      timers.add(cancel);
      return cancel;
    };
    const write = (file, text) =>
      isCurrent() && !this.conditions.isDiskFull && Boolean(this.stateFiles.set(file, text));
    return {
      clock: { now: () => clock.now(), wall: () => clock.wall(), after, soon: (callback) => void after(0, callback) },
      zone: () => this.zoneOffset,
      journal: this.journal,
      folder,
      files: {
        read: (file) => new Map(Object.entries(JSON.parse(this.stateFiles.get(file) ?? "{}").services ?? {})),
        write,
        isMissing: (file) => !this.stateFiles.has(file),
        synced: async () => {},
      },
      listeners: {
        held: this.sockets,
        open: (script, address) => {
          if (this.sockets.get(script)?.has(address)) return undefined;
          if (this.conditions.arePortsTaken || this.sockets.values().some((held) => held.has(address)))
            return { text: "in use" };
          this.sockets.set(script, (this.sockets.get(script) ?? new Map()).set(address, true));
        },
        close: (script, address) => {
          // A scan of a supervisor that has ended can still finish here, which a dead process's cannot.
          if (!isCurrent()) return;
          this.observer.closing(script, address);
          this.sockets.get(script).delete(address);
          if (this.sockets.get(script).size === 0) this.sockets.delete(script);
        },
      },
      noteRecord: (record) => isCurrent() && this.observer.changed(record),
      watchFiles: (script, _, watcher) => {
        if (isCurrent()) this.watchers.set(script, watcher);
        return () => isCurrent() && this.watchers.delete(script);
      },
      // These take time, so that long tasks are done in slices.
      readScript: (name) => {
        clock.time += 4;
        return folder.readScript(name);
      },
      spawn: (record, send) => {
        clock.time += 4;
        return this.#spawn(record, send);
      },
      adopt: ({ phase }, send) => {
        // A real run that is not ready yet reports that before `adopt` returns.
        if (phase.name === "starting" && phase.run.settings.ready && phase.run.settings.ready.kind !== "exit")
          send({ type: "unready", reason: "its check has not answered" });
        return Object.assign(this.processes[phase.run.runId], { send });
      },
      checkConditions: () =>
        new Promise((resolve) =>
          after(30, () => {
            if (folder.hasDisk) this.diskSeenAt = clock.time;
            resolve(folder.hasDisk ? undefined : { code: "condition-unmet", text: "it waits for the disk" });
          }),
        ),
      noteRun: ({ name }, note) => this.runNotes.push({ name, ...note }),
      alert: (name, event, reason) => this.alerts.push({ name, event, reason }),
      lastOutput: () => [],
      release: () => true,
    };
  }

  #spawn({ name, replica, accepted: { settings } }, send) {
    const script = replica?.of ?? name;
    const { clock, folder, observer } = this;
    const { stopTime, readyTime, lifetime, canFork } = this.conditions;
    const file = folder.isAway ? undefined : folder.files.get(script);
    const problem = file ? folder.problemWith(settings) : "cannot read it";
    if (problem) throw new UnusableScript(problem);
    if (!canFork) throw new Error("no room for a process");
    const onExit = (ended) => {
      observer.exited(ended);
      if (!ended.send) this.#onExit();
    };
    const fields = {
      name,
      script,
      replica: replica?.number,
      startedAt: clock.time,
      file,
      settings,
      stopTime,
      send,
      onExit,
      onSignal: (one) => observer.signalled(one),
    };
    const process = new FakeProcess(clock, { pid: this.processes.length, ...fields });
    observer.spawned(process);
    this.processes.push(process);
    if (["tcp", "notify"].includes(settings.ready?.kind)) clock.after(readyTime, () => process.becomeReady());
    if (settings.health) process.probeEvery(settings.healthInterval, this.health, observer);
    const endsByItself = settings.schedule !== undefined || settings.ready?.kind === "exit";
    const [time, code] = lifetime ?? (endsByItself ? [1500, 0] : []);
    if (time !== undefined) clock.after(time, () => process.exit(code));
    return process;
  }
}
