import { rmSync } from "node:fs";
import { dirname } from "node:path";
import { sendSignal } from "./processes";

/** Only a refused lock is a clash: flock itself may be killed. */
const lock = (name) =>
  `exec 9> "${name}.lock"; flock -n -E 75 9; [ $? = 75 ] && echo "${name} $$" >> clashes; echo >> starts`;
const QUICK = ["backoff = 0s 100ms", "stop-timeout = 200ms"];

/** Moves a folder and leaves a link in its place, in one step: renameat2 with RENAME_EXCHANGE. */
const MOVE_BEHIND_LINK = `import ctypes, os, sys
here, there = os.path.realpath(sys.argv[1]), sys.argv[2]
os.symlink(there, there)
sys.exit(ctypes.CDLL(None).renameat2(-100, here.encode(), -100, there.encode(), 2))`;

/** Each service's script, its directives, and the state in which it comes to rest. */
export const CAST = {
  plain: ["exec sleep 1000", [], "running"],
  forker: ["sleep 1000 & while :; do sleep 0.2; echo tick; done", [], "running"],
  stubborn: ["trap '' TERM; sleep 1000 & sleep 1000", [], "running"],
  nohup: ["nohup sleep 1000 &", [], "running"],
  daemon: ["trap '' TERM; env -i setsid sh -c 'sleep 1000 & exec sleep 1000' &", ["daemon = yes"], "running"],
  tree: ["(setsid sleep 1000 &); exec sleep 1000", ["kill = tree"], "running"],
  disowner: ["(setsid sleep 20 9>&- &); exec sleep 1000", [], "running"],
  checked: [
    "sleep 0.1; echo up; exec sleep 1000",
    ["ready = log up", "health = exec true", "health-interval = 200ms"],
    "running",
  ],
  step: ["sleep 0.1", ["ready = exit", "after = checked"], "done"],
  dependent: ["exec sleep 1000", ["after = step plain", "stop-command = kill $CRONMON_PID"], "running"],
  holder: ["exec sleep 1000", ["listen = holder.sock"], "running"],
  pool: ["sleep 0.1; echo up; exec sleep 1000", ["replicas = 2", "listen = pool.sock", "ready = log up"], "running"],
  job: ["sleep 0.3", ["schedule = * * * * *", "timeout = 5s"], "scheduled"],
};

/** A small seeded generator (xorshift), so that a seed gives the same faults in the same order. */
function generator(seed) {
  let state = Math.imul(seed, 0x9e3779b1) | 1;
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
}

/** Does harm at random to one box. */
export class Chaos {
  counts = {};
  latest = [];
  #moves = [];
  /** The one script that is only ever renamed, and that holds the same lock under every name. */
  wanderer = "wanderer";
  replicas = 2;
  journalLines = 0;
  #edits = 0;
  #commands = [];

  constructor(box, seed) {
    this.box = box;
    this.random = generator(seed);
    for (const name of Object.keys(CAST)) this.write(name);
    box.script(this.wanderer, `${lock("wanderer")}\ntrap '' TERM; exec sleep 1000`, ...QUICK);
  }

  pick(list) {
    return list[Math.floor(this.random() * list.length)];
  }

  write(name, ...more) {
    const [body, usual] = CAST[name];
    const directives = usual.map((line) => (line.startsWith("replicas") ? `replicas = ${this.replicas}` : line));
    this.box.script(name, `${lock("$CRONMON_SERVICE")}\n${body}\n# ${this.#edits++}`, ...QUICK, ...directives, ...more);
  }

