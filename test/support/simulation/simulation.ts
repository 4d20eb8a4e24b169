import { awaitOutcomes, giveCommand } from "../../../src/control/actions";
import { RequestError } from "../../../src/control/protocol";
import { serviceRecord } from "../../../src/daemon/handover/record-form";
import { replicaNames } from "../../../src/script/addresses";
import { describeService } from "../../../src/service/describe";
import { problemOf } from "../../../src/service/queries";
import { worded } from "../../../src/service/sentences";
import { Machine } from "./machine";

const isJob = ({ schedule }) => schedule !== undefined;

/** Does things to a machine, and checks the supervisor against the process table and against what the user has asked for. */
export class Simulation {
  machine = new Machine(this);
  violations = [];
  /** By the latest command that was not refused. */
  stopped = new Set();
  #stoppedReplicas = new Set();
  /** By name, the files that ran with good settings and have not been taken away since. */
  #proven = new Set();
  /** The commands that have yet to be answered. */
  #commands = new Set();
  #interruption = new AbortController();
  #isShuttingDown = false;
  /** The jobs' runs that the user has given a reason to stop. */
  #excused = new Set();
  /** The one-offs that have succeeded under this supervisor. */
  #done = new Set();
  /** For the text of an application, that of the step that was saved with it. */
  #deploys = new Map();

  constructor() {
    this.machine.boot();
  }

  get supervisor() {
    return this.machine.supervisor;
  }

  require(condition, message) {
    if (!condition) this.violations.push(`at ${this.machine.clock.time} ms: ${message}`);
  }

