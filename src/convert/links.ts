/** What the programs of one import have to do with each other: which are started, and in what order. */
import { type Directive, hasDirective, type Link, notCarriedOver, type Program } from "./program";
import { word } from "./shell-text";

const asksFor = ({ kind }: Link): boolean => kind === "requires" || kind === "wants";

export class Links {
  readonly #programs: ReadonlyMap<string, Program>;
  readonly #existing: ReadonlySet<string>;
  /** Those that are run only on another's behalf, with that one's name. */
  readonly #callers = new Map<string, string>();
  readonly #started = new Set<Program>();
  readonly #after = new Map<string, Set<string>>();
  readonly #awaited = new Set<string>();
  readonly #carriedOver = new Set<Link>();

  /** `existing` are the names in the scripts folder. */
  constructor(programs: ReadonlyMap<string, Program>, existing: ReadonlySet<string>) {
    this.#programs = programs;
    this.#existing = existing;
    for (const program of programs.values()) {
      this.#after.set(program.name, new Set());
      for (const link of program.links)
        if (link.kind === "handler" || this.#runsFirst(program, link)) this.#callers.set(link.name, program.name);
    }
    this.#findStarted();
    for (const program of programs.values()) for (const link of program.links) this.#order(program, link);
  }

  /** The program with all that follows from its links. `cronmon` is the command by which its script reaches this instance. */
  resolve(program: Program, cronmon: readonly string[]): Program {
    const { name, links, directives, steps, notes } = program;
    const after = [...(this.#after.get(name) ?? [])].map((other) => (/^[\w@:.-]+$/.test(other) ? other : `'${other}'`));
    const order: Directive[] = after.length > 0 ? [["after", after.join(" ")]] : [];
    const awaited = this.#awaited.has(name) ? program.whenAwaited : undefined;
    const first = links.filter((link) => this.#runsFirst(program, link));
    const starts = first.map(
      (link) =>
        `${[...cronmon, "start", "--", link.name].map(word).join(" ")}${link.kind === "wants" ? "" : " || exit"}`,
    );
    return {
      ...program,
      command: awaited?.command ?? program.command,
      directives: [...order, ...(awaited?.directives ?? []), ...directives],
      steps: [...starts, ...steps],
      notes: [...notes, ...this.#describeLinks(program), ...this.#describeStop(program)],
      staysStopped: !this.#started.has(program),
    };
  }

  #isService(name: string): boolean {
    return this.#programs.has(name) || this.#existing.has(name);
  }

  /** Whether it is a job that has the other run anew before each of its own runs. */
  #runsFirst(program: Program, link: Link): boolean {
    return asksFor(link) && link.isStep && hasDirective(program, "schedule") && this.#isService(link.name);
  }

  #findStarted(): void {
    for (const program of this.#programs.values())
      if (!program.staysStopped && (program.isEnabled ?? !this.#callers.has(program.name))) this.#started.add(program);
    // The loop goes on to those that it adds.
    for (const program of this.#started) {
      for (const link of program.links.filter((one) => asksFor(one) && !this.#runsFirst(program, one))) {
        const other = this.#programs.get(link.name);
        if (other && !other.staysStopped) this.#started.add(other);
      }
    }
  }

  #order(program: Program, link: Link): void {
    const isRunFirst = program.links.some((one) => one.name === link.name && this.#runsFirst(program, one));
    const isMoot = link.name === program.name || (link.kind === "wants" && this.#programs.has(link.name));
    if (isRunFirst || isMoot) this.#carriedOver.add(link);
    if (isRunFirst || isMoot || link.kind === "wants" || link.kind === "handler") return;
    const [earlier, later] = link.kind === "before" ? [program.name, link.name] : [link.name, program.name];
    const [first, second] = [this.#programs.get(earlier), this.#programs.get(later)];
    // Unlike systemd, cronmon would wait for good for one that stays stopped.
    if (!second || !this.#isService(earlier) || (first && !this.#started.has(first) && this.#started.has(second)))
      return;
    this.#after.get(later)?.add(earlier);
    this.#awaited.add(earlier);
    this.#carriedOver.add(link);
  }

  #describeLinks(program: Program): string[] {
    const lost = program.links.filter((link) => !this.#carriedOver.has(link)).map(({ setting }) => setting);
    const steps = program.links.filter((link) => asksFor(link) && link.isStep && this.#carriedOver.has(link));
    return [
      ...notCarriedOver(lost),
      ...steps.map((link) =>
        this.#runsFirst(program, link)
          ? `it starts ${link.name} before each run; after the first run, ${link.name} also runs each time cronmon starts`
          : `${link.name} runs once, and not again before each restart of this service`,
      ),
    ];
  }

  #describeStop(program: Program): string[] {
    if (program.staysStopped || this.#started.has(program)) return [];
    const caller = this.#callers.get(program.name);
    const cause = caller === undefined ? "it is not enabled in systemd" : `systemd ran it only for ${caller}`;
    return [`${cause}, so it stays stopped until you run "cronmon start" with its name`];
  }
}