  async strike() {
    const weighted = Object.entries(this.#faults).flatMap(([name, [weight]]) => Array(weight).fill(name));
    const fault = this.pick(weighted);
    this.counts[fault] = (this.counts[fault] ?? 0) + 1;
    const name = this.pick(Object.keys(CAST));
    this.latest = [...this.latest.slice(-24), `${new Date().toISOString()} ${fault} (${name})`];
    await this.#faults[fault][1](name);
    await Bun.sleep(this.random() ** 2 * 200);
  }

  /** Undoes the lasting harm, and does what cron would. Nothing that should be up by itself is started. */
  async ceaseFire() {
    const { box } = this;
    for (const name of Object.keys(CAST)) {
      if (!box.has(`${box.scripts}/${name}`) || box.read(`${box.scripts}/${name}`).includes("mistake"))
        this.write(name);
    }
    await box.sh('chmod +x "$S"/*; cronmon tick');
    await box.until(() => box.settle());
    const held = async () => (await box.request("/status")).services.filter(({ state }) => state === "stopped");
    await box.until(async () => {
      for (const { name } of await held()) this.#command("start", name);
      await Promise.all(this.#commands.splice(0));
      return (await held()).length === 0;
    }, 120_000);
  }

  /** Throws if a line does not parse. */
  readJournal() {
    return this.box.entries.length;
  }

  #resizePool() {
    this.replicas = this.pick([1, 2, 3]);
    this.write("pool");
  }

  #command(...words) {
    this.#commands.push(this.box.cli(...words));
  }

  #signal(isTarget, signal = "SIGKILL") {
    const target = this.pick(this.box.processes.filter(isTarget));
    if (target) sendSignal(target.pid, signal);
  }

  #killAll(pattern) {
    for (const { pid, command } of this.box.processes) if (pattern.test(command)) sendSignal(pid, "SIGKILL");
  }

  #killSupervisor(pattern) {
    this.#killAll(pattern);
    this.#command("tick");
  }

  #faults = {
    "kill a service's process": [
      30,
      () => this.#signal(({ command }) => !/cronmon( |$)/.test(command), this.pick(["SIGKILL", "SIGTERM"])),
    ],
    "kill the supervisor": [2, () => this.#killSupervisor(/__background|bin\/cronmon$/)],
    "kill the guard": [4, () => this.#killAll(/__guard/)],
    "kill both": [2, () => this.#killSupervisor(/__guard|__background|bin\/cronmon$/)],
    edit: [18, (name) => this.write(name)],
    "edit in a mistake": [3, (name) => this.write(name, "mistake = 1")],
    chmod: [3, (name) => this.box.run(["chmod", this.pick(["-x", "+x"]), `${this.box.scripts}/${name}`])],
    delete: [4, (name) => rmSync(`${this.box.scripts}/${name}`, { force: true })],
    rename: [
      6,
      async () => {
        const name = `wanderer${this.pick([1, 2, 3].filter((number) => !this.wanderer.endsWith(number)))}`;
        await this.box.sh(`mv "$S/${this.wanderer}" "$S/${name}"`);
        this.wanderer = name;
      },
    ],
    "start a rival": [
      10,
      () => (this.random() < 0.5 ? void this.box.spawn([this.box.binary]) : this.#command(this.pick(["tick", "up"]))),
    ],
    upgrade: [
      4,
      async () => {
        await this.box.sh("cp bin/cronmon new; mv new bin/cronmon");
        this.#command("upgrade");
      },
    ],
    "move the folder behind a link": [
      2,
      async () => {
        const moved = `moved${this.#edits++}`;
        const { code, err } = await this.box.run([
          "python3",
          "-c",
          MOVE_BEHIND_LINK,
          dirname(this.box.journal),
          this.box.path(moved),
        ]);
        if (code !== 0) throw new Error(`the folder was not moved: ${err}`);
        // Each move adds a link to the chain, of which the kernel follows 40.
        if (this.#moves.push(moved) > 20)
          await this.box.sh(`ln -s ~/${this.#moves.shift()} link; mv -T link ${dirname(this.box.journal)}`);
      },
    ],
    "a burst of changes": [
      4,
      async () => {
        for (const name of Object.keys(CAST).filter(() => this.random() < 0.4)) {
          this.write(name);
          await Bun.sleep(this.random() * 60);
        }
        await this.box.sh(`sed -i '$a# ${this.#edits++}' "$S/${this.wanderer}"`);
      },
    ],
    "change the number of replicas": [3, () => this.#resizePool()],
    command: [8, (name) => this.#command(this.pick(["stop", "start", "start", "restart"]), name)],
    "delete the journal or its folder": [
      2,
      async () => {
        this.journalLines += this.readJournal();
        await this.box.run(["rm", "-rf", this.pick([this.box.journal, this.box.state])]);
      },
    ],
  };
}
