/** From what the readers have found to the scripts that are to be written. */
import { describeError } from "../base/errors";
import { checkServiceName } from "../script/compose";
import { type Finding, isSkipped, notCarriedOver, type Program, type Skipped } from "./program";
import { scriptOf } from "./script-text";

export interface Planned {
  readonly name: string;
  readonly source: string;
  readonly script: string;
  readonly notes: string[];
  readonly turnOff: string;
  readonly isJob: boolean;
  readonly staysStopped: boolean;
}

const isJob = ({ directives }: Program): boolean => directives.some(([key]) => key === "schedule");

/** A timer and its service may both have been named, and a file be named and included too. */
function withoutRepeats(programs: readonly Program[]): Program[] {
  return [...Map.groupBy(programs, ({ name, source }) => `${name}\0${source}`).values()].flatMap((same) =>
    same.filter(
      (one, index) =>
        (isJob(one) || !same.some(isJob)) && !same.slice(0, index).some((earlier) => Bun.deepEquals(earlier, one)),
    ),
  );
}

function withOrder(program: Program, all: readonly Program[], isService: (name: string) => boolean): Program {
  const { name, order, directives, notes } = program;
  const first = all.filter((other) => other.order.some((link) => link.name === name && !link.comesFirst));
  const own = order.filter((link) => link.comesFirst && isService(link.name));
  const after = [...new Set([...own, ...first].map((one) => one.name))].filter((other) => other !== name);
  const lost = order
    .filter((link) => !own.includes(link) && !all.some((other) => other.name === link.name))
    .flatMap(({ setting }) => setting ?? []);
  const list = after.map((other) => (/^[\w@:.-]+$/.test(other) ? other : `'${other}'`)).join(" ");
  return {
    ...program,
    directives: list ? [["after", list], ...directives] : directives,
    notes: [...notes, ...notCarriedOver(lost)],
  };
}

/** `existing` are the names in the scripts folder. */
export function planImport(
  findings: readonly Finding[],
  existing: ReadonlySet<string>,
  replaces: boolean,
): { services: Planned[]; skipped: Skipped[] } {
  const skipped = findings.filter(isSkipped);
  const accepted = new Map<string, Program>();
  for (const program of withoutRepeats(findings.filter((one): one is Program => !isSkipped(one)))) {
    const name = program.name.replace(/[/\p{Cc}]/gu, "-");
    try {
      checkServiceName(name);
      scriptOf(program);
      if (accepted.has(name))
        throw new Error(`the name ${name} is taken by a program of ${accepted.get(name)?.source}`);
      if (existing.has(name) && !replaces)
        throw new Error(`a service named ${name} exists already; --force replaces it`);
      accepted.set(name, { ...program, name });
    } catch (error) {
      skipped.push({ source: program.source, reason: describeError(error) });
    }
  }
  const ordered = [...accepted.values()];
  const services = ordered.map((program) => {
    const { name, source, turnOff, staysStopped = false } = program;
    const written = scriptOf(withOrder(program, ordered, (other) => accepted.has(other) || existing.has(other)));
    return { name, source, ...written, turnOff, isJob: isJob(program), staysStopped };
  });
  return { services, skipped };
}
