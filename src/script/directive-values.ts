/** Reads the values of directives. Each function throws an error that says how to write the value. */

import { attempt, BadValue } from "../base/errors";
import { splitWords } from "../base/shell";
import { parseSignal, type Signal } from "../base/signals";
import { didYouMean } from "../base/text";
import { formatDuration, formatSize, parseDuration, parseSize } from "../base/units";
import { OWN_PORT, PORT_IN_URL } from "./addresses";
import { canComeRound } from "./cron-times";
import type { Check, Condition, CpuLimit, Readiness, Reload } from "./settings";

/** Takes off quotes that enclose the whole text. */
export function unquote(text: string): string {
  const [whole, ...inner] = /^(?:"([^"]*)"|'([^']*)'|“([^”]*)”|‘([^’]*)’)$/.exec(text) ?? [];
  return whole === undefined ? text : inner.join("");
}

export function oneOf<const T extends string>(
  text: string,
  options: readonly T[],
  synonyms: Record<string, T> = {},
): T {
  const word = text.toLowerCase().replace(/[_\s]/g, "-");
  const choice =
    options.find((option) => option === word) ?? (Object.hasOwn(synonyms, word) ? synonyms[word] : undefined);
  if (choice === undefined) throw new BadValue(text, `is not one of ${options.join(", ")}${didYouMean(word, options)}`);
  return choice;
}

export function integer(text: string, least: number, most: number): number {
  const value = /^[+-]?\d+$/.test(text) ? Number(text) : Number.NaN;
  if (!(value >= least && value <= most)) throw new BadValue(text, `is not a whole number from ${least} to ${most}`);
  return value;
}

export function duration(text: string, least: number): number {
  const value = parseDuration(text);
  if (value < least) throw new BadValue(text, `is too short; the minimum is ${formatDuration(least)}`);
  return value;
}

export function size(text: string, least: number): number {
  const value = parseSize(text);
  if (value < least) throw new BadValue(text, `is too small; the minimum is ${formatSize(least)}`);
  return value;
}

/** A comma between two digits may be a decimal one, so it is left for `parseDuration` to refuse. */
export function durations(text: string): number[] {
  const steps = text
    .replace(/(\d)\s+(?=[a-z])/gi, "$1")
    .split(/\s+|(?<!\d),|,(?!\d)/)
    .filter(Boolean);
  if (steps.length === 0) throw new Error("it needs at least one duration, such as 5s");
  return steps.map(parseDuration);
}

export function stopSignal(text: string): Signal {
  const signal = parseSignal(text);
  if (signal === "SIGSTOP" || signal === "SIGCONT") throw new Error(`${signal} cannot end a process; try TERM or INT`);
  return signal;
}

