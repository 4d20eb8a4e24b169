const LEFTOVER =
  /(~|\.(sw[a-p]|bak|old|orig|rej|save|tmp|part|partial|filepart|crdownload|rpmnew|rpmsave|rpmorig|dpkg-[^.]+|ucf-[^.]+))$/i;
/** Emacs saves drafts as #name#, and vim tests a folder by making a file named 4913. */
const DRAFT = /^(#.*#|4913)$/s;

/** False for dotfiles, and for what editors, downloads and package managers leave lying about. */
export function isServiceName(name: string): boolean {
  return !name.startsWith(".") && !LEFTOVER.test(name) && !DRAFT.test(name);
}

/** The script that is run for each alert. */
export const HOOK_NAME = ".notify";
