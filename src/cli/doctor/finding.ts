/** One line of `doctor`'s report. */

export type Finding =
  | { readonly level: "ok"; readonly text: string }
  /** A note may or may not matter; a warning does; a problem means that something does not run, or will not after a reboot. */
  | { readonly level: "note" | "warning" | "problem"; readonly text: string; readonly cure: string };

export const ok = (text: string): Finding => ({ level: "ok", text });
export const note = (text: string, cure: string): Finding => ({ level: "note", text, cure });
export const caution = (text: string, cure: string): Finding => ({ level: "warning", text, cure });
export const problem = (text: string, cure: string): Finding => ({ level: "problem", text, cure });
