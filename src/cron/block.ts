/** Edits a crontab held as latin1, one character for each byte, so that other lines pass through in any encoding. */
import { basename, join, resolve } from "node:path";
import { canonicalPath } from "../base/files";
import { splitWords } from "../base/shell";
import { expandTilde, homeFolder } from "../instance/instance";
import { BOOT_COMMENT, HASH, TICK_COMMENT } from "./lines";

/** A crontab line that starts cronmon. */
export interface CronJob {
  readonly times: string;
  /** The binary, or Bun with its flags and cronmon's source. */
  readonly program: readonly string[];
  readonly journal: string;
  readonly scripts: string;
  readonly isTick: boolean;
}

/** What `cronmon cron` prints above its lines, in the Go version and in this one. */
const KNOWN_COMMENTS = [
  "# Start cronmon immediately on startup.",
  "# Monitor cronmon's status every minute.",
  BOOT_COMMENT,
  TICK_COMMENT,
];

const toBytes = (text: string): string => Buffer.from(text).toString("latin1");
const toText = (line: string): string => Buffer.from(line, "latin1").toString().trim();
const opening = (journal: string): string => `# BEGIN cronmon ${journal}`;
const closing = (journal: string): string => `# END cronmon ${journal}`;

/** Undefined for a line that does anything besides starting cronmon, which is the user's to keep. */
function parseJob(line: string, isInBlock: boolean): CronJob | undefined {
  const [, times, command = ""] = /^(@\w+|[\d*]\S*(?:\s+\S+){4})\s+(.*)$/s.exec(line) ?? [];
  const bare = command
    .replace(/(\s+(\d?>>?|&>>?)\s*(&\d|[^\s'"`;|&()%]+)|\s+&)+$/, "")
    .replaceAll("\\%", "%")
    .replaceAll(HASH, "\\#");
  if (/[;|&()<>`]/.test(bare.replace(/'[^']*'|"(?:[^"\\]|\\.)*"|\\./g, ""))) return undefined;
  const words = splitWords(bare) ?? [];
  const start = words.findIndex((word) => /^(tick$|--?(j|journal|s|scripts)(=|$))/.test(word));
  const program = start < 0 ? words : words.slice(0, start);
  const name = program.length === 1 ? basename(program[0] ?? "") : "";
  // A name like cronmon-backup.sh is the user's own, unless it is called just as one of the two cronmons prints.
  const isPrinted = /^(tick\0)?-j\0[^\0]+\0-s\0[^\0]+$/.test(words.slice(1).join("\0"));
  const isBinary = name === "cronmon" || (name.startsWith("cronmon") && isPrinted);
  const isSource = program.includes("--no-env-file") && program.at(-1)?.endsWith("/src/main.ts");
  if (times === undefined || !(isBinary || isSource || (isInBlock && words[start] === "tick"))) return undefined;

  const config = join(homeFolder(), ".config", "cronmon");
  const job = {
    times,
    program,
    journal: join(config, "journal.json"),
    scripts: join(config, "scripts"),
    isTick: false,
  };
  for (const rest = words.slice(program.length); rest.length > 0; ) {
    const word = rest.shift() ?? "";
    const [, flag, attached] = /^--?(j|journal|s|scripts)(?:=(.*))?$/s.exec(word) ?? [];
    const value = flag && (attached ?? rest.shift())?.replace(/^\$(HOME|\{HOME\})(?=\/)/, "~");
    if (value) job[flag?.startsWith("j") ? "journal" : "scripts"] = resolve(homeFolder(), expandTilde(value));
    else if (word === "tick") job.isTick = true;
    else return undefined;
  }
  return { ...job, journal: canonicalPath(job.journal) };
}

export const startsCronmon = (line: string, isInBlock: boolean): boolean => parseJob(line, isInBlock) !== undefined;

interface Survey {
  readonly jobs: CronJob[];
  /** Every line that is not this instance's, with its line end. */
  readonly others: string[];
  /** Where among those the instance's first line stood. */
  readonly position: number | undefined;
}

/** Knows the instance's lines by what they say, not by their place, so a damaged block takes no other line with it. */
function survey(crontab: string, journal: string): Survey {
  const jobs: CronJob[] = [];
  const others: string[] = [];
  let position: number | undefined;
  let isInBlock = false;
  for (const line of crontab.match(/[^\n]*\n|[^\n]+/g) ?? []) {
    const text = toText(line);
    // The journal may have been moved since, with a link left in its place.
    const named = /^# (?:BEGIN|END) cronmon (\/.*)$/s.exec(text)?.[1];
    const isMarker = named !== undefined && (named === journal.trim() || canonicalPath(named) === journal);
    if (isMarker) isInBlock = text.startsWith("# BEGIN");
    const job = parseJob(text, isInBlock);
    if (job?.journal === journal) {
      jobs.push(job);
      if (KNOWN_COMMENTS.includes(toText(others.at(-1) ?? ""))) others.pop();
    } else if (!isMarker) {
      if (!(isInBlock && KNOWN_COMMENTS.includes(text))) others.push(line);
      continue;
    }
    position ??= others.length;
  }
  return { jobs, others, position };
}

export const jobsIn = (crontab: string, journal: string): CronJob[] => survey(crontab, journal).jobs;

/** The crontab with `lines` as the instance's block, in place of any lines it had. With none, the block is removed. */
export function withBlock(crontab: string, journal: string, lines: readonly string[]): string {
  const { others, position = others.length } = survey(crontab, canonicalPath(journal));
  if (lines.length === 0) return others.join("");
  const ended = (part: string[]): string => part.join("").replace(/([^\n])$/, "$1\n");
  const block = toBytes(`${[opening(journal), ...lines, closing(journal)].join("\n")}\n`);
  return ended(others.slice(0, position)) + block + ended(others.slice(position));
}
