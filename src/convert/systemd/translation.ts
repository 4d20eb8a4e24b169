/** What the parts that translate one systemd unit share. */
import { hasDirective, type Program } from "../program";
import { tool, word } from "../shell-text";
import { type CommandLine, parseCommands, shellText, splitsVariables } from "./command-line";
import { expandSpecifiers } from "./specifiers";
import type { Unit } from "./unit-file";
import { words } from "./values";

/** A service unit on its way to being a program. */
export class Translation {
  readonly unit: Unit;
  readonly program: Program;
  readonly isJob: boolean;
  /** How long its script sleeps first, for a timer that elapses only once. */
  readonly delay: number;
  /** Whether it is meant for the machine's systemd, and not for a user's. */
  readonly isSystem: boolean;
  /** Its variables as they are now, with those of its files. */
  readonly variables = new Map<string, string>();

  constructor(unit: Unit, program: Program, delay: number) {
    this.unit = unit;
    this.program = program;
    this.isJob = hasDirective(program, "schedule");
    this.delay = delay;
    const scope = /\/systemd\/(system|user)\/[^/]+$/.exec(unit.path)?.[1];
    this.isSystem = scope
      ? scope === "system"
      : Boolean(unit.peek("User")) || /multi-user/.test(unit.peek("WantedBy") ?? "");
  }

  /** Whether an exit 0 in place of a run is no failure. Any other service waits for its conditions. */
  get maySkipRun(): boolean {
    return this.isJob || (this.unit.peek("Type") === "oneshot" && this.unit.peek("ExecStop") === undefined);
  }

  readonly expand = (text: string): string => expandSpecifiers(text, this.unit, this.program);

  /** The words of all its lines. */
  list(key: string): string[] {
    return this.unit.all(key, (text) => words(text).map(this.expand)).flat();
  }

  commands(key: string): CommandLine[] {
    const commands = this.unit.all(key, (text) => parseCommands(text, this.expand)).flat();
    const prefixes = commands.map((command) => command.prefixes).join("");
    if (/[+!]/.test(prefixes)) this.note(`${key} asks for root's permissions with + or !, but it runs with only yours`);
    if (prefixes.includes("@")) this.note(`${key} gives its program another name with @, which is not carried over`);
    return commands;
  }

  shell(command: CommandLine): string {
    return shellText(command, this.variables);
  }

  /** As one line that goes on only while they succeed. */
  chain(commands: readonly CommandLine[]): string {
    const texts = commands.map((one) =>
      one.prefixes.includes("-") ? `{ ${this.shell(one)} || true; }` : this.shell(one),
    );
    return this.withMainPid(`${commands.some(splitsVariables) ? "set -f; " : ""}${texts.join(" && ")}`);
  }

  /** To cronmon, a daemon's main process is its oldest. */
  withMainPid(line: string): string {
    const file =
      this.unit.peek("Type") === "forking" && line.includes("CRONMON_PID") && this.unit.last("PIDFile", this.expand);
    return file ? `CRONMON_PID=$(${tool("cat")} ${word(file)}) || exit; ${line}` : line;
  }

  set(key: string, value: string): void {
    this.program.directives.push([key, value]);
  }

  note(text: string): void {
    this.program.notes.push(text);
  }
}
