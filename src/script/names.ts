/** Which names in the scripts folder are services. */
import { join } from "node:path";
import { shellQuote } from "../base/shell";

const LEFTOVER =
  /(~|\.(sw[a-p]|bak|old|orig|rej|save|tmp|part|partial|filepart|crdownload|rpmnew|rpmsave|rpmorig|dpkg-[^.]+|ucf-[^.]+))$/i;
/** Emacs saves drafts as #name#, and vim tests a folder by making a file named 4913. */
const DRAFT = /^(#.*#|4913)$/s;

/** False for dotfiles, and for what editors, downloads and package managers leave lying about. */
export function isServiceName(name: string): boolean {
  return !name.startsWith(".") && !LEFTOVER.test(name) && !DRAFT.test(name);
}

/** Such a file is a service only if it begins with `#!`, since on some shares every file is executable. */
export const isDocumentName = (name: string): boolean => /^README(\.\w+)?$|\.(txt|md)$/i.test(name);

/** The script that is run for each alert. */
export const HOOK_NAME = ".notify";

const PARKED =
  /([._-](disabled?|inactive|deactivated|stopped|paused|parked|unused)|\.(off|dis|backup|bkp|bk|copy|prev|previous)|[ -]+\(?copy\)?( \d+)?|\.(bak|old|orig)[._-]?\d[\d._-]*)$/i;

/**
 * Warns of a name like `web.off`. Users expect the rename to disable the script, but it runs under the new name, as it
 * always has; that must stay so.
 */
export function describeParked(scripts: string, name: string): { text: string; cure: string } | undefined {
  if (!PARKED.test(name)) return undefined;
  return {
    text: `${name} runs like any other service, because the ending of its name does not disable it`,
    cure: `To disable it, run: chmod -x ${shellQuote(join(scripts, name))}`,
  };
}