export function names(text: string): string[] {
  const words = splitWords(text.replace(/("[^"]*"|'[^']*')|,/g, (_, quoted?: string) => quoted ?? " "));
  if (!words) throw new Error("a closing quote is missing");
  if (words.length === 0 || words.includes("")) throw new Error("it needs the name of a service");
  return words;
}

export function variable(text: string): [string, string] {
  const [, name, value] = /^([A-Za-z_][\w.-]*)\s*=\s*(.*)$/s.exec(text) ?? [];
  if (name === undefined || value === undefined) throw new Error("it must look like env = NAME=VALUE");
  if (unquote(value) === value && /\s[A-Za-z_]\w*=/.test(value)) {
    throw new Error("this could be one variable or several; use a line for each, or put quotes around the value");
  }
  return [name, unquote(value)];
}

function tcpCheck(text: string): Check {
  const [, bracketed, named, port] = /^(?:\[([\da-f:.]+)\]:|([\w.-]*):)?(\d+|\$PORT|\$\{PORT\})$/i.exec(text) ?? [];
  if (port === undefined) throw new BadValue(text, `is not [HOST:]PORT; write it like tcp 8080`);
  return {
    kind: "tcp",
    host: bracketed ?? (named || undefined),
    port: port.startsWith("$") ? OWN_PORT : integer(port, 1, 65535),
  };
}

function httpCheck(text: string, scheme: string): Check {
  const whole = text.includes("://") ? text : `${scheme}://${text}`;
  const url = /\s|^\d*(\/|$)/.test(text) ? null : URL.parse(whole.replace(PORT_IN_URL, "1"));
  if (!url || !/^https?:$/.test(url.protocol)) {
    throw new BadValue(text, `is not a URL; write it like http http://127.0.0.1:8080/health`);
  }
  return { kind: "http", url: PORT_IN_URL.test(whole) ? whole : url.href };
}

function splitKind(text: string): [kind: string, argument: string] {
  if (/^https?:\/\//i.test(text)) return ["http", text];
  const [, kind = "", argument = ""] = /^([^\s:]*)(?::\/\/|:(?=\S)|:?\s*)(.*)$/s.exec(text) ?? [];
  return [kind, unquote(argument)];
}

export function check(text: string, kinds: readonly string[] = ["tcp", "http", "exec"]): Check {
  const [word, argument] = splitKind(text);
  const kind = oneOf(word, kinds, { https: "https" });
  if (kind === "tcp") return tcpCheck(argument);
  if (kind !== "exec") return httpCheck(argument, kind);
  if (argument === "") throw new Error('exec needs a command, as in "exec ./check.sh"');
  return { kind, command: argument };
}

export function readiness(text: string): Readiness {
  const [word, argument] = splitKind(text);
  const kind = word.toLowerCase();
  if (kind === "exit") {
    if (argument !== "" && argument !== "0") throw new Error('write only "exit", with nothing after it');
    return { kind };
  }
  if (kind === "notify") {
    if (argument !== "") throw new Error('write only "notify", with nothing after it');
    return { kind };
  }
  if (kind !== "log") return check(text, ["tcp", "http", "exec", "log", "notify", "exit"]);
  if (argument === "") throw new Error('log needs the text to wait for, as in "log Server started"');
  return { kind, text: argument };
}

export function condition(text: string): Condition {
  const [word, path] = splitKind(text);
  const kind = word.toLowerCase();
  if (/^[/~]/.test(text)) throw new BadValue(text, 'needs the word "path" or "mount" in front');
  if (kind !== "path" && kind !== "mount") return check(text, ["path", "mount", "tcp", "http", "exec"]);
  if (path === "") throw new Error(`${kind} needs a path, as in "${kind} ~/data"`);
  if (/^\$/.test(path)) throw new Error("~ is expanded there, and $ is not; write the full path, or begin it with ~");
  return { kind, path };
}

export function reload(text: string): Reload {
  const [word, command] = splitKind(text);
  if (word.toLowerCase() === "exec" && command !== "") return { command };
  if (command !== "" || word.toLowerCase() === "exec")
    throw new Error(`it takes a signal, such as HUP, or exec and a command, such as "exec nginx -s reload"`);
  const signal = parseSignal(text);
  if (signal === "SIGKILL" || signal === "SIGSTOP") throw new Error(`no program can catch ${signal}; try HUP`);
  return { signal };
}

export function watchPattern(text: string): string {
  if (/^\$|\$\{/.test(text))
    throw new BadValue(
      text,
      "contains a variable, but cronmon does not expand variables here; write the full path, or begin it with ~",
    );
  if (/^(true|false|yes|no)$/i.test(text))
    throw new BadValue(text, "is not a file pattern; name the files, like src, *.py or **/*.js");
  if (/\s\S*\*|,\s/.test(text))
    throw new BadValue(text, 'looks like several patterns; give each a "watch" line of its own');
  if (text.startsWith("!"))
    throw new BadValue(text, "begins with !, but a pattern cannot exclude files; name only the files to watch");
  return text;
}

export function umask(text: string): number {
  if (!/^0?[0-7]{1,3}$/.test(text)) throw new BadValue(text, `is not an octal umask; write it like 027`);
  return Number.parseInt(text, 8);
}

export function schedule(text: string): string {
  const interval = /^@?every\b\s*(.*)$/is.exec(text)?.[1];
  if (interval === undefined) return cronFields(text);
  const amount = /^[a-z]/i.test(interval) ? `1 ${interval}` : interval;
  duration(amount, 1000);
  return `every ${amount.toLowerCase().replace(/\s+/g, "")}`;
}

export function cronFields(text: string): string {
  const expression = text.toLowerCase().replace(/\s+/g, " ");
  if (expression === "@reboot")
    throw new Error('to run once at each start of cronmon, write "restart = never" instead');
  const comesRound = canComeRound(expression);
  if (comesRound === false)
    throw new BadValue(text, "matches no date, so it would never run; check the day and the month");
  if (comesRound) return expression;
  const nicknames = ["@hourly", "@daily", "@weekly", "@monthly", "@yearly"];
  const advice = '; write minute, hour, day, month and weekday, like "30 2 * * *", or @daily';
  throw new BadValue(text, `is not a cron schedule${didYouMean(expression, nicknames, advice)}`);
}

export function timezone(text: string): string {
  // Abbreviations such as IST or CST each stand for several zones.
  const isPlace = text.includes("/") || /^(utc|gmt)$/i.test(text);
  if (isPlace && attempt(() => Bun.cron.parse("@daily", Date.now(), { tz: text }))) return text;
  const advice = didYouMean(text, Intl.supportedValuesOf("timeZone"), "; write it like Europe/Berlin or UTC");
  throw new BadValue(text, `is not the name of a time zone${advice}`);
}

const DEFAULT_CPU_TIME = "5m";

export function cpuLimit(text: string): CpuLimit {
  const [, share, time = DEFAULT_CPU_TIME] = /^(\d+(?:\.\d+)?)\s*%(?:\s+for\s+(.+))?$/i.exec(text) ?? [];
  if (!(Number(share) > 0)) throw new BadValue(text, 'is not a percentage of one CPU core; write it like "90% for 5m"');
  return { percent: Number(share), duration: duration(time, 1000) };
}

export function pingUrl(text: string): string {
  const url = /\s/.test(text) ? null : URL.parse(text);
  if (/\$\{?[A-Z_]/.test(text))
    throw new BadValue(text, "contains a variable, but cronmon does not expand variables here; write the full URL");
  if (url && /^https?:$/.test(url.protocol)) return url.href;
  throw new BadValue(text, "is not a URL that begins with https:// or http://");
}
