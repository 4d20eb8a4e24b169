/** Crontabs, as Debian's cron and cronie read them. */
import { basename } from "node:path";
import { splitWords } from "../base/shell";
import { startsCronmon } from "../cron/block";
import { canComeRound } from "../script/cron-times";
import { timezone } from "../script/directive-values";
import { describeAccounts } from "./accounts";
import { checkCount, type Finding, newProgram, type Program } from "./program";
import { execLine, shellLine, withoutQuoted, word } from "./shell-text";
import { at, linesOf, type Place, SourceError, type SourceFile, trimBlanks } from "./source-file";

const SYNONYMS: Record<string, string> = { "@midnight": "@daily", "@annually": "@yearly" };
/** These are for cron itself. */
const OWN_VARIABLES = /^(CRON_TZ|RANDOM_DELAY|MAILTO|MAILFROM|CONTENT_TYPE|CONTENT_TRANSFER_ENCODING)$/;
/** With this, cronie mails only a failed run's output. A dash before the fields only keeps a run out of the syslog. */
const MAIL_FLAG = /^-n\s+/;
const WRAPPERS =
  /^(chronic|cronic|env|exec|flock|ionice|nice|nohup|run-one|setsid|stdbuf|time|timeout|(ba|da|z)?sh|bun|node|perl|php[\d.]*|python[\d.]*|ruby)$/;
