/** What %h and its kin stand for, as for a user's unit; see systemd.unit(5). */
import { readFileSync } from "node:fs";
import { hostname, release } from "node:os";
import { dirname, extname, join } from "node:path";
import { homeFolder, userId, xdgFolder } from "../../instance/instance";
import { askId } from "../accounts";
import type { Program } from "../program";
import { INSTANCE, tool, word } from "../shell-text";
import type { Unit } from "./unit-file";

/** /run/user/UID exists only while someone is logged in. */
export const runtimeFolder = (): string => join(homeFolder(), ".local", "run");
export const stateFolder = (): string => xdgFolder("XDG_STATE_HOME", ".local/state");
export const cacheFolder = (): string => xdgFolder("XDG_CACHE_HOME", ".cache");
export const logsFolder = (): string => join(stateFolder(), "log");
export const configFolder = (): string => xdgFolder("XDG_CONFIG_HOME", ".config");

const unescapeName = (text: string): string =>
  text
    .replaceAll("-", "/")
    .replace(/(\\x(?!00)[\da-f]{2})+/gi, (codes) => Buffer.from(codes.replaceAll("\\x", ""), "hex").toString());

export function expandSpecifiers(text: string, { name, path }: Unit, { notes, setUp }: Program): string {
  const [prefix = "", given] = name.slice(0, -extname(name).length).split(/@(.*)/s);
  const instance = given === "" ? INSTANCE : (given ?? "");
  const stem = given === undefined ? prefix : `${prefix}@${instance}`;
  const meanings: Record<string, () => string | number | null | undefined> = {
    "%": () => "%",
    i: () => instance,
    I: () => unescapeName(instance),
    n: () => stem + extname(name),
    N: () => stem,
    p: () => prefix,
    P: () => unescapeName(prefix),
    j: () => prefix.replace(/.*-/, ""),
    J: () => unescapeName(prefix.replace(/.*-/, "")),
    f: () => `/${unescapeName(instance || prefix)}`,
    h: homeFolder,
    u: () => askId("-un") || process.env.USER || process.env.LOGNAME || userId(),
    U: userId,
    g: () => askId("-gn"),
    G: () => process.getgid?.(),
    s: () => process.env.SHELL ?? "/bin/sh",
    H: hostname,
    l: () => hostname().split(".")[0],
    v: release,
    m: () => readFileSync("/etc/machine-id", "utf8").trim(),
    t: runtimeFolder,
    S: stateFolder,
    C: cacheFolder,
    L: logsFolder,
    E: configFolder,
    D: () => xdgFolder("XDG_DATA_HOME", ".local/share"),
    T: () => "/tmp",
    V: () => "/var/tmp",
    y: () => path,
    Y: () => dirname(path),
  };
  return text.replace(/%([%A-Za-z0-9])/g, (whole, letter: string) => {
    const meaning = meanings[letter];
    if (!meaning) throw new Error(`${whole} is not a specifier that cronmon knows; for a plain %, write %%`);
    const note =
      letter === "t"
        ? `%t is ${runtimeFolder()} here, since /run/user is there only during a login`
        : /[If]/.test(letter) && instance === INSTANCE && `in ${whole}, a - of the instance does not become a /`;
    if (note && !notes.includes(note)) notes.push(note);
    const value = String(meaning());
    // Under systemd, these folders are there before any unit runs.
    const line = /[tSCLED]/.test(letter) && `${tool("mkdir")} -p ${letter === "t" ? "-m 700 " : ""}${word(value)}`;
    if (line && !setUp.includes(line)) setUp.unshift(line);
    return value;
  });
}
