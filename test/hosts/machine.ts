import { newTag, tagged } from "../support/processes";
import { until } from "../support/wait";

const PATIENCE = 300_000;

/** A virtual machine, driven through its serial console. Its only network is the sockets that it is given. */
export class Machine {
  #console = "";
  #qemu;
  #turn = Promise.resolve();

  /** `links` are Unix sockets: each `[path, isListener]`. */
  static async boot({ cpu, kernel, initrd }, { disk = undefined, links = [] } = {}) {
    const board = cpu.name === "x64" ? ["-cpu", "Nehalem"] : ["-machine", "virt", "-cpu", "cortex-a72"];
    const serial = cpu.name === "x64" ? "ttyS0" : "ttyAMA0";
    const command = [
      ...[
        `qemu-system-${cpu.gnu}`,
        ...board,
        "-m",
        "1024",
        "-nodefaults",
        "-no-reboot",
        "-display",
        "none",
        "-serial",
        "stdio",
      ],
      ...[
        "-kernel",
        kernel,
        "-initrd",
        initrd,
        "-append",
        `console=${serial} quiet loglevel=1 panic=-1 mitigations=off`,
      ],
      ...(disk ? ["-drive", `file=${disk},format=raw,if=virtio`] : []),
      ...links.flatMap(([path, isListener], index) => [
        ...["-netdev", `stream,id=n${index},server=${isListener ? "on" : "off"},addr.type=unix,addr.path=${path}`],
        ...["-device", `virtio-net-pci,netdev=n${index},romfile=,mac=52:54:00:00:0${index}:0${Number(isListener)}`],
      ]),
    ];
    const machine = new Machine();
    machine.#qemu = Bun.spawn(tagged(newTag(), command), { stdio: ["pipe", "pipe", "inherit"] });
    void machine.#listen();
    await machine.#awaitConsole(/@@ready/);
    return machine;
  }

  /** Runs a shell script as root. */
  run(script) {
    const result = this.#turn.then(async () => {
      this.#qemu.stdin.write(`${Buffer.from(script).toString("base64")}\n`);
      this.#qemu.stdin.flush();
      const [, out, code] = await this.#awaitConsole(/^\n?([\s\S]*?)@@exit (\d+)\n/);
      return { code: Number(code), out };
    });
    this.#turn = result.then(
      () => {},
      () => {},
    );
    return result;
  }

  /** The same, for a script that must succeed. */
  async sh(script) {
    const { code, out } = await this.run(script);
    if (code !== 0) throw new Error(`${script}\nexited with ${code}: ${out}`);
    return out;
  }

  asUser(script, how = "sh") {
    const line = `cd; export PATH=$HOME/.local/bin:/opt:/usr/bin:/bin; ${script}`;
    return this[how](`su user -c '${`set -e; ${line}`.replaceAll("'", "'\\''")}'`);
  }

  until(condition, patience = PATIENCE) {
    return until(async () => (await condition()) || (await Bun.sleep(500)), { patience });
  }

  /** Stops the whole machine, and lets it go on. */
  async stall(duration) {
    this.#qemu.kill("SIGSTOP");
    await Bun.sleep(duration);
    this.#qemu.kill("SIGCONT");
  }

  async cutPower() {
    this.#qemu.kill("SIGKILL");
    await this.#qemu.exited;
  }

  [Symbol.asyncDispose]() {
    return this.cutPower();
  }

  async #listen() {
    for await (const chunk of this.#qemu.stdout.pipeThrough(new TextDecoderStream()))
      this.#console += chunk.replaceAll("\r", "");
  }

  async #awaitConsole(pattern) {
    const match = await until(() => pattern.exec(this.#console) ?? this.#qemu.exitCode !== null, {
      patience: PATIENCE,
      explain: () => this.#console,
    });
    if (match === true) throw new Error(`the machine has ended: ${this.#console}`);
    this.#console = this.#console.slice(match.index + match[0].length);
    return match;
  }
}
