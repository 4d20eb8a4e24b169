import * as fs from "node:fs";
import { dirname, join, resolve } from "node:path";
import { killTagged, newTag, processesTagged, processInfo, sendSignal, tagged } from "./processes";
import { scratchFolder } from "./scratch";
import { until } from "./wait";

export const PROJECT = resolve(import.meta.dir, "..", "..");
export const isRoot = process.getuid() === 0;
/** Whom a box runs as when the tests run as root. */
const UNPRIVILEGED = 61_000;
const NOBODY = 65_534;

/** Stands in for crontab(1), so that no test can reach the real table. */
const FAKE_CRONTAB = `#!/bin/sh
if [ "$1" = - ]; then exec cat > "$HOME/crontab"; fi
[ -e "$HOME/crontab" ] && exec cat "$HOME/crontab"
echo "no crontab for you" >&2; exit 1
`;

let binary = "";
let boxes = 0;

/** A copy that any user can reach, and that each home can have as a hard link. */
function sharedBinary() {
  if (!binary) {
    binary = join(scratchFolder(), "cronmon");
    fs.copyFileSync(process.env.CRONMON_BINARY ?? join(PROJECT, "dist", "cronmon"), binary);
  }
  return binary;
}

/** A throwaway home with the compiled binary on its PATH. Everything in it runs as a user other than root. */
export class Box {
  tag = newTag();

  /** With `needsAccount`, its user is one that /etc/passwd knows. */
  constructor({ folder = "", needsAccount = false } = {}) {
    this.uid = !isRoot ? process.getuid() : needsAccount ? NOBODY : UNPRIVILEGED + (boxes++ % 500);
    this.home = join(scratchFolder(), folder);
    this.binary = this.path("bin/cronmon");
    this.journal = this.path(".config/cronmon/journal.json");
    this.scripts = this.path(".config/cronmon/scripts");
    this.state = `${this.journal}.d`;
    this.env = {
      HOME: this.home,
      PATH: `${this.path("bin")}:/usr/sbin:/usr/bin:/sbin:/bin`,
      SHELL: "/bin/sh",
      LANG: "C.UTF-8",
      TZ: "UTC",
      TMPDIR: this.path("tmp"),
    };
    this.#makeFolder(this.path("tmp"));
    if (isRoot) fs.chownSync(this.home, this.uid, this.uid);
    this.write("bin/crontab", FAKE_CRONTAB, 0o755);
    fs.linkSync(sharedBinary(), this.binary);
  }

  path(name) {
    return resolve(this.home, name);
  }

  read(name) {
    return fs.readFileSync(this.path(name), "utf8");
  }

  /** The lines of a file; none if it is missing. */
  lines(name) {
    return this.has(name) ? this.read(name).split("\n").slice(0, -1) : [];
  }

  has(name) {
    return fs.existsSync(this.path(name));
  }

  write(name, content, mode = 0o600) {
    const [path, draft] = [this.path(name), join(dirname(this.path(name)), ".draft")];
    this.#makeFolder(dirname(path));
    fs.writeFileSync(draft, content);
    fs.chmodSync(draft, mode);
    if (isRoot) fs.chownSync(draft, this.uid, this.uid);
    fs.renameSync(draft, path);
    return path;
  }

  /** An executable in the scripts folder, with exactly this content. */
  drop(name, content) {
    return this.write(join(this.scripts, name), content, 0o755);
  }

  script(name, body = "exec sleep 1000", ...directives) {
    return this.drop(name, ["#!/bin/sh", ...directives.map((text) => `# cronmon: ${text}`), `${body}\n`].join("\n"));
  }

  /** The prefix that runs a command as the box's user. */
  get asUser() {
    return isRoot ? ["/usr/bin/setpriv", `--reuid=${this.uid}`, `--regid=${this.uid}`, "--clear-groups", "--"] : [];
  }

  /** Starts a command. `out` and `err` grow as it prints; `wrapper` runs before root is given up. */
  spawn(command, { env, cwd = this.home, wrapper = [], keepsRoot = false, stdin = "ignore" } = {}) {
    const child = Bun.spawn(tagged(this.tag, [...wrapper, ...(keepsRoot ? [] : this.asUser), ...command]), {
      cwd,
      env: { ...this.env, ...env },
      stdio: [stdin, "pipe", "pipe"],
    });
    const started = { pid: child.pid, exited: child.exited, out: "", err: "" };
    const collect = async (field, stream) => {
      const decoder = new TextDecoder();
      for await (const chunk of stream) started[field] += decoder.decode(chunk, { stream: true });
    };
    const ends = [child.exited, collect("out", child.stdout), collect("err", child.stderr)];
    started.result = Promise.all(ends).then(([code]) => ({ code, out: started.out, err: started.err }));
    started.stop = (signal = "SIGTERM") => {
      child.kill(signal);
      return child.exited;
    };
    return started;
  }

  run(command, options) {
    return this.spawn(command, options).result;
  }

