import { DEFAULT_SETTINGS } from "../../src/script/settings";
import { Driver } from "../../src/service/driver";
import { policyOf } from "../../src/service/policy";
import { FakeClock, MemoryJournal } from "./fakes";

export const policyWith = (settings = {}) => policyOf({ ...DEFAULT_SETTINGS, ...settings });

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

  askToStop(wholeTree) {
    this.signals.push(wholeTree ? "TERM tree" : "TERM");
    if (this.dies === "TERM") this.end({ code: null, signal: "SIGTERM" });
  }

  clearUp() {
    this.isClearing = true;
    if (this.dies === "TERM") this.hasRest = false;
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

/** The real driver and lifecycle, on a fake clock and fake processes. */
export class FakeService {
  clock = new FakeClock();
  journal = new MemoryJournal();
  runs = [];
  starts = [];
  alerts = [];
  dies = "TERM";
  spawnError = undefined;
  isBlocked = false;
  mostAlive = 0;

  constructor(settings) {
    const host = {
      spawn: (send) => {
        this.starts.push(this.clock.time);
        if (this.spawnError) throw new Error(this.spawnError);
        this.runs.push(new FakeRun(100 + this.runs.length, this.dies, send));
        this.mostAlive = Math.max(this.mostAlive, this.alive);
        return this.run;
      },
      queue: () => this.isBlocked || this.send("cleared"),
      failed: ({ kind }) => this.alerts.push(kind),
      recovered: () => this.alerts.push("recovered"),
    };
    this.driver = new Driver("app", policyWith(settings), host, this.journal, this.clock);
  }

  get run() {
    return this.runs.at(-1);
  }

  get alive() {
    return this.runs.filter((run) => run.hasMain || run.hasRest).length;
  }

  get phase() {
    return this.driver.state.phase.name;
  }

  send(type, fields = {}) {
    this.driver.send({ type, reason: "the test says so", ...fields });
    return this;
  }
}
