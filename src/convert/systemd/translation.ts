import type { Program } from "../program";
import { type CommandLine, parseCommands, shellText, splitsVariables } from "./command-line";
import { expandSpecifiers } from "./specifiers";
import type { Unit } from "./unit-file";
import { words } from "./values";

/** A service unit on its way to being a program. */
export class Translation {
  readonly unit: Unit;
  readonly program: Program;
  readonly isJob: boolean;
  /** Whether it is meant for the machine's systemd, and not for a user's. */
  readonly isSystem: boolean;
  /** Its variables as they are now, with those of its files. */
  readonly variables = new Map<string, string>();

  constructor(unit: Unit, program: Program, isJob: boolean) {
    this.unit = unit;
    this.program = program;
    this.isJob = isJob;
    const scope = /\/systemd\/(system|user)\/[^/]+$/.exec(unit.path)?.[1];
    this.isSystem = scope
      ? scope === "system"
      : Boolean(unit.peek("User")) || /multi-user/.test(unit.peek("WantedBy") ?? "");
  }

  readonly expand = (text: string): string => expandSpecifiers(text, this.unit, this.program.notes);

  /** The words of all its lines. */
  list(key: string): string[] {
    return this.unit.all(key, (text) => words(text).map(this.expand)).flat();
  }

  commands(key: string): CommandLine[] {
    const commands = this.unit.all(key, (text) => parseCommands(text, this.expand)).flat();
    const prefixes = commands.map((command) => command.prefixes).join("");
    if (/[+!]/.test(prefixes)) this.note(`${key} asks for root's powers with + or !, and has only yours`);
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
    return `${commands.some(splitsVariables) ? "set -f; " : ""}${texts.join(" && ")}`;
  }

  set(key: string, value: string): void {
    this.program.directives.push([key, value]);
  }

  note(text: string): void {
    this.program.notes.push(text);
  }
}
