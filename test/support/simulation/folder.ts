import { directiveLines, parseDirectives } from "../../../src/script/directives";
import { fingerprintOf, NO_FINGERPRINT } from "../../../src/script/fingerprint";

export const KINDS = {
  service: [],
  checked: ["ready = tcp 1", "ready-timeout = 5s"],
  step: ["ready = exit", "ready-timeout = 20s"],
  once: ["restart = never"],
  job: ["schedule = * * * * *", "timezone = UTC"],
  "retried job": ["schedule = */2 * * * *", "timezone = UTC", "restart = on-failure"],
  "interval job": ["schedule = every 45s", "jitter = 5s"],
  conditional: ["wait-for = path /disk"],
  limited: ["max-restarts = 2", "success-exit = 3"],
  console: ["stdin = open", "stop-input = quit", "reload = exec true"],
  notifying: ["ready = notify", "ready-timeout = 5s"],
  watched: ["health = tcp 1", "health-interval = 1s", "max-memory = 100M"],
  "local job": ["schedule = 0 * * * *"],
  listening: ["listen = 8080"],
  pair: ["replicas = 2", "listen = 8081"],
  trio: ["replicas = 3", "listen = 8081"],
  "checked pair": ["replicas = 2", "listen = 8081", "ready = tcp 1", "ready-timeout = 5s"],
  "checked trio": ["replicas = 3", "ready = tcp 1", "ready-timeout = 5s", "watch = src"],
  renewed: ["restart-schedule = * * * * *", "timezone = UTC"],
};

const missing = () => Object.assign(new Error("ENOENT: no such file or directory"), { code: "ENOENT" });

/** A scripts folder in memory. A file's `program` stays the same through its edits and renames. */
export class FakeFolder {
  path = "/scripts";
  files = new Map();
  isAway = false;
  /** Whether what the scripts with `needsDisk` ask for is there. */
  hasDisk = true;
  onHint = undefined;
  #serial = 0;
  #lastSeen = "";

  constructor(clock) {
    this.clock = clock;
  }

  /** `flaw` is a wrong directive, or a need for the disk. */
  save(name, { kind, after = [], flaw, isInPlace }) {
    const old = this.files.get(name);
    const program = old?.program ?? ++this.#serial;
    const ownPort = (line) => line.replace(/(?<=^listen = )\d+/, (port) => `${Number(port) + 10 * name.charCodeAt(0)}`);
    const directives = [...KINDS[kind].map(ownPort), "backoff = 0s 2s", ...after.map((other) => `after = ${other}`)];
    if (flaw) directives.push(flaw === "wrong" ? "wrong = 1" : "cwd = /disk");
    const words = [..."abcdefgh"].map((letter) => `${letter}${program}`).join(" ");
    const text = `${directives.map((line) => `# cronmon: ${line}\n`).join("")}${words} edit${++this.#serial}\n`;
    const inode = isInPlace && old ? old.inode : ++this.#serial;
    this.change(name, { program, kind, after, flaw, text, inode, isExecutable: true, isOpen: false });
  }

  /** An edit of nothing but the number of replicas. */
  scale(name, count) {
    const { text } = this.files.get(name) ?? {};
    if (text) this.change(name, { text: text.replace(/replicas = \d/, `replicas = ${count}`) });
  }

  /** Without fields, the file is deleted. */
  change(name, fields) {
    const stamped = { ...this.files.get(name), ...fields, stamp: String(++this.#serial), changedAt: this.clock.wall() };
    if (fields) this.files.set(name, stamped);
    else this.files.delete(name);
    this.clock.after(1, () => this.onHint?.());
  }

  rename(from, to) {
    const file = this.files.get(from);
    if (!file || from === to) return;
    this.change(from);
    this.change(to, file);
  }

  names() {
    if (this.isAway) throw missing();
    return [...this.files.keys()].sort();
  }

  entry(name) {
    const file = this.isAway ? undefined : this.files.get(name);
    if (!file) return undefined;
    const { isExecutable, stamp, changedAt, inode } = file;
    return { name, path: name, isExecutable, isLink: false, size: 1, stamp, fileId: `${inode}:1`, changedAt };
  }

  wasDeleted() {
    return false;
  }

  isOpenForWriting({ name }) {
    return this.files.get(name)?.isOpen ?? false;
  }

  /** Some files are as slow to hash as large ones. */
  revision({ name, isExecutable }) {
    const { text, inode } = this.files.get(name);
    const revision = isExecutable ? text : "disabled";
    return inode % 5 === 0 ? new Promise((resolve) => this.clock.after(700, () => resolve(revision))) : revision;
  }

  async watch(onHint) {
    this.onHint = onHint;
    return false;
  }

  isUnchanged() {
    const last = this.#lastSeen;
    this.#lastSeen = `${this.#serial} ${this.isAway}`;
    return last === this.#lastSeen;
  }

  async close() {
    this.onHint = undefined;
  }

  readScript(name) {
    const file = this.isAway ? undefined : this.files.get(name);
    if (!file) return { fingerprint: NO_FINGERPRINT, problem: { code: "unusable-script", text: "cannot read it" } };
    const fingerprint = fingerprintOf(file.text, true);
    const { settings, problems } = parseDirectives(file.text);
    if (problems.length > 0) return { fingerprint, problem: { code: "bad-directive", text: problems[0].message } };
    const configuration = { directives: directiveLines(file.text), settings };
    const missing = this.problemWith(settings);
    return { fingerprint, configuration, problem: missing && { code: "unusable-script", text: missing } };
  }

  problemWith({ cwd }) {
    return cwd && !this.hasDisk ? "its cwd is missing" : undefined;
  }
}
