/** From what the readers have found to the scripts that are to be written. */
import { describeError } from "../base/errors";
import { checkServiceName } from "../script/compose";
import { checkCount, type Finding, isSkipped, notCarriedOver, type Program, type Skipped } from "./program";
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

/** For each program, the names that it comes after. */
function orderAmong(programs: readonly Program[], isService: (name: string) => boolean): Map<string, Set<string>> {
  const after = new Map(programs.map(({ name }) => [name, new Set<string>()]));
  for (const { name, order } of programs) {
    for (const link of order.filter((one) => one.name !== name)) {
      if (!link.comesFirst) after.get(link.name)?.add(name);
      else if (isService(link.name)) after.get(name)?.add(link.name);
    }
  }
  return after;
}

function withOrder(program: Program, after: ReadonlyMap<string, ReadonlySet<string>>, isAwaited: boolean): Program {
  const { name, order, directives, notes } = program;
  const own = after.get(name) ?? new Set();
  const lost = order.filter((link) => !own.has(link.name) && !after.has(link.name)).map(({ setting }) => setting);
  const list = [...own].map((other) => (/^[\w@:.-]+$/.test(other) ? other : `'${other}'`)).join(" ");
  const awaited = isAwaited ? program.whenAwaited : undefined;
  return {
    ...program,
    command: awaited?.command ?? program.command,
    directives: [...(list ? [["after", list] as const] : []), ...(awaited?.directives ?? []), ...directives],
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
      checkCount(accepted.size + 1);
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
  const after = orderAmong(ordered, (other) => accepted.has(other) || existing.has(other));
  const awaited = new Set([...after.values()].flatMap((names) => [...names]));
  const services = ordered.map((program) => {
    const { name, source, turnOff, staysStopped = false } = program;
    const written = scriptOf(withOrder(program, after, awaited.has(name)));
    return { name, source, ...written, turnOff, isJob: isJob(program), staysStopped };
  });
  return { services, skipped };
}