  cli(...words) {
    return this.run([this.binary, ...words]);
  }

  /** Runs a shell command that must succeed, with $S as the scripts folder, and returns what it printed. */
  async sh(line, options = {}) {
    const { code, out, err } = await this.run(["/bin/sh", "-ec", line], {
      ...options,
      env: { S: this.scripts, ...options.env },
    });
    if (code !== 0) throw new Error(`${line}\nexited with ${code}: ${out}${err}`);
    return out;
  }

  /** Starts a supervisor in the foreground, and resolves once it has acted on the folder. */
  async supervise({ command = [this.binary], ...options } = {}) {
    const supervisor = this.spawn(command, options);
    await until(() => this.settle(), { explain: () => supervisor.err });
    return supervisor;
  }

  async request(route, body) {
    const post = body && { method: "POST", body: JSON.stringify(body) };
    const options = { unix: join(this.state, "control.sock"), proxy: false, keepalive: false, ...post };
    return (await fetch(`http://cronmon${route}`, options)).json();
  }

  /** Resolves when the supervisor has acted on every change made so far. */
  settle() {
    return this.request("/rescan", {});
  }

  /** Resolves when all that is known is stored, so that no file is renamed under an `rm -r` or a `cp -a`. */
  async stored() {
    // A status has the store write what it was holding back.
    await this.request("/status");
    await this.until(() => !fs.readdirSync(this.state).some((name) => name.endsWith(".new")));
  }

  async status(name) {
    return (await this.request(`/status?name=${encodeURIComponent(name)}`)).services?.[0];
  }

  async supervisorPid() {
    return (await this.request("/ping")).pid;
  }

  until(condition, patience) {
    const explain = () =>
      this.lines(this.journal)
        .slice(-12)
        .map((line) => line.slice(20))
        .join("\n");
    return until(condition, { patience, explain });
  }

  /** Waits for a state, and resolves with the service's status. */
  reaches(name, state) {
    return this.until(async () => {
      const status = await this.status(name);
      if (status?.state !== state) throw new Error(`${name} is not ${state}: ${JSON.stringify(status)}`);
      return status;
    });
  }

  /** Waits until the service runs under a PID other than `former`, and resolves with that. */
  running(name, former) {
    return this.until(async () => {
      const { pid } = await this.reaches(name, "running");
      // Until it first waits for something, it may not even have opened its script.
      const { isWaiting, command } = processInfo(pid);
      return pid !== former && isWaiting && !/setpriv|__launch/.test(command) && pid;
    });
  }

  /** Waits for a file that a script writes a PID to, and resolves with a PID other than `former`. */
  pidIn(name, former) {
    return this.until(() => Number(this.read(name)) !== former && Number(this.read(name)));
  }

  get entries() {
    return this.lines(this.journal).map((line) => JSON.parse(line));
  }

  /** The data of the journal's events of one type, for one service if it is named. */
  events(type, file) {
    return this.entries
      .filter((entry) => entry.type === type && (!file || entry.data.file === file))
      .map(({ data }) => data);
  }

  /** `spawned a`, `exited a` and so on, in order. */
  get history() {
    return this.entries.flatMap(({ type, data }) =>
      /^process (spawned|exited)$/.test(type) ? [`${type.slice(8)} ${data.file}`] : [],
    );
  }

  get warnings() {
    return this.events("warning").map(({ error }) => error);
  }

  warned(text) {
    return this.until(() => this.warnings.find((warning) => warning.includes(text)));
  }

  logPath(name) {
    return join(this.state, "logs", `${name}.log`);
  }

  /** What a service has printed, without the stamps. */
  log(name) {
    return this.lines(this.logPath(name)).map((line) => line.slice(line.indexOf(" ") + 1));
  }

  /** The live processes that the box has started, directly or not. */
  get processes() {
    return processesTagged(this.tag).filter(({ isZombie }) => !isZombie);
  }

  zombiesOf(parent) {
    return processesTagged(this.tag).filter((process) => process.isZombie && process.parent === parent);
  }

  /** The shell that waits for the supervisor's death. */
  get guard() {
    return this.processes.find(({ command }) => /^\/bin\/sh .* cronmon-guard /.test(command));
  }

  /** Kills the supervisor and its guard, so that neither can clean up. */
  async killWithGuard(supervisorPid) {
    const { pid } = await this.until(() => this.guard);
    sendSignal(pid, "SIGSTOP");
    sendSignal(supervisorPid, "SIGKILL");
    sendSignal(pid, "SIGKILL");
    await this.until(() => !this.processes.some((process) => [pid, supervisorPid].includes(process.pid)));
  }

  [Symbol.asyncDispose]() {
    return killTagged(this.tag);
  }

  #makeFolder(path) {
    if (fs.existsSync(path)) return;
    this.#makeFolder(dirname(path));
    fs.mkdirSync(path);
    if (isRoot) fs.chownSync(path, this.uid, this.uid);
  }
}
