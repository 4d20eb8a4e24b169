export type Finding =
  | { readonly level: "ok"; readonly text: string }
  /** A warning is worth knowing; a problem means that something does not run, or will not after a reboot. */
  | { readonly level: "warning" | "problem"; readonly text: string; readonly cure: string };

export const ok = (text: string): Finding => ({ level: "ok", text });
export const caution = (text: string, cure: string): Finding => ({ level: "warning", text, cure });
export const problem = (text: string, cure: string): Finding => ({ level: "problem", text, cure });
