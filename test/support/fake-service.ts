import { UTC } from "../../src/base/zone-rules";
import { DEFAULT_SETTINGS } from "../../src/script/settings";
import { describeService } from "../../src/service/describe";
import { wantedStop } from "../../src/service/queries";
import { newRecord } from "../../src/service/record";
import { Driver } from "../../src/service/run/driver";
import { FakeClock, MemoryJournal } from "./fakes";

/** Processes that exist only as flags. `dies` is the weakest signal that ends them: "TERM", "KILL" or "never". */
class FakeRun {
  hasMain = true;
  hasRest = false;
  isFollowed = false;
  isClearing = false;
  isGone = false;
  signals = [];

  constructor(pid, dies, send) {
    Object.assign(this, { pid, dies, send });
  }

  follow() {
    this.isFollowed = true;
  }

  endProbes() {}

  reload(how) {
    this.signals.push(`reload ${how.signal ?? how.command}`);
  }

  typeLine(text) {
    this.signals.push(`type ${text}`);
  }

  runStopCommand(command) {
    this.signals.push(command);
  }

  signal(scope, signal) {
    if (this.hasMain || this.hasRest) this.signals.push(`${signal.slice(3)}${scope === "tree" ? " tree" : ""}`);
    if (this.dies === "TERM") this.end({ code: null, signal });
  }

  awaitEnd() {
    this.isClearing = true;
    this.#reportIfGone();
  }

  kill() {
    this.signals.push("KILL");
    if (this.dies !== "never") this.end({ code: null, signal: "SIGKILL" });
  }

  /** The main process exits. */
  exit(code, leftProcesses = false) {
    if (!this.hasMain) return;
    [this.hasMain, this.hasRest] = [false, leftProcesses];
    this.send({ type: "exited", exit: { code, signal: null }, leftProcesses });
  }

  /** Every process ends. */
  end(exit = { code: 1, signal: null }) {
    const isNews = this.hasMain || this.isFollowed;
    this.hasMain = this.hasRest = this.isFollowed = false;
    if (isNews) this.send({ type: "exited", exit, leftProcesses: false });
    this.#reportIfGone();
  }

  #reportIfGone() {
    if (!this.isClearing || this.hasRest || this.isGone) return;
    this.isGone = true;
    this.send({ type: "gone" });
  }
}

/** The real driver and step function, on a fake clock and fake processes. */
export class FakeService {
  clock = new FakeClock();
  journal = new MemoryJournal();
  runs = [];
  starts = [];
  alerts = [];
  runNotes = [];
  dies = "TERM";
  spawnError = undefined;
  unmet = undefined;
  isBlocked = false;
  mostAlive = 0;

  #edits = 0;

  constructor() {
    this.driver = new Driver(newRecord("app"), {
      clock: this.clock,
      zone: UTC,
      journal: this.journal,
      spawn: (_, send) => {
        this.starts.push(this.clock.time);
        if (this.spawnError) throw new Error(this.spawnError);
        this.runs.push(new FakeRun(100 + this.runs.length, this.dies, send));
        this.mostAlive = Math.max(this.mostAlive, this.alive);
        return this.run;
      },
      checkConditions: async () => this.unmet,
      noteRun: (_, note) => this.runNotes.push(note),
      alert: (_, event) => this.alerts.push(event),
      changed: (record) => {
        if ((record.phase.name === "waiting" && !this.isBlocked) || wantedStop(record)) this.send("cleared");
      },
    });
  }

  /** Saves its script. Equal `code` means that only the opening comments differ. */
  edit(settings = {}, code = this.#edits) {
    const revision = String(this.#edits++);
    const file = { isExecutable: true, revision, fileId: "1", fingerprint: { code, words: [] } };
    return this.send("script", {
      file,
      configuration: { directives: [], settings: { ...DEFAULT_SETTINGS, ...settings } },
    });
  }

  /** Lets a job's time come. */
  due() {
    this.clock.wallOffset += 86_400_000;
    return this.send("clock");
  }

  get run() {
    return this.runs.at(-1);
  }

  get alive() {
    return this.runs.filter((run) => run.hasMain || run.hasRest).length;
  }

  get phase() {
    return describeService(this.driver.record, this.clock.time).state;
  }

  send(type, fields = {}) {
    this.driver.send({ type, ...fields });
    return this;
  }
}