  /** The services that a name stands for, by the settings that the supervisor has accepted. */
  #membersOf(name) {
    const { replica, accepted } = this.supervisor.recordOf(name) ?? {};
    const count = replica ? 0 : accepted?.settings.replicas;
    return count ? replicaNames(name, count) : [name];
  }

  /** A replica that has had no command of its own since it appeared goes by its script's. */
  #isStopped(name) {
    return this.supervisor.recordOf(name)?.replica ? this.#stoppedReplicas.has(name) : this.stopped.has(name);
  }

  closing(script, address) {
    const user = this.machine.alive.find(
      (one) => one.send && one.script === script && one.settings.listen?.includes(address),
    );
    this.require(!user, `${address} was closed under ${user?.name}`);
    this.require(!this.#wouldUse(script, address), `${address} was closed, though ${script} goes on`);
  }

  /** Whether a service of the script has a run with this address, or is on its way to one. */
  #wouldUse(script, address) {
    return this.supervisor.records().some((record) => {
      const isComing = record.wanted === "up" && record.file && !record.isShuttingDown && record.phase.name !== "idle";
      const lists = [record.phase.run?.settings.listen, isComing ? record.accepted?.settings.listen : undefined];
      return (record.replica?.of ?? record.name) === script && lists.some((listen) => listen?.includes(address));
    });
  }

  checkSockets() {
    for (const [script, held] of this.machine.sockets) {
      for (const address of held.keys())
        this.require(this.#wouldUse(script, address), `${address} is open, and ${script} has no use for it`);
    }
  }

  /** Only a replica that does not serve may be taken down while another one is missing. */
  #checkRoll(process) {
    const { alive, clock } = this.machine;
    const serves = ({ isAsked, isReady, settings, startedAt }, lag = 0) =>
      !isAsked && (settings.ready ? isReady : clock.time >= startedAt + 1000 + lag);
    const isReplicated = this.supervisor.recordOf(process.script)?.accepted?.settings.replicas;
    // The timer that ends a run's first second may wait behind the scheduler's pass.
    if (!process.replica || !serves(process, 10) || !isReplicated) return;
    const others = this.#membersOf(process.script).filter(
      (name) => name !== process.name && this.supervisor.recordOf(name).wanted === "up",
    );
    const missing = others.find((name) => !alive.some((one) => one.name === name && serves(one)));
    this.require(!missing, `the roll took ${process.name} down while ${missing} did not serve`);
  }

  spawned({ name, script, replica, file, settings }) {
    const { alive, folder } = this.machine;
    const twin = alive.find(
      (other) =>
        other.name === name ||
        (other.file.program === file.program && !(replica && other.replica && other.script === script)),
    );
    const isOpen = (address) => this.machine.sockets.get(script)?.has(address);
    this.require(settings.listen?.every(isOpen) ?? true, `${name} started without its socket`);
    this.require(!twin, `${name} started while it still ran as ${twin?.name}`);
    this.require(!this.#isStopped(name) && !this.#isShuttingDown, `${name} started though it was stopped`);
    this.require(file.isExecutable && !file.isOpen, `${name} started from a file that is disabled or being written`);
    const { clock, diskSeenAt } = this.machine;
    this.require(!settings.waitFor || clock.time - diskSeenAt < 5000, `${name} started without its disk`);
    this.require(
      (this.supervisor.recordOf(name).retries ?? 0) <= (settings.maxRestarts ?? Infinity),
      `${name} was restarted too often`,
    );
    for (const needed of settings.after.flatMap((other) => this.#membersOf(other))) {
      const run = alive.find((other) => other.name === needed && other.send);
      const kind = this.supervisor.recordOf(needed)?.accepted?.settings;
      const isUp = run && !run.isAsked && run.settings.ready?.kind !== "exit" && (run.isReady || !run.settings.ready);
      const isReady = kind && (isJob(kind) ? !run : isUp || (!run && this.#done.has(needed)));
      this.require(isReady, `${name} started before ${needed} was ready`);
      const { text: step, isOpen } = folder.files.get(needed) ?? {};
      const isPending =
        step !== undefined &&
        !isOpen &&
        this.#deploys.get(file.text) === step &&
        !this.machine.processes.some((other) => other.file.text === step);
      this.require(!isPending, `${name} started before the new ${needed}, which was saved with it`);
    }
    this.#done.delete(name);
  }

  signalled(process) {
    const { name, settings } = process;
    const { phase } = this.supervisor.recordOf(name);
    const bad = process.badInARow[phase.failure?.kind];
    this.require(
      bad === undefined || bad === 3,
      `${name} was stopped as ${phase.failure?.kind} after ${bad} bad probes`,
    );
    if (phase.cause !== "request" || process.isAsked) return;
    this.require(!isJob(settings) || this.#excused.has(process), `the run of the job ${name} was cut short`);
    for (const other of this.machine.alive.filter(({ send, settings }) => send && settings.after.includes(name))) {
      const isEnding = other.isAsked || this.#isStopped(other.name) || this.#isShuttingDown;
      this.require(
        !isEnding || this.supervisor.stopOrder.cycleThrough(other.name),
        `${name} was stopped before ${other.name}`,
      );
    }
    if (!["restart-requested", "script-changed"].includes(phase.reason.code)) return;
    this.#checkRoll(process);
    const absent = this.supervisor.recordOf(name).accepted.settings.after.find((needed) => !this.#isKnown(needed));
    this.require(!absent, `${name} was stopped for a run that cannot start, since there is no ${absent}`);
  }

  exited({ name, exitStatus, isAsked, send }) {
    if (send && !isAsked && exitStatus.code === 0) this.#done.add(name);
  }

  async wait(duration) {
    await this.machine.run(duration);
    this.supervisor.tidy();
  }

  /** A replica that comes back goes by its script, and not by a stop from before it was removed. */
  changed({ name, accepted }) {
    if (!accepted) this.#stoppedReplicas.delete(name);
  }

  /** Changes the folder. */
  touch(names, change) {
    const { folder } = this.machine;
    const before = names.map((name) => folder.files.get(name));
    change(folder);
    for (const [index, name] of names.entries()) {
      const [old, file] = [before[index], folder.files.get(name)];
      if (!file?.isExecutable || file.program !== old?.program) this.#proven.delete(name);
      if (!file?.isExecutable || !file.kind.endsWith("job") || file.program !== old?.program) this.#excuse(name);
    }
  }

  /** Saves an application, and a moment later the step that it comes after. */
  async deploy(app, step) {
    if (app === step) return;
    const { files } = this.machine.folder;
    this.touch([app], (folder) => folder.save(app, { kind: "service", after: [step] }));
    await this.machine.run(100);
    this.touch([step], (folder) => folder.save(step, { kind: "step" }));
    this.#deploys.set(files.get(app).text, files.get(step).text);
  }

  command(action, name) {
    const { signal } = this.#interruption;
    const { supervisor } = this;
    const given = giveCommand(supervisor, action, name ? { names: [name] } : { all: true }, signal).then((answers) => {
      for (const one of supervisor === this.supervisor ? answers : [])
        this.#noteCommand(action, one, name !== undefined);
      for (const script of supervisor === this.supervisor && action !== "reload" ? supervisor.services.keys() : []) {
        // Replicas answer for their script, also those that are being removed.
        const hasAnswered = answers.some((one) => one.name.startsWith(`${script}@`));
        const { problem, file } = supervisor.recordOf(script);
        if (action !== "stop" && (problem || !file?.isExecutable) && !supervisor.folder.isBeingRead(script)) continue;
        if ((name ?? script) === script && hasAnswered && !answers.some((one) => one.name === script))
          this.#noteCommand(action, { name: script });
      }
      return answers;
    });
    this.#follow(given, `${action} ${name ?? "--all"}`);
  }

  async crash() {
    const { machine } = this;
    const jobs = machine.alive.filter(({ send, isAsked, settings, name }) => {
      return send && !isAsked && isJob(settings) && isJob(this.supervisor.recordOf(name).accepted?.settings ?? {});
    });
    const alerts = machine.alerts.length;
    this.#reboot();
    for (const { name } of jobs) {
      const isTold = machine.alerts
        .slice(alerts)
        .some((alert) => alert.name === name && /interrupted/.test(alert.reason));
      this.require(isTold, `nobody was told that the run of ${name} was interrupted`);
    }
  }

  async downAndUp() {
    await this.#shutDown();
    this.#reboot();
  }

  async upgrade() {
    // As the real one does, it waits for the last supervisor's processes to end.
    while (this.machine.alive.some(({ send }) => !send)) await this.machine.run(100);
    this.#interruption.abort();
    await this.machine.run(300);
    const waiting = [...this.#commands].filter(({ tickets }) => tickets);
    this.supervisor.store.flush();
    this.#forgetCommands();
    const pids = this.machine.alive.map(({ pid }) => pid);
    const handedOver = (record) =>
      serviceRecord.read(JSON.parse(JSON.stringify(serviceRecord.write(record))), record.name);
    this.machine.boot(this.supervisor.records().map(handedOver));
    this.require(
      pids.every((pid) => this.machine.processes[pid].send),
      "an upgrade lost a process",
    );
    for (const { tickets, label } of waiting) this.#follow(Promise.resolve(tickets), label);
  }

  /** Lets things come to rest, and checks that whatever is wanted runs, or says why not. */
  async settle() {
    const { folder, conditions } = this.machine;
    Object.assign(conditions, {
      lifetime: undefined,
      canFork: true,
      readyTime: 50,
      isDiskFull: false,
      arePortsTaken: false,
    });
    Object.assign(this.machine.health, { isSick: false, isTooLarge: false });
    folder.isAway = false;
    for (const [name, { isOpen }] of folder.files) if (isOpen) folder.change(name, { isOpen: false });
    await this.wait(40_000);
    for (let tries = 0; tries < 30 && this.#commands.size > 0; tries++) await this.wait(10_000);
    this.require(this.#commands.size === 0, `no answer to ${[...this.#commands].map(({ label }) => label)}`);
    // A job's run, and what waits for it, is no state of rest.
    for (let tries = 0; tries < 20 && this.#isBusy(); tries++) await this.wait(1000);
    const services = [...folder.files.keys()].flatMap((name) => this.#membersOf(name));
    for (const name of new Set([...services, ...this.machine.alive.map((process) => process.name)]))
      this.#checkAtRest(name);
  }

  /** With all put right, everything runs; and after a shutdown, nothing is left. */
  async finish() {
    const { machine } = this;
    await this.settle();
    for (const name of [...machine.folder.files.keys()])
      this.touch([name], (folder) => folder.save(name, { kind: "service" }));
    this.command("start");
    await this.settle();
    const running = machine.alive.map(({ name }) => name).sort();
    this.require(Bun.deepEquals(running, machine.folder.names()), `in the end, only these run: ${running}`);
    await this.#shutDown();
    await machine.run(5000);
    this.require(
      machine.timers.size + machine.alive.length + machine.sockets.size + machine.watchers.size === 0,
      "a timer, a process, a socket or a watch is left",
    );
    const journalled = new Set(machine.journal.of("process exited").map(({ pid }) => pid));
    for (const { pid, send, name } of machine.processes)
      this.require(!send || journalled.has(pid), `an exit of ${name} is not in the journal`);
  }

  #isBusy() {
    const states = this.supervisor.records().map((record) => describeService(record, 0).state);
    return (
      states.includes("starting") ||
      states.includes("stopping") ||
      this.supervisor.records().some(({ phase }) => phase.run?.isYoung) ||
      this.machine.alive.some(({ settings }) => isJob(settings))
    );
  }

  #isKnown(name) {
    return this.supervisor.folder.scripts.has(name) || this.supervisor.folder.isSettling(name);
  }

  #excuse(name) {
    // The next run may begin before the change is noticed.
    for (const process of this.machine.alive) if (process.name === name) this.#excused.add(process);
  }

  #noteCommand(action, { name, ok, message }, isByName) {
    // A start of what runs lifts the stop, although it fails if the last edit was refused.
    if ((ok === false && !/edit is not applied|still runs the old code/.test(message)) || action === "reload") return;
    const stopped = this.supervisor.recordOf(name).replica ? this.#stoppedReplicas : this.stopped;
    if (action === "stop") stopped.add(name);
    else stopped.delete(name);
    this.changed(this.supervisor.recordOf(name));
    if (action === "stop" || (action === "restart" && isByName)) this.#excuse(name);
  }

  #follow(given, label) {
    const { supervisor } = this;
    const { signal } = this.#interruption;
    const command = { label };
    this.#commands.add(command);
    given
      .then((answers) => awaitOutcomes(supervisor, answers, signal))
      .then(
        (results) => {
          if (results.every((result) => "ok" in result)) this.#commands.delete(command);
          else command.tickets = JSON.parse(JSON.stringify(results));
        },
        (error) => {
          this.require(error instanceof RequestError, `${label}: ${error.stack}`);
          this.#commands.delete(command);
        },
      );
  }

  #forgetCommands() {
    this.#commands.clear();
    this.#interruption.abort();
    this.#interruption = new AbortController();
  }

  async #shutDown() {
    this.#isShuttingDown = true;
    for (const process of this.machine.alive) this.#excused.add(process);
    let hasStopped = false;
    void this.supervisor.stopServices().then(() => {
      hasStopped = true;
    });
    for (let tries = 0; tries < 200 && !hasStopped; tries++) await this.machine.run(100);
    this.require(hasStopped, "the shutdown never ended");
  }

  /** What `status` has shown before must be known after. */
  #reboot() {
    const { machine } = this;
    machine.conditions.isDiskFull = false;
    this.supervisor.store.flush();
    const before = this.supervisor.records();
    this.#forgetCommands();
    this.#done.clear();
    this.#isShuttingDown = false;
    const after = machine.boot();
    for (const { name, lastExit, failure, phase } of before) {
      const kept = after.find((record) => record.name === name);
      this.require(Bun.deepEquals(kept?.lastExit, lastExit), `the last exit of ${name} was lost`);
      const stored = failure && { ...failure, reason: worded(failure.reason) };
      this.require(phase.run || Bun.deepEquals(kept?.failure, stored), `the failure of ${name} was lost`);
    }
  }

  #checkAtRest(name) {
    const { folder, alive } = this.machine;
    const record = this.supervisor.recordOf(name);
    const script = record.replica?.of ?? name;
    const file = folder.files.get(script);
    const { state, reason } = describeService(record, 0);
    const process = alive.find((one) => one.name === name);
    const claim = (condition) =>
      this.require(condition, `${name} is ${state} (${reason?.text}), with the file ${JSON.stringify(file)}`);
    if (
      !file?.isExecutable ||
      this.#isStopped(name) ||
      (record.replica && record.wanted === "down" && (this.stopped.has(script) || record.problem))
    )
      return claim(!process && /stopped|disabled|invalid/.test(state));

    const isFlawed = file.flaw === "wrong" || (file.flaw !== undefined && !folder.hasDisk);
    const { settings } = record.accepted ?? {};
    const unready = settings?.after
      .flatMap((other) => this.#membersOf(other))
      .some((needed) => {
        const other = this.supervisor.recordOf(needed);
        return (
          !other?.file ||
          other.failure ||
          problemOf(other) ||
          !/running|done|scheduled/.test(describeService(other, 0).state)
        );
      });
    if (!isFlawed) this.#proven.add(name);
    const uncounted = (text) => text.replace(/replicas = \d/, "");
    const blocker = record.phase.blocker?.reason;
    const isBehindRoll =
      record.phase.run?.haltedBy !== undefined ||
      (blocker?.code === "roll-waiting" && (unready || this.#waitsForKeptOldName(blocker.name)));
    const relatives = this.supervisor.replicas.family(script).filter((other) => !other.replica !== !record.replica);
    const waitsForRelative = relatives.some(
      (other) => (other.phase.run && problemOf(other)) || other.predecessors.length > 0,
    );
    if (process)
      claim(
        uncounted(process.file.text) === uncounted(file.text) ||
          isBehindRoll ||
          problemOf(record) ||
          isJob(process.settings),
      );
    else if (state === "invalid") claim(settings ? folder.problemWith(settings) : isFlawed && !this.#proven.has(name));
    else if (state === "waiting")
      claim(
        unready ||
          waitsForRelative ||
          this.#isPortTaken(script, settings) ||
          (settings.waitFor && !folder.hasDisk) ||
          record.predecessors.length > 0 ||
          this.#isBusy(),
      );
    else if (state === "scheduled") claim(isJob(settings) && record.schedule.next > this.machine.clock.wall() - 5000);
    else if (state === "done")
      claim(this.#done.has(name) && (problemOf(record) || this.#lastRunOf(name).file.text === file.text));
    else
      claim(
        state === "failed"
          ? record.failure?.kind === "gave-up"
            ? settings.maxRestarts !== undefined
            : settings.restart === "never" && this.#lastRunOf(name)?.exitStatus.code !== 0
          : this.#isBusy(),
      );
  }

  /** A renamed script does not start while a broken edit under its old name keeps the old process running. */
  #waitsForKeptOldName(name) {
    const reason = this.supervisor.recordOf(name).phase.blocker?.reason;
    const old = reason?.code === "old-name-running" ? this.supervisor.recordOf(reason.name) : undefined;
    return Boolean(old?.phase.run && problemOf(old));
  }

  /** A script that was renamed keeps its port, which a new script under its old name gets too. */
  #isPortTaken(script, { listen = [] }) {
    return [...this.machine.sockets].some(([other, held]) => other !== script && listen.some((one) => held.has(one)));
  }

  #lastRunOf(name) {
    return this.machine.processes.findLast((process) => process.name === name);
  }
}