const PRELUDES = /^(\.|\[\[?|cd|command|export|mountpoint|pgrep|pidof|set|sleep|source|test|umask)$/;
/** What follows one of these words only decides whether the work is done. */
const CONDITION = /^\s*(if|elif|while|until|for|case)\s/;
const KEYWORDS = /^(\s*((then|else|do|fi|done|esac|!|\{|\})(\s|$)|\())+/;

/** The first % that has no backslash ends the command, and each later one a line of its input. */
export function splitInput(text: string): { command: string; input: string | undefined } {
  const parts = [""];
  for (const [piece] of text.matchAll(/\\.|./gs)) {
    if (piece === "%") parts.push("");
    else parts[parts.length - 1] += piece === "\\%" ? "%" : piece;
  }
  const [command = "", ...lines] = parts;
  return {
    command: trimBlanks(command),
    input: lines.length > 0 ? lines.join("\n").replace(/([^\n])$/, "$1\n") : undefined,
  };
}

/** After the program that does the work: not a `cd` before it, its interpreter, or a lock file. */
function nameOf(command: string): string {
  for (const piece of command.split(/&&|\|\||[;|]/)) {
    const part = piece.replace(KEYWORDS, "").replace(/\)\s*$/, "");
    if (CONDITION.test(part)) continue;
    const words = (splitWords(part) ?? part.split(/[\s'"]+/)).flatMap((one) => one.split(" "));
    const names = words
      .filter((one) => !/^(-|\w+=|\d+[smhd]?$|\d*[<>]|$)|\.(lock|lck|pid)$/.test(one))
      .map((one) => basename(one));
    const name = names.find((one) => !WRAPPERS.test(one));
    const tidy = name
      ?.replace(/(?<=.)\.\w+$/, "")
      .replace(/[^\p{L}\p{N}_]+/gu, "-")
      .replace(/^-|-$/g, "");
    if (name && tidy && !PRELUDES.test(name)) return tidy.slice(0, 50);
  }
  return "job";
}

function commandLine(text: string, shell: string): string {
  const { command, input } = splitInput(text);
  const asCronRunsIt = execLine([shell, "-c", command]);
  if (input !== undefined) return `printf %s ${word(input)} | ${asCronRunsIt}`;
  // A script that is named after the program would otherwise find itself among the processes.
  return /\b(pgrep|pidof|pkill|killall|ps)\b/.test(command) ? asCronRunsIt : shellLine(command, shell);
}

function describeRedirection(command: string): string[] {
  const operators = withoutQuoted(command);
  if (/>\s*\/dev\/null/.test(operators))
    return ['what its line sends to /dev/null is missing from "cronmon logs"; delete that part to see it there'];
  return operators.includes(">") ? ['what its line sends to a file is missing from "cronmon logs"'] : [];
}

function jobOf(place: Place, times: string, text: string, variables: ReadonlyMap<string, string>): Program {
  const { command } = splitInput(text);
  const how = isSystemTable(place.path) ? `# edit ${word(place.path)}` : "crontab -e   #";
  const program = newProgram(
    nameOf(command),
    `${place.path === "-" ? "stdin" : place.path}:${place.line}`,
    `${how} and delete the lines that are imported`,
  );
  const { directives, notes } = program;
  const [zone, delay, mail] = ["CRON_TZ", "RANDOM_DELAY", "MAILTO"].map((name) => variables.get(name));
  if (times === "@reboot") {
    // What it puts into the background is what it was to start.
    directives.push(["restart", "never"], ["daemon", "yes"]);
    notes.push('it runs once at each start of cronmon; to keep it running, delete "restart = never"');
  } else {
    directives.push(["schedule", times]);
    // Cron leaves alone what a run leaves behind. A stop during a run still reaches all of that run.
    directives.push(["kill", "main"], ["stop-command", "kill -TERM -$CRONMON_PID"]);
    if (zone) directives.push(["timezone", zone]);
    if (zone) notes.push("CRON_TZ has become its timezone, as in cronie; Debian's cron ignores that variable");
    if (delay) directives.push(["jitter", `${delay}m`]);
  }
  notes.push(...describeRedirection(command));
  if (mail)
    notes.push(`MAILTO=${mail} is not carried over: output goes to "cronmon logs", and failures to the .notify hook`);
  if (text.includes("\\\\"))
    notes.push("\\\\ is kept as two backslashes, although some versions of cron change them into one");
  for (const [name, value] of variables)
    if (!OWN_VARIABLES.test(name) && !(name === "SHELL" && value === "/bin/sh")) program.env.set(name, value);
  return Object.assign(program, {
    cwd: variables.get("HOME"),
    command: commandLine(text, variables.get("SHELL") || "/bin/sh"),
  });
}

/** Those have a user before each command. */
const isSystemTable = (path: string): boolean => /\/etc\/(crontab$|cron\.d\/)/.test(path);

function readJob(line: Place, text: string, variables: ReadonlyMap<string, string>): Finding {
  const [, fields = "", rest] = /^-?(@\w+|[^@\s]\S*(?:[ \t]+\S+){4})[ \t]+(.+)$/s.exec(text) ?? [];
  if (!rest) throw new SourceError(line, "it is neither NAME=VALUE, nor five fields and a command");
  const spelled = fields.replace(/\s+/g, " ").toLowerCase();
  const times = SYNONYMS[spelled] ?? spelled;
  const comesRound = times === "@reboot" || (times.includes("~") ? false : canComeRound(times));
  if (comesRound === undefined) throw new SourceError(line, `"${fields}" is not a cron schedule`);
  const [, user, command = rest] = (isSystemTable(line.path) && /^(\S+)\s+(.+)$/s.exec(rest)) || [];
  const program = jobOf(line, times, command.replace(MAIL_FLAG, ""), variables);
  if (user) program.notes.unshift(...describeAccounts([{ kind: "user", name: user, setting: `its user, ${user},` }]));
  const reason = times.includes("~")
    ? 'cronmon has no random fields (~); use a fixed time and "jitter"'
    : `"${fields}" matches no date, so it would never run`;
  return comesRound ? program : { source: program.source, reason };
}

export function readCrontabFile(file: SourceFile): Finding[] {
  const variables = new Map<string, string>();
  const findings: Finding[] = [];
  const counts = new Map<string, number>();
  let isOwnBlock = false;
  const lines = linesOf(file);
  checkCount(lines.filter(({ text }) => /^\s*[\d*@]/.test(text)).length);
  for (const line of lines) {
    const text = trimBlanks(line.text);
    if (/^# (BEGIN|END) cronmon /.test(text)) isOwnBlock = text.startsWith("# BEGIN");
    if (/^(#|$)/.test(text) || startsCronmon(text, isOwnBlock)) continue;
    const [, name, value = ""] = /^([A-Za-z_][\w.-]*)[ \t]*=[ \t]*(.*)$/s.exec(text) ?? [];
    if (name) {
      variables.set(name, /^(["'])(.*)\1$/s.exec(value)?.[2] ?? value);
      const zone = name === "CRON_TZ" && variables.get(name);
      if (zone) at(line, () => timezone(zone));
      continue;
    }
    const job = readJob(line, text, variables);
    findings.push(job);
    if (!("name" in job)) continue;
    const count = (counts.get(job.name) ?? 0) + 1;
    counts.set(job.name, count);
    if (count > 1) job.name += `-${count}`;
  }
  return findings;
}
