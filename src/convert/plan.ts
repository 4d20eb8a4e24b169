/** From what the readers have found to the scripts that are to be written. */
import { describeError } from "../base/errors";
import { checkServiceName } from "../script/compose";
import { Links } from "./links";
import { checkCount, type Finding, hasDirective, isSkipped, type Program, type Skipped } from "./program";
import { scriptOf } from "./script-text";

export interface Planned {
  readonly name: string;
  readonly source: string;
  readonly script: string;
  readonly notes: string[];
  readonly turnOff: string;
  readonly folders: readonly string[];
  readonly isJob: boolean;
  readonly staysStopped: boolean;
}

const isJob = (program: Program): boolean => hasDirective(program, "schedule");

/** A timer and its service may both have been named, and a file be named and included too. */
function withoutRepeats(programs: readonly Program[]): Program[] {
  return [...Map.groupBy(programs, ({ name, source }) => `${name}\0${source}`).values()].flatMap((same) =>
    same.filter(
      (one, index) =>
        (isJob(one) || !same.some(isJob)) && !same.slice(0, index).some((earlier) => Bun.deepEquals(earlier, one)),
    ),
  );
}

/** `existing` are the names in the scripts folder, and `cronmon` is the command by which a script reaches this instance. */
export function planImport(
  findings: readonly Finding[],
  existing: ReadonlySet<string>,
  replaces: boolean,
  cronmon: readonly string[] = ["cronmon"],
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
        throw new Error(`a service named ${name} exists already; add --force to replace it`);
      accepted.set(name, { ...program, name });
    } catch (error) {
      skipped.push({ source: program.source, reason: describeError(error) });
    }
  }
  const links = new Links(accepted, existing);
  const services = [...accepted.values()].map((found) => {
    const program = links.resolve(found, cronmon);
    const { name, source, turnOff, folders, staysStopped = false } = program;
    return { name, source, ...scriptOf(program), turnOff, folders, isJob: isJob(program), staysStopped };
  });
  return { services, skipped };
}
